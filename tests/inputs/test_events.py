import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jaxcp
from jaxcp._inputs.containers import read
from jaxcp._inputs.events import positions

DAYS = pd.date_range("2024-03-01", periods=60)
# The clocks go forward at 02:00 on the 31st.
HOURS = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Berlin")


def place(index, time, side="left", **options):
    return positions("at", time, read("y", pd.Series(0.0, index), None), side, **options)


@pytest.mark.parametrize(
    ("index", "at"),
    [
        (DAYS, "2024-04"),
        (DAYS, "2024-03-31 12:00"),
        (DAYS, np.datetime64("2024-04-01")),
        (DAYS.tz_localize("Europe/Paris"), "2024-04-01"),
        (DAYS.tz_localize("Europe/Paris"), pd.Timestamp("2024-03-31 22:00", tz="UTC")),
        (DAYS.to_period("D"), pd.Period("2024-04")),
        (DAYS.strftime("%Y-%m-%d"), "2024-04-01"),
        (DAYS.date, datetime.date(2024, 4, 1)),
        (pd.to_timedelta(range(60), "h"), "31h"),
        (DAYS.strftime("%Y%m%d").astype(int), 20240401),
        (DAYS, 202404),
        (DAYS, "2024-W14"),
        (DAYS, "1 Apr 24"),
        (DAYS - pd.Timedelta(days=7), "25.03.2024"),
        (HOURS.astype(str), "2024-03-31 08:00"),
        (HOURS.astype(str), "2024-03-31 06:00Z"),
        (range(0, 600, 10), 310),
        (range(1900, 1960), 1931),
        (range(1900, 1960), "1931"),
        (np.arange(60) / 2, 15.2),
        (range(100, 160), 31),
        ([f"build {i}" for i in range(60)], "build 31"),
        (pd.MultiIndex.from_product([range(2000, 2005), range(1, 13)]), (2002, 8)),
    ],
)
def test_the_time_of_the_event_is_read_as_a_label(index, at):
    assert place(index, at) == 31


@pytest.mark.parametrize(
    ("index", "until", "count"),
    [
        (DAYS, "2024-03", 31),
        (DAYS, 202403, 31),
        (DAYS, "2024Q1", 31),
        (DAYS, "2024-W13", 31),
        (DAYS, pd.Period("2024-03"), 31),
        (DAYS, np.datetime64("2024-03"), 31),
        (DAYS, DAYS[30], 31),
        (DAYS, "2024", 60),
        (HOURS, "2024-03-31", 47),
        (HOURS, datetime.date(2024, 3, 30), 24),
        (HOURS, "2024-03-30 05:00", 6),
        (HOURS, pd.Timestamp("2024-03-30"), 1),
        (DAYS.astype(str).repeat(2), "2024-03-02", 4),
        (range(1900, 1960), 1930, 31),
        (range(60), 30, 31),
    ],
)
def test_the_last_time_counts_whole(index, until, count):
    assert place(index, until, "right") == count


@pytest.mark.parametrize("text", ["03.04.2024", "4/3/2024", "25.03.24"])
def test_day_and_month_are_not_guessed(text):
    with pytest.raises(ValueError, match="which is the day"):
        place(DAYS, text)


def test_a_position_that_is_also_a_label_or_a_time_stays_one_with_a_warning():
    with pytest.warns(UserWarning, match="read as a position.* row 3;"):
        assert place(range(0, 600, 10), 30) == 30
    with pytest.warns(UserWarning, match="read as a position.* row 15;"):
        assert place(range(60), 30.0, given=2.0 * np.arange(60)) == 30
    assert place(range(60), 1990.5, given=1960.0 + np.arange(60)) == 31


def test_each_series_has_its_own_time_by_name():
    table = pd.DataFrame(0.0, DAYS, ["z", "a"])
    named = {"a": "2024-03-21", "z": "2024-03-11"}
    grid = xr.DataArray(table, dims=("time", "site"))
    for y in (table, [table.z, table.a], grid, grid.expand_dims(depth=3, axis=2)):
        for at in (named, pd.Series(named)):
            found = positions("at", at, read("y", y, None), names=["z", "a"])
            assert list(found.ravel()) == [10, 20]
            assert len(found) == 2
    at = xr.DataArray(DAYS[[20, 10]], {"site": ["a", "z"]}, "site")
    for each in (at, pd.Series(DAYS[[10, 20]])):
        assert list(positions("at", each, read("y", grid, None))) == [10, 20]
    with pytest.raises(ValueError, match="no time for the series 'a'"):
        jaxcp.intervention_effect(table, {"z": "2024-03-11"})


@pytest.mark.parametrize("column", [pl.Series, pa.array])
def test_a_column_of_times_keeps_its_zone(column):
    table = read("y", pd.DataFrame(0.0, HOURS, ["a", "b"]), None)
    assert list(positions("at", column(HOURS[[20, 40]]), table)) == [20, 40]
