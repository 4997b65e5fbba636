"""One series, in every container and spelling of time, gives one answer or a named refusal."""

import hashlib

import dask.dataframe
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcp
from jaxcp._families.monitor.dates import dates_of
from jaxcp._families.monitor.label_codes import decode, encode
from jaxcp._inputs.containers import read
from jaxcp._inputs.events import positions
from jaxcp._time.spacing import timeline_of
from jaxcp._time.spellings import as_times
from tests.cases import data

X = data(())[0] + np.arange(60) / 10


def text(form):
    return lambda dates: dates.strftime(form)


def digits(form):
    return lambda dates: dates.strftime(form).astype(np.int64)


def levels(*names):
    return lambda dates: pd.MultiIndex.from_arrays([getattr(dates, n) for n in names], names=names)


OF_DAYS = {
    "dates": lambda dates: dates,
    "nanoseconds": lambda dates: dates.as_unit("ns"),
    "in a zone": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "Python's": lambda dates: pd.Index(dates.date),
    "Arrow's": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "Arrow's stamps": lambda dates: pd.Index(dates, dtype="timestamp[ms][pyarrow]"),
    "periods": lambda dates: dates.to_period("D"),
    "intervals": lambda dates: pd.IntervalIndex.from_arrays(dates, dates + pd.Timedelta(1, "D")),
    "durations": lambda dates: dates - pd.Timestamp("1999"),
    "categories": pd.CategoricalIndex,
    "levels": levels("year", "month", "day"),
    "floats": lambda dates: digits("%Y%m%d")(dates).astype(float),
    "nullable": lambda dates: digits("%Y%m%d")(dates).astype("Int64"),
    **{f"number {form}": digits(form) for form in ("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M")},
    **{
        form: text(form)
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y%m%dT%H%M", "%Y-%m-%dT%H:%M+02:00"),
            *("%d %b %Y", "%B %d, %Y", "%d%b%Y", "%a, %d %b %Y"),
        )
    },
}
OF_QUARTERS = {
    "periods": lambda dates: dates.to_period("Q"),
    "their text": lambda dates: dates.to_period("Q").astype(str),
    "quarter first": lambda dates: dates.to_period("Q").strftime("Q%q %Y"),
    "quarter, year": levels("quarter", "year"),
    "number": digits("%Y%m"),
    **{form: text(form) for form in ("%Y-%m", "%YM%m", "%b %Y")},
}
OF_WEEKS = {"ISO": text("%G-W%V"), "spans": lambda dates: dates.to_period("W").astype(str)}
SPELLINGS = {
    f"{step}: {name}": (step, spell)
    for step, spellings in {"3D": OF_DAYS, "QS": OF_QUARTERS, "W-MON": OF_WEEKS}.items()
    for name, spell in spellings.items()
}


def netcdf(series, *, dim="valid_time", name="valid_time"):
    """As ERA5 has it: time comes first and is known by its units. The variable is in a group."""
    file = netCDF4.Dataset(f"{np.random.default_rng().integers(2**62)}", "w", diskless=True)
    file.createDimension(dim, len(series))
    file.createDimension("longitude", 1)
    time = file.createVariable(name, "f8", dim)
    time[:] = (series.index - pd.Timestamp("1970")).total_seconds()
    time.units = "seconds since 1970-01-01"
    variable = file.createGroup("surface").createVariable("v", "f8", (dim, "longitude"))
    variable[:], variable.coordinates = series.to_numpy(), name
    return variable


def grid(series):
    if series.index.nlevels > 1:
        return xr.DataArray(series.rename_axis(series.index.names))
    return xr.DataArray(series.to_numpy(), {"when": series.index})


def polars(series):
    return pl.DataFrame({"when": series.index.to_numpy(), "v": series.to_numpy()})


WITH_ANY_INDEX = {
    "series": lambda series: series,
    "table": pd.Series.to_frame,
    "list": lambda series: [series],
    "groups": lambda series: series.groupby(np.zeros(len(series))),
    "arrow": lambda series: pa.table(series.to_frame()),
    "xarray": grid,
}
WITH_DATES = {
    "netcdf": netcdf,
    "polars": polars,
    "lazy polars": lambda series: polars(series).lazy(),
    "polars by century": lambda series: polars(series).group_by(pl.col("when").dt.century()),
    "arrow groups": lambda series: polars(series).with_columns(key=1).to_arrow().group_by("key"),
    "dask": lambda series: dask.dataframe.from_pandas(series, 2, sort=False),
    "beside a dimension": lambda s: xr.DataArray(s.to_numpy(), {"day": ("n", s.index)}, "n"),
}
CASES = [(c, s) for c in WITH_ANY_INDEX for s in SPELLINGS] + [(c, "3D: dates") for c in WITH_DATES]


@settings(max_examples=2, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32), start=st.integers(2001, 2050), replicates=st.integers(3, 9))
def test_one_answer_or_a_named_refusal(seed, start, replicates):
    rng = np.random.default_rng(seed)
    rows = rng.choice(90, 60 - replicates, replace=False)
    rows = np.sort(np.append(rows, rng.choice(rows, replicates)))
    medians = pd.Series(X).groupby(rows).median()
    slope = stats.theilslopes(medians, medians.index).slope
    steps_a_year = {"3D": 365.2425 / 3, "QS": 4, "W-MON": 365.2425 / 7}
    pvalue = jaxcp.trend_test(medians.to_numpy()).pvalue
    for container, spelling in CASES:
        (step, spell), hold = SPELLINGS[spelling], (WITH_ANY_INDEX | WITH_DATES)[container]
        dates = pd.date_range(str(start), periods=90, freq=step)[rows]
        series = pd.Series(X, spell(dates), name="v")
        found = jaxcp.trend_test(hold(series))
        expected = slope * steps_a_year[step], pvalue
        answer = np.ravel([found.slope_per_year, found.pvalue])
        assert answer == pytest.approx(expected, rel=1e-8), (container, spelling)
        for order in (slice(None, None, -1), rng.permutation(60)):
            with pytest.raises(ValueError, match=r"(newest first|not in time order).* sort"):
                jaxcp.trend_test(hold(series.iloc[order]))


@pytest.mark.parametrize("label", ["01/02/2020", "1.2.20"])
def test_text_that_could_be_read_in_two_ways_is_refused(label):
    with pytest.raises(ValueError, match="format argument"):
        as_times("x", pd.Index([label]))


MONTHS = pd.date_range("2001", periods=60, freq="MS")
LIKE_TIMES = {
    **{
        form: MONTHS.strftime(form)
        for form in ("%m-%Y", "%m%Y", "%y%m%d", "%b-%y", "%d-%b-%y", "%Y.%m", "%Y年%m月", "%d.%m.")
    },
    "German": MONTHS.strftime("%b %Y").str.replace("May", "Mai"),
    "quarters": MONTHS.to_period("Q").strftime("%qQ%y"),
    "clock": pd.date_range("2001", periods=60, freq="min").time,
    "levels": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.strftime("%b")]),
    "floats out of order": np.arange(60.0) * 7 % 60,
}


@pytest.mark.parametrize("labels", LIKE_TIMES.values(), ids=LIKE_TIMES)
def test_labels_that_only_look_like_times_are_named_and_their_rows_kept(labels):
    for container in ("series", "table", "list", "groups"):
        with pytest.warns(UserWarning, match="pd.to_datetime") as caught:
            found = jaxcp.trend_test(WITH_ANY_INDEX[container](pd.Series(X, labels)))
        assert (len(caught), found.slope) == (1, jaxcp.trend_test(X).slope)


def test_other_names_get_no_warning():
    hashes = [hashlib.sha256(bytes(i)).hexdigest() for i in range(60)]
    forms = ("3.{}", "1.2.{}", "build-40{:02}", "marker {}", "chr1:{}", "10.0.0.{}")
    for labels in (hashes, *([form.format(i) for i in range(60)] for form in forms)):
        assert jaxcp.trend_test(pd.Series(X, labels)).valid


def test_a_stray_label_is_quoted():
    for dates in (MONTHS, MONTHS.strftime("%b %Y"), (1950 + np.arange(60)).astype(str)):
        with pytest.raises(ValueError, match="'Sum' in row 59"):
            jaxcp.trend_test(pd.Series(X, [*dates[:-1], "Sum"]))
    with pytest.warns(UserWarning, match="beside 'Sum'"):
        jaxcp.trend_test(pd.Series(X, ["Sum", *MONTHS[1:].astype(str)]))


def test_floats_are_times_within_each_group():
    times = np.arange(60.0) ** 1.1
    panel = pd.Series(np.tile(X, 2), np.tile(times, 2)).groupby(np.repeat([1, 2], 60))
    assert jaxcp.trend_test(panel).slope == pytest.approx(
        jaxcp.trend_test(pd.Series(X, times)).slope
    )


def test_intervals_serve_an_event_and_a_saved_monitor():
    series = pd.Series(X, pd.interval_range(MONTHS[0], periods=60, freq="MS"))
    for at in ("2003-01", series.index[24], 24):
        assert positions("at", at, read("y", series, None)) == 24
    assert decode(encode(dates_of("history", series.index)[-1])) == MONTHS[-1]


def test_a_variable_is_read_along_its_time_or_else_as_an_array():
    values, expected = np.stack([X, -X, 2 * X]), jaxcp.trend_test(X).slope * np.array([1, -1, 2])
    assert jaxcp.trend_test(xr.Variable(("time", "site"), values.T)).slope == pytest.approx(
        expected
    )
    with netCDF4.Dataset("unclear", "w", diskless=True) as file:
        for name, size in zip(("site", "sample"), values.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("v", "f8", ("site", "sample"))[:] = values
        for variable in (file["v"], xr.Variable(("site", "sample"), values)):
            with pytest.warns(UserWarning, match="the last is taken"):
                assert jaxcp.trend_test(variable).slope == pytest.approx(expected)
            assert jaxcp.trend_test(variable, axis=1).slope == pytest.approx(expected)
    lead = ("lead", [0, 1, 2], {"axis": "T"})
    forecasts = xr.DataArray(values.T, {"time": MONTHS, "lead": lead}, ("time", "lead"))
    assert jaxcp.trend_test(forecasts).slope == pytest.approx(expected)


def test_names_and_counters_are_no_dates():
    for labels in (["Marathon 2020", "b"], ["May", "June"], ["17", "3"], [None, "a"], [2, 1, 0]):
        assert as_times("x", pd.Index(labels)) is None
    for numbers in (range(200_001, 200_009), 1_601_010_100 + np.arange(30) ** 2):
        assert as_times("x", pd.Index(numbers, name="count")).tolist() == list(numbers)
    for name in ("dayofyear", "day_of_year", "Week of the year", "yearday"):
        assert np.isnan(timeline_of(pd.Index(range(1, 50), name=name)).steps_a_year)
    assert timeline_of(pd.Index(range(1, 50), name="water_year")).steps_a_year == 1


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_times_below_a_second_keep_their_steps(unit):
    ticks = np.cumsum(1 + np.arange(60) % 3)
    series = pd.Series(X, pd.Timestamp("2024") + pd.to_timedelta(ticks, unit))
    expected = stats.theilslopes(X, ticks).slope * np.ptp(ticks) / 59
    assert jaxcp.trend_test(series).slope == pytest.approx(expected)
    for calendar in ("standard", "noleap"):
        attributes = {"units": "seconds since 2020-01-01", "calendar": calendar}
        undecoded = xr.DataArray(X, {"t": ("t", ticks / 1000, attributes)})
        assert jaxcp.trend_test(undecoded).slope == pytest.approx(expected)


def test_months_from_1659():
    months = pd.period_range("1659-01", periods=60, freq="M")
    days = pd.Index(np.array(months.astype(str), "M8[D]").tolist(), object)
    for index in (months, months.astype(str), days):
        found = jaxcp.trend_test(pd.Series(X, index))
        assert found.slope_per_year == pytest.approx(12 * stats.theilslopes(X).slope)


def test_a_panel_is_no_series():
    years, days = range(1950, 1980), pd.date_range("2001", periods=30)
    for parts, names in (
        (([7, 9], years), ["site", "year"]),
        ((["a", "b"], years), ["site", "year"]),
        (([7, 9], digits("%Y%m%d")(days)), ["site", "date"]),
        ((days, ["a", "b"]), ["day", "site"]),
    ):
        with pytest.raises(ValueError, match="groupby"):
            jaxcp.trend_test(pd.Series(X, pd.MultiIndex.from_product(parts, names=names)))


def test_a_file_whose_time_is_unclear_is_refused_and_its_dates_label_the_result():
    series = pd.Series(X, pd.date_range("2001", periods=60))
    variable = netcdf(series, dim="record", name="stamp")
    with pytest.raises(ValueError, match="pass axis"):
        jaxcp.wilcoxon_test(variable)
    assert jaxcp.wilcoxon_test(variable, axis=0).label == jaxcp.wilcoxon_test(series).label


def test_a_counted_period_needs_every_row_once():
    hours = np.delete(np.arange(64), range(20, 24))
    for index in (pd.Index(hours, name="hour"), hours / 4, 1900 + hours):
        with pytest.raises(ValueError, match=r"skips times after .*back as NaN|year"):
            jaxcp.deseasonalize(pd.Series(X, index), 6)
    with pytest.warns(UserWarning, match="row numbers of x skip after 19"):
        jaxcp.deseasonalize(pd.Series(X, hours), 6)
    twice = pd.Series(X, pd.date_range("2001", periods=30, freq="MS").repeat(2))
    with pytest.raises(ValueError, match="repeats 2001-01-01"):
        jaxcp.deseasonalize(twice, 12)
    assert jaxcp.deseasonalize(twice, "year").notna().all()
