import jax
import numpy as np
import pytest
from scipy import fft, signal, stats

import jaxcp
from jaxcp._noise import cosines, spectra
from tests.cases import rate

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


@pytest.mark.parametrize("size", [2, 8, 9, 64, 65])
def test_bands_hold_each_frequency_once(size):
    ones = np.ones((1, size))
    counts = jax.jit(lambda n: cosines.Bands.of(size, n).counts)(size)
    np.testing.assert_array_equal(jax.jit(cosines.band_products)(ones, ones).ravel(), counts)
    assert counts.sum() == size


def test_each_spectrum_has_its_literal_restricted_likelihood():
    n, rng = 40, np.random.default_rng(0)
    design = np.linalg.qr(np.c_[np.ones(n), np.arange(n) >= 25])[0] * [-1, 1]
    y = signal.lfilter([1, -0.5], [1, -0.9], rng.normal(size=n))
    y -= design @ (design.T @ y)
    with jax.enable_x64():
        fit = jax.jit(lambda *data: spectra.fit_spectra(*data, spectra.LONG_MEMORY))
        found = jax.device_get(fit(design.T, y, n))
        gains = jax.device_get(spectra._gains(n, np.array(n), spectra.LONG_MEMORY))
        bands = jax.device_get(cosines.Bands.of(n, np.array(n)))
    k = np.maximum(np.repeat(bands.middles, bands.counts.astype(int)), 0.2)
    rough, basis = 2 - 2 * np.cos(np.pi * k / n), fft.dct(np.eye(n), norm="ortho", axis=0)
    gain = (1 + gains.excesses / (1 + gains.times**2 * rough)) / rough**gains.memories
    lags, logs = abs(np.subtract.outer(np.arange(n), np.arange(n))), np.zeros(found.phi.shape)
    for (s, j), phi in np.ndenumerate(found.phi):
        root = basis.T * np.sqrt(gain[s]) @ basis
        inverse = np.linalg.inv(root @ (phi**lags / (1 - phi**2)) @ root)
        gram = design.T @ inverse @ design
        beta = np.linalg.solve(gram, design.T @ inverse @ y)
        squares = (y - design @ beta) @ inverse @ (y - design @ beta)
        np.testing.assert_allclose(found.coefficients[:, s, j], beta, atol=1e-7)
        logs[s, j] = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1]
        logs[s, j] -= (n - 2) * np.log(squares)
    weights = np.exp(logs / 2) * gains.chances * np.diff(np.arcsin(found.phi))[:, :1]
    np.testing.assert_allclose(found.weights, weights / weights.sum(), rtol=1e-5)


def test_long_memory_holds_the_level_that_the_default_loses():
    x = fractional(np.random.default_rng(1), 400, 200, 0.8)
    assert rate(jaxcp.cusum_test(x)) > 0.18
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
