import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import jaxcp
from tests.cases import after, rate
from tests.oracles import ar1

TIME = np.arange(200)


def slopes_of(y, x):
    design = np.column_stack([x, np.ones(len(y))])
    return np.linalg.lstsq(design, y - jaxcp.adjust(y, x))[0][:-1]


def test_without_a_step_it_is_hubers_regression(rng):
    x = rng.uniform(size=(200, 2))
    y = x @ [2, -1] + 0.2 * rng.standard_t(3, 200)
    limit = 2 * np.median(abs(rest := jaxcp.adjust(y, x)))
    fit = optimize.least_squares(
        lambda b: y - x @ b[:2] - b[2], [0, 0, 0], loss="huber", f_scale=limit
    )
    np.testing.assert_allclose(slopes_of(y, x), fit.x[:2], rtol=3e-3)
    assert np.median(rest) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("height", [1, 1e4])
@pytest.mark.parametrize("cuts", [[100], [185], [40, 90, 150]])
def test_steps_and_wild_values_do_not_bend_the_fit(rng, height, cuts):
    weather = ar1(rng, 200, 0.5) + TIME / 40
    y = 1.5 * weather + 0.1 * rng.normal(size=200) + height * sum(map(after, cuts))
    y[17], weather[60] = -1e7, 1e5
    assert slopes_of(y, weather) == pytest.approx(1.5, abs=0.04)


@pytest.mark.exhaustive
def test_neighbours_reveal_a_small_step_and_no_false_one(rng):
    station, *others = ar1(rng, (400, 200), 0.5) + TIME / 80 + 0.3 * ar1(rng, (4, 400, 200), 0.3)
    found = [jaxcp.adjust(station + h * after(70), np.stack(others, -1)) for h in (0, 0.5)]
    assert rate(jaxcp.wilcoxon_test(found[0])) < 0.09
    assert rate(jaxcp.wilcoxon_test(found[1])) > 0.9


def test_gaps_units_and_idle_covariates(rng):
    x, y = rng.normal(size=(2, 200))
    y += x
    x[3], y[9] = np.nan, np.inf
    found = jaxcp.adjust(y, x)
    assert np.flatnonzero(np.isnan(found)).tolist() == [3, 9]
    idle = np.column_stack([1e9 * x + 5, np.full(200, 7), -x])
    np.testing.assert_allclose(jaxcp.adjust(1e-9 * y + 1e-6, idle), 1e-9 * found, atol=1e-15)
    assert not np.nan_to_num(jaxcp.adjust(0.3 * x + 7.1, x)).any()


def test_containers(rng):
    time = pd.date_range("2001", periods=200)
    table = pd.DataFrame(rng.normal(size=(200, 3)), time, list("abc"))
    expected = jaxcp.adjust(table["a"], table[["b", "c"]])
    grid = xr.DataArray(table, dims=("time", "station"))
    found = jaxcp.adjust(grid.sel(station="a"), grid.sel(station=["b", "c"]))
    np.testing.assert_allclose(found, expected)
    groups = pd.concat([table[:50], table]).groupby(np.repeat([1, 2], [50, 200]))
    pd.testing.assert_series_equal(
        jaxcp.adjust(groups["a"], groups[["b", "c"]])[50:], expected, check_freq=False
    )
    down = jaxcp.adjust(table[["a"]].to_numpy(), table[["b", "c"]].to_numpy(), axis=0)
    np.testing.assert_allclose(down[:, 0], expected)
    with pytest.raises(ValueError, match="share their index"):
        jaxcp.adjust(table["a"], table["b"].shift(1, "D"))
    with pytest.warns(UserWarning, match="fewer than 6"):
        assert jaxcp.adjust(table["a"][:5], table[["b", "c"]][:5]).isna().all()


def test_a_grid_with_time_first_may_have_a_covariate_for_each_cell(rng):
    y, x = rng.normal(size=(2, 200, 2, 3))
    found = jaxcp.adjust(y, x, axis=0)
    np.testing.assert_allclose(found[:, 1, 2], jaxcp.adjust(y[:, 1, 2], x[:, 1, 2]))


def test_each_input_keeps_its_own_rounding(rng):
    x, noise = rng.normal(size=(2, 200))
    y = 5e6 + 2 * x + 0.3 * noise
    np.testing.assert_allclose(jaxcp.adjust(y, x.astype("f4")), jaxcp.adjust(y, x), atol=1e-5)
    assert not jaxcp.adjust(2 * x + 1, x.astype("f4")).any()


@pytest.mark.parametrize("gaps", ["scattered", "eras"])
@pytest.mark.exhaustive
def test_the_neighbours_that_are_there_are_used(rng, gaps):
    weather = rng.normal(size=(400, 200, 1)) + TIME[:, None] / 50
    y, *x = np.moveaxis(weather * [1, 0.8, 1.2, -1] + 0.3 * rng.normal(size=(400, 200, 4)), -1, 0)
    eras = np.column_stack([TIME > 130, TIME < 70, TIME < 100])
    missing = rng.random((200, 3)) < 0.3 if gaps == "scattered" else eras
    x = np.where(missing, np.nan, np.stack(x, -1) + np.array([5, -70, 0]))
    found = jaxcp.adjust(y, x)
    assert (np.isnan(found) == missing.all(axis=1)).mean() > 0.995
    # The best single neighbour leaves 0.39.
    assert np.nanstd(found) < 0.41
    # Eras are joined by their overlap, whose error is itself a small step.
    assert rate(jaxcp.wilcoxon_test(found, nan_policy="omit")) < (0.14 if missing is eras else 0.08)
    assert rate(jaxcp.wilcoxon_test(jaxcp.adjust(y + 0.5 * after(90), x), nan_policy="omit")) > 0.9


def test_an_unrelated_covariate_cannot_stand_in_for_the_one_that_matters(rng):
    x = rng.uniform(size=(200, 2))
    y = 5 * x[:, 0] + 0.1 * rng.normal(size=200)
    x[:20, 0] = x[20:40, 1] = np.nan
    np.testing.assert_array_equal(np.isnan(jaxcp.adjust(y, x)), TIME < 20)
