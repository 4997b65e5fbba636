import jax
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import jaxcp
from jaxcp._noise import spectra
from tests.cases import after, assert_same, rate
from tests.oracles import ar1

TESTS = {
    "step": lambda noise, size: jaxcp.cusum_test(noise + size * after(100)),
    "effect": lambda noise, size: jaxcp.intervention_effect(noise + size * after(100), 100),
    "trend": lambda noise, size: jaxcp.trend_test(noise + size * np.arange(200)),
}


@pytest.mark.parametrize("change", TESTS)
@pytest.mark.exhaustive_but(0)
def test_the_size_has_its_power_whatever_the_record_holds(rng, change):
    records = ar1(rng, (300, 120), 0.5) + 8 * after(40, 120) + np.arange(120) / 10
    size = np.median(jaxcp.detectable(records, change=change, length=200).size)
    assert 0.72 < rate(TESTS[change](ar1(rng, (500, 200), 0.5), size)) < 0.88


@pytest.mark.exhaustive
def test_in_known_noise_it_is_the_textbooks_formula(rng):
    table, phi = spectra.table(3), np.sin(0.5)
    is_known = (table.gain == 0) & (table.phis[table.fast] == phi) & (table.kappas[table.fast] == 0)
    noise = jaxcp.fit_noise(ar1(rng, (40, 100), phi))
    noise = jax.tree.map(lambda x: 1.0 * is_known if x.shape == is_known.shape else x, noise)
    options = {"change": "effect", "at": 0.7, "power": 0.9, "alpha": 0.01, "variance": noise}
    found = jaxcp.detectable(ar1(rng, (200, 100), phi), length=10**6, **options)
    expected = stats.norm.isf([0.005, 0.1]).sum() / (1 - phi) / np.sqrt(0.21e6)
    assert np.median(found.size) == pytest.approx(expected, rel=0.04)
    assert np.mean((found.low < expected) & (expected < found.high)) > 0.9


def test_length_for_inverts_the_size_and_the_picture_shows_both(rng):
    x = ar1(rng, (300, 120), 0.5)
    found, longer = (jaxcp.detectable(x, length=n) for n in (120, 5000))
    assert (found.length_for(-longer.size) == 5000).all()
    assert (found.length_for(1e9) == 10).all()
    first = jax.tree.map(lambda each: each[0], found)
    curve, dot = jaxcp.plot.detectable(first).lines
    pyplot.close()
    assert dot.get_xydata().tolist() == [[120, first.size]]
    np.testing.assert_allclose(first.length_for(curve.get_ydata()), curve.get_xdata(), atol=1)


@pytest.mark.exhaustive
def test_seasons_gaps_grids_and_exact_series(rng):
    x = ar1(rng, (4, 120), 0.3)
    found = jaxcp.detectable(x + 20 * (np.arange(120) % 12), period=12)
    np.testing.assert_allclose(found.size, jaxcp.detectable(x).size, rtol=0.3)
    spaced = np.insert(x, np.arange(1, 120), np.nan, axis=1)
    slopes = (jaxcp.detectable(each, change="trend", nan_policy="omit") for each in (x, spaced))
    np.testing.assert_allclose(next(slopes).size, 2 * next(slopes).size)
    grid = jaxcp.apply_along(jaxcp.detectable, xr.DataArray(x, dims=("cell", "time")), dim="time")
    np.testing.assert_allclose(grid["size"], jaxcp.detectable(x).size)
    assert_same(jax.jit(jaxcp.detectable)(x), jaxcp.detectable(x), 1e-3)
    exact = jaxcp.detectable(1.0 * after(50, 120))
    assert (exact.size, exact.status, exact.length_for(1)) == (0, jaxcp.Status.SEPARATED, 10)


@pytest.mark.parametrize(
    "options",
    [{"power": 80}, {"power": 0.01}, {"alpha": 0}, {"at": 50}, {"length": 5}, {"change": "jump"}],
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        jaxcp.detectable(np.arange(60.0), **options)
