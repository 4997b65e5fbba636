"""The resamples of each scheme, by their defining properties."""

import jax
import numpy as np
import pytest
from scipy import linalg, signal

import jaxcp
from jaxcp._resampling.schemes import DefaultBlocks, _yule_walker
from tests.families.bootstrap.test_intervals import ar

pytestmark = pytest.mark.gpu

TIME = np.arange(60.0)


def resample(*data, **options):
    return jaxcp.resample(jax.random.key(0), *data, draws=199, **options)


@pytest.mark.parametrize("kind", ["circular", "moving"])
def test_blocks_are_stretches_that_start_anywhere(kind):
    blocks = resample(TIME, scheme=jaxcp.Blocks(6, kind)).reshape(-1, 6)
    assert (np.diff(blocks) % 60 == 1).all()
    assert set(blocks[:, 0]) == set(range(55 if kind == "moving" else 60))


def test_stationary_blocks_end_at_random_and_keep_inputs_in_step():
    a, b = resample(TIME, -TIME, scheme=jaxcp.Blocks(5, "stationary"))
    np.testing.assert_array_equal(a, -b)
    assert (np.diff(a) % 60 != 1).mean() == pytest.approx(0.2, abs=0.015)


def test_the_default_draws_a_number_for_every_block():
    n = np.arange(2, 3000)
    blocks = np.maximum.accumulate(-(-n // np.asarray(DefaultBlocks()._length(n))))
    assert (blocks <= [DefaultBlocks()._count(size) for size in n]).all()


def test_each_value_keeps_its_season_through_gaps():
    gappy = np.where(TIME % 11 == 3, np.nan, TIME)
    found, kept = resample(gappy, period=7, nan_policy="omit"), gappy[np.isfinite(gappy)]
    assert (found[:, : len(kept)] % 7 == kept % 7).all()
    assert set(found[:, : len(kept)].ravel()) == set(kept)
    assert np.isnan(found[:, len(kept) :]).all()


def test_multipliers_have_bartletts_correlation():
    factors = (resample(TIME, scheme=jaxcp.Multipliers(bandwidth=3)) - 29.5) / (TIME - 29.5)
    found = [(factors[:, lag:] * factors[:, : 60 - lag]).mean() for lag in range(5)]
    np.testing.assert_allclose(found, [1, 2 / 3, 1 / 3, 0, 0], atol=0.05)


def test_the_sieve_is_the_fitted_autoregression_of_its_own_residuals():
    x = signal.lfilter([1], [1, -0.5, 0.6], ar(0, 1, 60, 0.3)[0])
    z = x - x.mean()
    gamma = np.correlate(z, z, "full")[59:] / 60
    fits = [
        np.r_[1, -linalg.solve(linalg.toeplitz(gamma[:p]), gamma[1 : p + 1])] for p in range(1, 18)
    ]
    best = min(fits, key=lambda a: 60 * np.log(a @ gamma[: len(a)]) + 2 * len(a))
    np.testing.assert_allclose(
        np.trim_zeros(np.array(jax.jit(_yule_walker)(z, 60))), best, atol=1e-4
    )
    residuals = np.convolve(z, best, "valid")
    for path in resample(x, scheme=jaxcp.Sieve())[:5]:
        shocks = np.convolve(path - x.mean(), best, "valid")
        assert abs(shocks[:, None] - (residuals - residuals.mean())).min(axis=1).max() < 1e-8


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "scheme", [jaxcp.Blocks(5, "stationary"), jaxcp.Sieve(), jaxcp.Multipliers("mammen", 4)]
)
def test_padding_changes_no_resample(scheme):
    x = ar(1, 1, 300)[0]
    found = resample([x[:60], x], scheme=scheme)[:, 0, :60]
    np.testing.assert_allclose(found, resample(x[:60], scheme=scheme), atol=1e-8)


@pytest.mark.parametrize("scheme", ["auto", jaxcp.Blocks(30, "stationary"), jaxcp.Sieve()], ids=str)
@pytest.mark.exhaustive_but(0)
def test_noise_is_drawn_at_any_length_without_its_step(rng, scheme):
    x = 50 + rng.normal(size=60) + 30 * (np.arange(60) >= 25)
    noise = np.concatenate([part - part.mean() for part in np.split(x, [25])]) + x.mean()
    options = {"draws": 40, "scheme": scheme}
    found = jaxcp.resample(jax.random.key(0), x, length=900, remove="step", **options)
    np.testing.assert_allclose(found[:, :60], jaxcp.resample(jax.random.key(0), noise, **options))
    assert found[:, -300:].mean() == pytest.approx(x.mean(), abs=0.1)
    assert found[:, -300:].mean(axis=1).std() < 0.15


def test_a_length_that_cannot_be_drawn_is_refused():
    for options in ({"scheme": jaxcp.Multipliers()}, {"period": 4}):
        with pytest.raises(ValueError, match="length=61"):
            jaxcp.resample(jax.random.key(0), np.arange(60.0), length=61, **options)
