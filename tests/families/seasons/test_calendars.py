"""Named periods follow the calendar."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp

DAYS = pd.date_range("1999-03-01", periods=3653)
HOURS = pd.date_range("2021-03-01", periods=2000, freq="h", tz="Europe/Berlin")
MONTHS = pd.date_range("1901-01-31", periods=2000, freq="ME")
SEASONS = {
    "days of a year": (
        DAYS,
        "year",
        lambda t: 31 * t.month + t.day - t.is_month_end * t.is_leap_year * (t.month == 2),
    ),
    "working days": (
        pd.bdate_range("2001", periods=2002).delete([9, 50]),
        "week",
        lambda t: t.day_of_week,
    ),
    "hours of a day": (HOURS, "day", lambda t: t.hour),
    "hours of a week": (HOURS, "week", lambda t: 24 * t.day_of_week + t.hour),
    "months": (MONTHS.delete(30), "year", lambda t: t.month),
    "month periods": (MONTHS.to_period(), "year", lambda t: t.month),
    "quarters": (pd.period_range("1701", periods=2000, freq="Q"), "year", lambda t: t.quarter),
}


@pytest.mark.parametrize(("index", "period", "season"), SEASONS.values(), ids=SEASONS)
def test_each_seasons_median_is_removed(rng, index, period, season):
    x = pd.Series(rng.normal(size=len(index)), index)
    expected = x - x.groupby(np.asarray(season(index))).transform("median")
    pd.testing.assert_series_equal(jaxcp.deseasonalize(x, period), expected)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
def test_model_calendars(calendar):
    time = xr.date_range("1850", periods=2000, calendar=calendar, use_cftime=True)
    assert not jaxcp.deseasonalize(xr.DataArray(1.0 * time.month, {"time": time}), "year").any()


def test_weeks_do_not_drift_through_the_year():
    weeks = pd.date_range("1950", periods=2000, freq="W")
    cycle = pd.Series(10 * np.cos(2 * np.pi * weeks.day_of_year / 365.25), weeks)
    assert jaxcp.deseasonalize(cycle, "year").std() < 0.3


def test_a_count_that_drifts_names_the_period(rng):
    for index, count, name in ((DAYS, 365, "year"), (HOURS, 24, "day")):
        with pytest.warns(UserWarning, match=f'period="{name}"'):
            jaxcp.deseasonalize(pd.Series(rng.normal(size=len(index)), index), count)


def test_wrong_periods():
    with pytest.raises(ValueError, match="has none"):
        jaxcp.deseasonalize(np.arange(30), "year")
    with pytest.raises(ValueError, match="several values a day"):
        jaxcp.deseasonalize(pd.Series(1.0, DAYS), "day")
    with pytest.raises(ValueError, match="'decade' is not known"):
        jaxcp.deseasonalize(pd.Series(1.0, DAYS), "decade")
    with pytest.warns(UserWarning, match="shorter than period"):
        assert np.isnan(jaxcp.deseasonalize([np.arange(30), np.arange(8)], 12)[1]).all()


def test_series_shorter_than_the_period_are_blank_beside_others(rng):
    x = pd.Series(rng.normal(size=2000), MONTHS)
    with pytest.warns(UserWarning, match="2 series of x are shorter"):
        whole, *short = jaxcp.deseasonalize([x, x[:8], x[:1]], "year")
    assert all(each.isna().all() for each in short)
    pd.testing.assert_series_equal(whole, jaxcp.deseasonalize(x, "year"))
    pd.testing.assert_series_equal(jaxcp.deseasonalize([x, 2 * x], "year")[1], 2 * whole)
