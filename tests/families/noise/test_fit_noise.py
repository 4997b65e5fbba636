"""Noise that is learned from a batch."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxcp
from jaxcp._families.noise import api
from tests.cases import after, assert_same, rate, row
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("optimised")
N = 60
MONTHS = pd.date_range("2000", periods=N, freq="MS")


def inflation(noise):
    frame = noise.to_frame()
    return np.exp(frame.weight @ np.log(frame.inflation))


@pytest.mark.parametrize("phi", [-0.4, 0, 0.6])
@pytest.mark.parametrize("change", [0, 4 * after(25, N), np.linspace(0, 6, N)])
@pytest.mark.exhaustive_but(5, 6)
def test_it_finds_the_dependence_under_steps_and_lines_in_any_units(rng, phi, change):
    x = (ar1(rng, (600, N), phi) + change) * 10 ** rng.uniform(-3, 3, (600, 1))
    assert inflation(jaxcp.fit_noise(x)) == pytest.approx((1 + phi) / (1 - phi), rel=0.3)


def test_it_cures_false_alarms_and_raises_power(rng):
    white, slow = ar1(rng, (600, N), 0), ar1(rng, (600, N), 0.9) * 0.44 + ar1(rng, (600, N), 0)
    assert rate(jaxcp.cusum_test(slow)) > 0.15
    assert rate(jaxcp.cusum_test(slow, variance=jaxcp.fit_noise(slow))) < 0.08
    learned, shifted = jaxcp.fit_noise(white), white + 0.9 * after(30, N)
    assert rate(jaxcp.cusum_test(white, variance=learned)) < 0.075
    powers = [rate(jaxcp.cusum_test(shifted, variance=each)) for each in ("auto", learned)]
    assert powers[1] > powers[0] + 0.08


def test_a_batch_of_two_kinds_keeps_both_shapes(rng):
    frame = jaxcp.fit_noise(np.vstack([ar1(rng, (300, N), 0), ar1(rng, (300, N), 0.8)])).to_frame()
    assert frame.weight[frame.inflation < 1.5].sum() == pytest.approx(0.5, abs=0.1)
    assert frame.weight[frame.inflation > 4].sum() == pytest.approx(0.5, abs=0.1)


@pytest.mark.exhaustive
def test_a_few_series_do_not_make_a_test_bold(rng):
    x = ar1(rng, (600, N), 0.6)
    few = jaxcp.fit_noise(ar1(rng, (2, N), 0))
    assert rate(jaxcp.cusum_test(x, variance=few)) < rate(jaxcp.cusum_test(x)) + 0.04


@pytest.mark.exhaustive
def test_it_is_an_argument_at_any_length_and_under_a_trace(rng):
    x = ar1(rng, (600, N), 0.5)
    learned = jaxcp.fit_noise([each[: 20 + i % 41] for i, each in enumerate(x)], changes=False)
    batch = jaxcp.cusum_test(x, variance=learned)
    assert_same(row(batch, 3), jaxcp.cusum_test(x[3], variance=learned))
    np.testing.assert_array_equal(batch.long_memory_pvalue, batch.pvalue)
    traced = jax.jit(lambda x, noise: jaxcp.long_run_variance(x, variance=noise).value)
    longer = ar1(rng, 400, 0.5)
    expected = jaxcp.long_run_variance(longer, variance=learned).value
    assert traced(longer, learned) == pytest.approx(expected, rel=1e-3)
    assert expected == pytest.approx(4, rel=0.3)


@pytest.mark.exhaustive
def test_it_learns_under_jit_and_vmap(rng):
    x = np.stack([ar1(rng, (50, N), phi) for phi in (0, 0.6)])
    x[1, 7] = 0
    both = jax.jit(jax.vmap(jaxcp.fit_noise))(x)
    assert (both.count.tolist(), both.skipped.tolist()) == ([50, 49], [0, 1])
    assert inflation(row(both, 1)) == pytest.approx(inflation(jaxcp.fit_noise(x[1])), rel=0.01)
    with pytest.raises(ValueError, match="batch from vmap"):
        jaxcp.cusum_test(x[0], variance=both)


def test_a_huge_batch_is_sampled_among_its_usable_series(rng, monkeypatch):
    monkeypatch.setattr(api, "_MOST_SERIES", 590)
    x = np.full((40, 50, N), np.nan)
    x[:12], x[12], x[13] = ar1(rng, (12, 50, N), 0), 3.0, 0.0
    learned = jaxcp.fit_noise(x)
    assert (learned.count, learned.skipped) == (590, 1400)
    assert "skipped    1,400" in str(learned)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.ones((5, N)), "5 are constant"),
        (np.arange(15.0).reshape(3, 5), "3 are too short"),
        (np.full((2, N), np.nan), 'nan_policy="omit"'),
        (np.ones((0, N)), "0 series"),
    ],
)
def test_a_batch_with_nothing_to_learn_from(x, words):
    with pytest.raises(ValueError, match=words):
        jaxcp.fit_noise(x)


def test_sampling_steps_must_match(rng):
    table = pd.DataFrame(ar1(rng, (600, N), 0).T, MONTHS)
    learned, yearly = jaxcp.fit_noise(table), table[0].set_axis(range(1950, 1950 + N))
    assert jaxcp.cusum_test(table[0].drop(MONTHS[10:35]), variance=learned).valid
    assert jaxcp.cusum_test(yearly.to_numpy(), variance=learned).valid
    with pytest.raises(ValueError, match=r"step of 30\.4 days, and x has one of 365"):
        jaxcp.trend_test(yearly, variance=learned)
    with pytest.raises(ValueError, match="mixes sampling steps"):
        jaxcp.fit_noise([table[0], table[1], yearly])


def test_a_grid_is_learned_whole_and_then_tested_along_time(rng):
    grid = xr.DataArray(ar1(rng, (20, 30, N), 0.5).T, {"time": MONTHS}, ("time", "lon", "lat"))
    learned = jaxcp.fit_noise(grid)
    found = jaxcp.apply_along(jaxcp.cusum_test, grid, dim="time", variance=learned)
    expected = jaxcp.cusum_test(grid.values, axis=0, variance=learned).pvalue
    np.testing.assert_allclose(found.pvalue, expected)
    with pytest.raises(ValueError, match="on the grid first"):
        jaxcp.apply_along(jaxcp.fit_noise, grid, dim="time")


def test_what_cannot_take_it_says_so_and_its_picture(rng):
    x = ar1(rng, (600, N), 0.6)
    learned = jaxcp.fit_noise(x)
    for function in (jaxcp.multivariate_segment, jaxcp.scale_change_test):
        with pytest.raises(TypeError, match="cannot take a Noise"):
            function(x, variance=learned)
    with pytest.raises(ValueError, match="ignore a Noise"):
        jaxcp.cusum_test(x, variance=learned, method=jaxcp.DependentBootstrap())
    typical = jaxcp.plot.noise(learned).lines[-2].get_ydata()
    pyplot.close("all")
    assert (typical[0], typical[-1]) == pytest.approx((0.25, 4), rel=0.3)
