import jax
import numpy as np
import pytest
from scipy import fft, stats

import jaxcp
from jaxcp._noise import cosines, spectra
from tests import oracles
from tests.cases import assert_is_cusum, data, rate, row

pytestmark = pytest.mark.gpu


def fractional(rng, rows, n, hurst):
    lags = abs(np.subtract.outer(np.arange(n), np.arange(n)))
    gamma = sum(w * abs(lags + d) ** (2 * hurst) for d, w in ((-1, 0.5), (0, -1), (1, 0.5)))
    return rng.normal(size=(rows, n)) @ np.linalg.cholesky(gamma).T


@pytest.mark.parametrize(("size", "lengths"), [(37, (1, 2, 20, 37)), (100_000, (99_991,))])
def test_the_cosine_transform_is_scipys_at_any_length_in_32_bits(size, lengths):
    transform = jax.jit(cosines.cosine_transform)
    for n in lengths:
        x = np.random.default_rng(n).normal(size=(2, n))
        found = transform(np.pad(x, ((0, 0), (0, size - n))).astype("f4"), np.int32(n))
        np.testing.assert_allclose(found[:, :n], fft.dct(x, norm="ortho"), atol=2e-5)
        assert not found[:, n:].any()


@pytest.mark.parametrize(
    ("size", "n", "split"), [(37, 2, 1), (37, 37, 12), (10**5, 99_991, 70_000)]
)
def test_a_steps_transform_is_scipys_in_32_bits(size, n, split):
    step = 1.0 * (np.arange(n) >= split)
    found = jax.jit(cosines.step_transform, static_argnums=0)(size, np.int32(n), np.int32(split))
    expected = np.pad(fft.dct(step - step.mean(), norm="ortho"), (0, size - n))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("size", [2, 8, 9, 64, 65])
def test_bands_hold_each_frequency_once(size):
    ones = np.ones((1, size))
    counts = jax.jit(lambda n: cosines.Bands.of(size, n).counts)(size)
    np.testing.assert_array_equal(jax.jit(cosines.band_products)(ones, ones).ravel(), counts)
    assert counts.sum() == size


@pytest.mark.parametrize(("size", "n"), [(40, 1), (37, 20), (224, 200), (512, 512)])
def test_a_block_of_one_length_has_the_same_transform(rng, size, n):
    x = rng.normal(size=(3, 2, n))
    padded = np.pad(x, ((0, 0), (0, 0), (0, size - n))).astype("f4")
    found = jax.jit(jax.vmap(cosines.cosine_transform, (0, None)))(padded, np.int32(n))
    np.testing.assert_allclose(found[..., :n], fft.dct(x, norm="ortho"), atol=2e-5)
    assert not found[..., n:].any()


@pytest.mark.parametrize("size", [65, 700])
def test_the_sums_of_bands(rng, size):
    x = np.float32(rng.normal(size=(1, size)))
    expected = jax.jit(cosines.band_products)(x, x).ravel()
    np.testing.assert_allclose(jax.jit(cosines.band_sums)(x**2)[0], expected, rtol=1e-5)


def test_a_longer_table_begins_with_a_shorter_one():
    short, long = spectra.table(3), spectra.table(6)
    for few, many in zip(short, long, strict=True):
        np.testing.assert_array_equal(few, many[: len(few)])
    assert [spectra.scales_of(len(each.fast)) for each in (short, long)] == [3, 6]


def test_a_result_says_when_long_memory_would_undo_it():
    x = fractional(np.random.default_rng(1), 400, 200, 0.8)
    found, cautious = jaxcp.cusum_test(x), jaxcp.cusum_test(x, variance="long-memory")
    np.testing.assert_allclose(found.long_memory_pvalue, cautious.pvalue)
    np.testing.assert_array_equal(cautious.long_memory_pvalue, cautious.pvalue)
    disagree = (found.pvalue <= 0.05) & (cautious.pvalue > 0.05)
    assert "long memory" in str(row(found, disagree.argmax()))
    assert "long memory" not in str(row(found, disagree.argmin()))


@pytest.mark.parametrize(
    "options",
    [{"variance": "independent"}, {"variance": 1.0}, {"method": jaxcp.DependentBootstrap(150)}],
)
def test_a_pvalue_that_rests_on_no_table_has_no_other(options):
    found = jaxcp.cusum_test(data()[0], **options)
    np.testing.assert_array_equal(found.long_memory_pvalue, found.pvalue)


def test_the_long_memory_prior_is_its_formula(rng):
    x = fractional(rng, 1, 150, 0.8)[0]
    found = jaxcp.long_run_variance(x, variance="long-memory")
    expected = oracles.by_spectra(x, slow=0.1, fractional=0.8, doubt=0)
    assert (found.value, found.degrees_of_freedom) == pytest.approx(expected)
    of_step = oracles.score_cusum(x, slow=0.4, fractional=0.45, doubt=2)
    assert_is_cusum(jaxcp.cusum_test(x, variance="long-memory"), of_step)


def test_long_memory_holds_the_level_that_the_default_loses():
    x = fractional(np.random.default_rng(1), 400, 200, 0.8)
    assert rate(jaxcp.cusum_test(x)) > 0.15
    assert rate(jaxcp.cusum_test(x, variance="long-memory")) < 0.08
    assert rate(jaxcp.cusum_test(x + 4 * (np.arange(200) > 99), variance="long-memory")) > 0.9


@pytest.mark.exhaustive
def test_long_memory_in_a_trend_and_in_a_mean():
    x = fractional(np.random.default_rng(2), 1000, 200, 0.8)
    assert rate(jaxcp.trend_test(x, variance="long-memory")) < 0.085
    noise = jaxcp.long_run_variance(x, variance="long-memory")
    half = stats.t.ppf(0.975, noise.degrees_of_freedom) * np.sqrt(noise.value / 200)
    assert 0.9 < np.mean(abs(x.mean(axis=1)) < half) < 0.995


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "test",
    [
        lambda x, **options: jaxcp.hodges_lehmann_test(x, trend=True, **options),
        jaxcp.scale_change_test,
        jaxcp.distribution_change_test,
        lambda x, **options: jaxcp.correlation_change_test(x, x[::-1], **options),
        lambda x, **options: jaxcp.multivariate_shift_test(np.c_[x, x[::-1]], **options),
    ],
)
def test_each_test_for_one_change_takes_long_memory(test):
    x = fractional(np.random.default_rng(3), 1, 120, 0.8)[0]
    assert 0.001 < test(x, variance="long-memory").pvalue != test(x).pvalue


def test_long_memory_is_refused_where_it_would_not_hold():
    x = np.arange(50.0) % 7
    with pytest.raises(ValueError, match="long-memory"):
        jaxcp.segment(x, variance="long-memory")
    with pytest.raises(ValueError, match="lose long memory"):
        jaxcp.cusum_test(x, variance="long-memory", method=jaxcp.DependentBootstrap())
