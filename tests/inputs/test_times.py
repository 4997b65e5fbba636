"""Whatever fits a line fits it against time."""

import functools
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage, stats

import jaxcp
from jaxcp._inputs.blocks import grid_dates
from jaxcp._inputs.containers import read
from jaxcp._inputs.events import positions
from jaxcp._inputs.times import timed
from tests.cases import assert_same, data, row

RNG = np.random.default_rng(3)
DAYS = np.cumsum(RNG.integers(1, 9, 60) * np.where(np.arange(60) < 30, 1, 12))
DATES = pd.Timestamp("2001-02-03") + pd.to_timedelta(DAYS, "D")
YEARS = DAYS / 365.2425
X = data()[0] + 2 * YEARS
FITS = {
    "trend": jaxcp.trend_test,
    "hodges_lehmann": functools.partial(jaxcp.hodges_lehmann_test, trend=True),
    "bootstrap": functools.partial(
        jaxcp.cusum_test, trend=True, method=jaxcp.DependentBootstrap(20)
    ),
    "interval": functools.partial(jaxcp.location_interval, trend=True),
    "segment": jaxcp.segment,
}
every_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
PER_STEP = ("slope", "slopes", "standard_error")


def undecoded(units, numbers, **attributes):
    return xr.DataArray(X[0], {"time": ("time", numbers, {"units": units, **attributes})})


MONTHS = np.delete(np.arange(70), range(9, 19))
LABELLED = {
    "dates": (pd.Series(X[0], DATES), YEARS),
    "dates in a zone": (pd.Series(X[0], DATES.tz_localize("UTC").tz_convert("CET")), YEARS),
    "text": (pd.Series(X[0], DATES.strftime("%Y-%m-%d")), YEARS),
    "durations": (pd.Series(X[0], DATES - DATES[0]), YEARS),
    "absent months": (
        pd.Series(X[0], pd.period_range("2001", periods=70, freq="M")[MONTHS]),
        MONTHS / 12,
    ),
    "absent years": (pd.Series(X[0], 1900 + MONTHS), MONTHS),
    "water years": (pd.Series(X[0], [f"{y}-{(y + 1) % 100:02}" for y in 1950 + MONTHS]), MONTHS),
    "decimal years": (pd.Series(X[0], 2001.1 + YEARS), YEARS),
    "hours since": (undecoded("hours since 1900-01-01", 24 * DAYS + 1000), YEARS),
    "a model's days": (undecoded("days since 0001-01-01", DAYS, calendar="360_day"), DAYS / 360),
    "Python's dates": (pd.Series(X[0], DATES.date), YEARS),
    "categories": (pd.Series(X[0], pd.CategoricalIndex(DATES)), YEARS),
    "year and month": (pd.Series(X[0], [2001 + MONTHS // 12, 1 + MONTHS % 12]), MONTHS / 12),
    "year, month and day": (
        pd.Series(X[0], [DATES.year, DATES.month, DATES.day]).rename_axis(["Year", "month", "day"]),
        YEARS,
    ),
    "seconds": (undecoded("seconds", 86_400 * DAYS), YEARS),
    "months since": (undecoded("months since 1960-01-01", 1000.5 + MONTHS), MONTHS / 12),
}


@pytest.mark.parametrize(("x", "years"), LABELLED.values(), ids=LABELLED)
def test_labels_give_the_times(x, years):
    result, line = jaxcp.trend_test(x), stats.theilslopes(X[0], years - years[0])
    assert (result.slope_per_year, result.intercept) == pytest.approx(line[:2], rel=1e-9)
    assert result.slope == pytest.approx(line.slope * np.ptp(years) / 59)


@every_fit
@pytest.mark.exhaustive_but(0, 4)
def test_whole_times_are_the_same_as_gaps(fit):
    gappy = np.full((3, 70), np.nan)
    gappy[:, MONTHS] = X
    expected, found = fit(gappy, nan_policy="omit"), fit(X, times=10**17 + MONTHS)
    assert_same(
        found,
        expected,
        # In `segment` the weight of a step in a random walk depends on the unit of time.
        1e-3 if fit is jaxcp.segment else 1e-7,
        skip=("location", "locations", "peak", "low", "high", "lows", "highs"),
    )


@every_fit
@pytest.mark.exhaustive_but(0, 4)
def test_each_series_may_have_its_own_times(fit):
    times = np.stack([YEARS, np.arange(60.0), YEARS**2])
    found = fit(X.T, times=times.T, axis=0)
    assert_same(row(found, 2), fit(X[2], times=times[2]))
    assert_same(row(fit([X[0, :40], X[2]], times=[times[0, :40], times[2]]), 1), row(found, 2))
    parts = [pd.Series(X[0], DATES)[:40], pd.Series(X[1], pd.date_range("1990", periods=60))]
    groups = fit(pd.concat(parts).groupby(np.repeat([1, 2], [40, 60])))
    for index, part in enumerate(parts):
        assert_same(row(groups, index), fit(part))


@every_fit
@pytest.mark.exhaustive_but(0, 4)
def test_grids_use_their_dates_even_through_a_wrapper(fit):
    grid = xr.DataArray(X, {"cell": [1, 2, 3], "time": DATES}, attrs={"units": "K"})
    found = jaxcp.apply_along(lambda x: fit(x + 1), grid.chunk(cell=2), dim="time").compute()
    expected = fit(grid).to_frame()
    for name in {"pvalue", "slope_per_year", "low", "count"} & set(expected):
        np.testing.assert_allclose(found[name], expected[name])
    assert "slope_per_year" not in found or found.slope_per_year.units == "K/year"


def test_a_blocks_dates_outlast_numpy_and_their_loss_is_pointed_out():
    grid = xr.DataArray(X, {"cell": [1, 2, 3], "time": DATES})

    def prepared(x):
        return jaxcp.trend_test(jaxcp.recensor(np.where(x > 99, np.nan, x)))

    found = jaxcp.apply_along(prepared, grid, dim="time")
    np.testing.assert_allclose(found.slope_per_year, jaxcp.trend_test(grid).slope_per_year)
    with pytest.warns(UserWarning, match="uneven dates"):
        found = jaxcp.apply_along(lambda x: jaxcp.trend_test(np.diff(x)), grid, dim="time")
    assert "slope_per_year" not in found


@pytest.mark.parametrize(
    "plain", [np.asarray, np.ma.masked_invalid, jnp.asarray, lambda x: ndimage.minimum_filter(x, 1)]
)
def test_a_plain_array_has_its_grids_dates(plain):
    grid = xr.DataArray(X, {"cell": [1, 2, 3], "time": DATES})
    found = jaxcp.apply_along(lambda x: jaxcp.trend_test(plain(x)), grid.chunk(cell=2), dim="time")
    expected = jaxcp.trend_test(grid).slope_per_year
    np.testing.assert_allclose(found.slope_per_year, expected, rtol=1e-4)
    with pytest.raises(ValueError, match="skips times"):
        jaxcp.apply_along(lambda x: jaxcp.deseasonalize(plain(x), 6), grid, dim="time")
    assert jaxcp.trend_test(X).slope_per_year is None


def test_no_other_thread_or_compiled_function_gets_a_grids_dates():
    # The spacing that a bare array is read with, when the function is traced.
    steps = jax.jit(lambda x: timed(read("x", x, None), None)[1].get("times", np.arange(60.0)))
    together, seen = threading.Barrier(3, timeout=60), {}

    def look(power, x):
        together.wait()
        seen[power] = steps(X)
        together.wait()
        return jaxcp.trend_test(x)

    def apply(power):
        grid = xr.DataArray(X, {"cell": [1, 2, 3], "time": YEARS**power})
        jaxcp.apply_along(functools.partial(look, power), grid, dim="time")

    with ThreadPoolExecutor(2) as pool:
        running = pool.map(apply, (1, 2))
        # Each grid calls its function twice: with an empty batch, and with its values.
        look(0, X), look(0, X), list(running)
    for power, times in enumerate((np.arange(60), YEARS, YEARS**2)):
        np.testing.assert_allclose(seen[power], 59 * (times - times[0]) / np.ptp(times), rtol=1e-5)


def test_two_grids_keep_their_own_dates_or_the_doubt_is_named():
    first, second = (xr.DataArray(X[0], {"time": 2000 + years}) for years in (YEARS, YEARS**2))
    own = jaxcp.apply_along(lambda a, b: jaxcp.trend_test(b + 0), first, second, dim="time")
    assert own.slope_per_year == pytest.approx(jaxcp.trend_test(second).slope_per_year)
    with pytest.warns(UserWarning, match="first grid of its length"):
        jaxcp.apply_along(lambda a, b: jaxcp.trend_test(np.array(b)), first, second, dim="time")


def test_an_event_in_a_plain_array_is_a_position_or_a_date():
    with grid_dates([(60, DATES)]):
        series = read("y", X, None)
    assert positions("at", 30, series) == positions("at", DATES[30], series) == 30


def test_a_grid_has_the_ends_of_the_interval():
    grid = xr.DataArray(X, {"cell": [1, 2, 3], "time": DATES})
    low, high = jaxcp.trend_test(X, times=YEARS).confidence_interval()
    found = jaxcp.apply_along(jaxcp.trend_test, grid, dim="time")
    np.testing.assert_allclose([found.slope_per_year_low, found.slope_per_year_high], [low, high])
    found = jaxcp.apply_along(jaxcp.trend_test, grid, dim="time", times=YEARS)
    np.testing.assert_allclose([found.slope_low, found.slope_high], [low, high])
    assert "slope_per_year" not in found


def test_a_netcdf_variable_has_its_coordinates_times(tmp_path):
    undecoded("days since 2001-02-03", DAYS).rename("x").to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        found = jaxcp.trend_test(file["x"]).slope_per_year
    assert found == pytest.approx(stats.theilslopes(X[0], YEARS).slope)


def test_times_may_be_traced_and_are_then_flagged_if_wrong():
    times = jnp.array([1_700_000_000 + DAYS, DAYS[::-1], 0 * DAYS])
    found = jax.jit(jax.vmap(lambda t: jaxcp.trend_test(X[0], times=t)))(times)
    assert found.slope[0] == pytest.approx(stats.theilslopes(X[0], DAYS).slope, rel=1e-4)
    assert list(found.status[1:]) == [jaxcp.Status.BAD_VARIANCE] * 2


@pytest.mark.parametrize(
    ("spoil", "of_numbers", "of_dates"),
    [
        (lambda t: t[[*range(8), 6, *range(9, 60)]], "back .* position 8", "repeats 2001-0"),
        (lambda t: t[[1, 0, *range(2, 60)]], "goes back .* position 1", "2001-02.* follows"),
        (lambda t: t.where(np.arange(60) != 4), "missing at position 4", "first in row 4"),
    ],
)
def test_wrong_times_name_the_first(spoil, of_numbers, of_dates):
    with pytest.raises(ValueError, match=of_numbers):
        jaxcp.wilcoxon_test(X, times=spoil(pd.Index(YEARS)))
    with pytest.raises(ValueError, match=of_dates):
        jaxcp.trend_test(pd.Series(X[0], spoil(DATES)))


def test_the_advice_loses_no_data():
    x = pd.Series(X[0], DATES[np.arange(60) // 2 * 2])
    assert jaxcp.trend_test(x).slope_per_year == pytest.approx(2, rel=0.4)
    with pytest.raises(ValueError, match='"year"') as error:
        jaxcp.deseasonalize(x, 12)
    assert "asfreq" not in str(error.value)
    for wrong, kind, word in ((DATES, TypeError, "numbers"), (DAYS[1:], ValueError, "shape")):
        with pytest.raises(kind, match=word):
            jaxcp.trend_test(X, times=wrong)


def test_decimal_years_have_seasons():
    for years in (2001 + (MONTHS + 0.5) / 12, (2001 + MONTHS / 12).round(2), 2001 + YEARS):
        assert jaxcp.deseasonalize(pd.Series(np.cos(2 * np.pi * years), years), "year").std() < 0.2


@pytest.mark.parametrize("name", ["trend", "shift"])
@pytest.mark.exhaustive_but(0)
def test_pictures_are_straight_in_time_and_skip_a_long_gap(name):
    times = np.concatenate([DAYS[:30], [1000], 2000 + DAYS[31:] / 5])
    x = 0.1 * times + X[0] + 30 * (np.arange(60) >= 15)
    result = {"trend": FITS["trend"], "shift": FITS["hodges_lehmann"]}[name](x, times=times)
    series, *fits = np.ravel(getattr(jaxcp.plot, name)(x, result))[0].lines
    assert series.get_xdata()[series.get_markevery()].tolist() == [1000]
    for t, y in (line.get_data() for line in (series, *fits) if len(line.get_xdata()) > 2):
        drawn = ~np.isnan(np.diff(y))
        assert np.diff(t)[drawn].max() < 100
        if y is not series.get_ydata() and not np.isin(y, x).any():
            np.testing.assert_allclose(np.diff(y)[drawn] / np.diff(t)[drawn], result.slope)


def test_times_in_any_container_are_those_of_an_array():
    times = np.stack([YEARS, np.arange(60.0), YEARS**2])
    expected = jaxcp.trend_test(X, times=times)
    grid, grid_times = (xr.DataArray(each, dims=("site", "time")) for each in (X, times))
    assert_same(jaxcp.trend_test(grid.T, times=grid_times), expected)
    assert_same(jaxcp.trend_test(X[0], times=jnp.asarray(YEARS)), row(expected, 0), 1e-4)
    for x in (pd.Series(X[0], YEARS), undecoded("metres", YEARS)):
        result = jaxcp.trend_test(x)
        assert result.slope == pytest.approx(expected.slope[0] * np.ptp(YEARS) / 59)
        assert result.slope_per_year is None
    parts = [undecoded("days since 1900-01-01", DAYS), undecoded("years", YEARS)[:40]]
    np.testing.assert_allclose(
        jaxcp.trend_test(parts).slope_per_year, [jaxcp.trend_test(x).slope_per_year for x in parts]
    )


def test_labelled_times_are_paired_by_name():
    x = pd.DataFrame(X.T, DATES, list("abc"))
    times = pd.DataFrame({"a": YEARS, "b": DAYS, "c": YEARS**2}, DATES)
    expected, turned = jaxcp.trend_test(X, times=times.to_numpy().T), times[list("bca")]

    def groups(table):
        return table.melt(ignore_index=False).groupby("variable", sort=False)["value"]

    def grid(table):
        return xr.DataArray(table, dims=("time", "site"))

    for form in (pd.DataFrame, groups, grid):
        assert_same(jaxcp.trend_test(form(x), times=form(times)), expected)
        with pytest.raises(ValueError, match="do not share"):
            jaxcp.trend_test(form(x), times=form(turned))
    for wrong in ([turned[name] for name in turned], times["a"].shift(1, "D")):
        with pytest.raises(ValueError, match="do not share"):
            jaxcp.trend_test(x, times=wrong)
    assert_same(jaxcp.trend_test(x["a"], times=pd.Series(YEARS)), row(expected, 0))
    found = jaxcp.apply_along(
        jaxcp.trend_test, grid(x).chunk(site=2), dim="time", times=grid(times).T
    )
    np.testing.assert_allclose(found.slope, expected.slope)
