import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcp
from jaxcp import Status
from tests import oracles
from tests.cases import data, flagged, rate
from tests.oracles import ar1

pytestmark = pytest.mark.gpu


@pytest.mark.filterwarnings("ignore:x holds")
@given(
    st.lists(
        st.one_of(st.integers(-3, 3), st.floats(-1e3, 1e3).map(lambda v: round(v, 3)), st.none()),
        min_size=25,
        max_size=64,
    )
)
def test_tau_and_the_line_are_scipys(values):
    x = np.array([*values, *[None] * (64 - len(values))], float)
    t = np.flatnonzero(~np.isnan(x))
    if len(t) >= 10 and np.ptp(x[t]) > 0:
        result, line = jaxcp.trend_test(x, nan_policy="omit"), stats.theilslopes(x[t], t)
        assert result.tau == pytest.approx(stats.kendalltau(t, x[t]).statistic, abs=1e-12)
        assert (result.slope, result.intercept) == pytest.approx(line[:2], abs=1e-9)


def test_long_series_with_ties_are_exact_too(rng):
    x = np.round(rng.standard_cauchy((3, 1100)) + 0.003 * np.arange(1100), 1)
    result = jaxcp.trend_test(x)
    np.testing.assert_allclose(result.slope, [stats.theilslopes(each).slope for each in x], 1e-10)
    np.testing.assert_allclose(result.tau, [stats.kendalltau(range(1100), each)[0] for each in x])


@pytest.mark.parametrize("variance", ["auto", "conservative"])
def test_the_statistic_is_its_formula(rng, variance):
    x, t = ar1(rng, 60, 0.4), np.arange(60) - 29.5
    z = oracles.midranks(x) - 0.5
    squared, degrees = oracles.long_run_variance(z - z @ t / (t @ t) * t, 2, variance, 1.2)
    if variance == "auto":
        squared, degrees = oracles.by_spectra(z, [t], t)
    expected = z @ t / np.sqrt(t @ t * squared)
    result = jaxcp.trend_test(x, variance=variance, alternative="less")
    assert (result.statistic, result.degrees_of_freedom) == pytest.approx((expected, degrees))
    assert result.pvalue == pytest.approx(
        stats.norm.cdf(oracles.student_as_normal(expected, degrees))
    )


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_independent_is_kendalls_test(rng, alternative):
    batch = [np.round(rng.normal(size=n) + np.arange(n) / n, d) for n in (4, 60) for d in (0, 9)]
    result = jaxcp.trend_test(batch, variance="independent", alternative=alternative)
    expected = [
        stats.kendalltau(range(len(x)), x, method="asymptotic", alternative=alternative).pvalue
        for x in batch
    ]
    np.testing.assert_allclose(result.pvalue, expected, rtol=1e-10)
    assert np.isinf(result.degrees_of_freedom).all()


def test_ties_that_hold_the_slope_at_zero_are_flagged_and_widen_its_interval(rng):
    slope = 0.8 / 199
    result = jaxcp.trend_test(rng.poisson(0.1 + slope * np.arange(200), (1000, 200)))
    is_held = (result.slope == 0) & (result.pvalue <= 0.05)
    assert is_held.mean() > 0.5
    np.testing.assert_array_equal(result.status & Status.TIED_ESTIMATE != 0, is_held)
    low, high = result.confidence_interval()
    assert np.mean((low <= slope) & (slope <= high)) > 0.9


def test_level_power_and_coverage(rng):
    x = ar1(rng, (1500, 200), 0.5, 3)
    assert 0.03 < rate(jaxcp.trend_test(x)) < 0.08
    result = jaxcp.trend_test(x + 0.015 * np.arange(200))
    low, high = result.confidence_interval()
    assert rate(result) > 0.95
    assert 0.92 < np.mean((low < 0.015) & (high > 0.015)) < 0.99


def test_a_line_and_a_walk_are_flagged(rng):
    line = 7.3 + 0.1 * np.arange(64)
    line[20:45] = np.nan
    result = jaxcp.trend_test(line, nan_policy="omit")
    assert (result.status, result.tau, result.standard_error) == (Status.SEPARATED, 1, 0)
    assert result.pvalue < 1e-6
    assert flagged(jaxcp.trend_test(rng.normal(size=(200, 200)).cumsum(1)), Status.PERSISTENT) > 0.8


@pytest.mark.parametrize(
    ("index", "steps", "unit"),
    [
        (pd.date_range("2001", periods=60, freq="MS"), 12, "year"),
        (pd.period_range("1901", periods=60, freq="Y"), 1, "decade"),
        (pd.RangeIndex(1901, 1961), 1, "decade"),
        (pd.date_range("2001", periods=60, freq="h", tz="Asia/Tokyo"), 24 * 365.2425, "day"),
        (xr.date_range("2001", periods=60, calendar="360_day", use_cftime=True), 360, "day"),
    ],
)
def test_the_slope_in_the_calendars_units(index, steps, unit):
    x = xr.DataArray(data()[0], {"site": [1, 2, 3], "time": index})
    result = jaxcp.trend_test(pd.Series(x[0].values, index))
    assert result.slope_per_year == pytest.approx(result.slope * steps)
    assert f"per {unit}" in str(result)
    grid = jaxcp.apply_along(jaxcp.trend_test, x, dim="time")
    np.testing.assert_allclose(grid.slope_per_year, grid.slope * steps)
