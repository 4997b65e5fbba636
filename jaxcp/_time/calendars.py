"""Reading the calendar from any kind of time index: dates, periods, text, or a climate model's."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.types import Index
from jaxcp._time.order import as_times, holds_years

DAY = 86_400
_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
_GREGORIAN_YEAR_DAYS = 365.2425
# The ordinal that cftime gives to 1970-01-01.
_JULIAN_DAY_OF_EPOCH = 2_440_588
_UTC_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)?\s*(Z|[-+]\d\d(:?\d\d)?)$")
# Labels for months fall on about one day of each, or on its last or last working day.
_SAME_DAY, _MONTH_END = 3, 25


class Calendar(NamedTuple):
    """When each value was taken. All but `elapsed` are in local time."""

    months: np.ndarray  # Since January of the year 0.
    day_of_month: np.ndarray  # From 0.
    local: np.ndarray  # Seconds on the wall clock since 1970.
    elapsed: np.ndarray  # Seconds that really passed.
    year_days: float = _GREGORIAN_YEAR_DAYS

    @property
    def is_by_month(self) -> bool:
        """Whether the values are monthly, quarterly or yearly, perhaps with gaps."""
        steps = np.diff(self.elapsed) / DAY
        if not len(steps) or steps.min() < 25 or np.diff(self.months).min() < 1:
            return False
        return bool(np.ptp(self.day_of_month) <= 7 or np.ptp(steps) > 0)

    @property
    def step(self) -> float:
        """The usual seconds between values."""
        if self.is_by_month:
            return float(np.gcd.reduce(np.diff(self.months))) * self.year_days * DAY / 12
        return float(np.quantile(np.diff(self.elapsed), 0.5, method="lower"))

    @property
    def names_months(self) -> bool:
        """Whether the dates stand for whole months, and not for the days of samples."""
        days = self.day_of_month
        return self.is_by_month and bool(np.ptp(days) <= _SAME_DAY or days.min() >= _MONTH_END)

    @property
    def years(self) -> np.ndarray:
        """Decimal years, for an axis."""
        into_first = self.months[0] / 12 + self.day_of_month[0] / self.year_days
        return into_first + (self.elapsed - self.elapsed[0]) / (self.year_days * DAY)


def utc_offset(label: object) -> datetime.timedelta | None:
    """Of a date, or of one as text. None if it has no time zone, or is no date."""
    if isinstance(label, str) and _UTC_OFFSET.search(label):
        label = require("pandas", "labelled").Timestamp(label)
    return label.utcoffset() if isinstance(label, datetime.datetime) else None


def _seconds(dates: np.ndarray) -> np.ndarray:
    whole = dates.astype("datetime64[s]")
    return whole.astype(float) + (dates - whole) / np.timedelta64(1, "s")


def _from_numpy(local: np.ndarray, universal: np.ndarray | None = None) -> Calendar:
    if np.datetime_data(local.dtype)[0] in ("Y", "M"):
        local = local.astype("datetime64[D]")
    months = local.astype("datetime64[M]")
    days = (local.astype("datetime64[D]") - months).astype(int)
    elapsed = _seconds(local if universal is None else universal)
    return Calendar(months.astype(int) + 12 * 1970, days, _seconds(local), elapsed)


def _from_model(dates: Index) -> Calendar:
    fields = [
        (
            12 * t.year + t.month - 1,
            t.day - 1,
            t.toordinal(),
            3600 * t.hour + 60 * t.minute + t.second,
        )
        for t in dates
    ]
    months, days, ordinals, seconds = np.array(fields).T
    local = (ordinals - _JULIAN_DAY_OF_EPOCH) * float(DAY) + seconds
    year_days = _YEAR_DAYS.get(dates[0].calendar, _GREGORIAN_YEAR_DAYS)
    return Calendar(months, days, local, local, year_days)


def _from_levels(index: Index) -> Calendar | None:
    """Levels of numbers that are named for a year and its parts, or look like year and month."""
    names = [str(name).lower() for name in index.names]
    levels = [index.get_level_values(number).to_numpy(int) for number in range(index.nlevels)]
    if names == ["none", "none"] and levels[0].min() >= 1000:
        names = ["year", "month"]
    parts = dict(zip(names, levels, strict=True))
    if "year" not in parts or not set(parts) <= {"year", "quarter", "month", "day", "hour"}:
        return None
    month = parts.get("month", 3 * parts.get("quarter", np.ones(1, int)) - 2)
    if month.min() < 1 or month.max() > 12 or ("day" in parts and "month" not in parts):
        return None
    hours = 24 * (parts.get("day", 1) - 1) + parts.get("hour", 0)
    months = (12 * (parts["year"] - 1970) + month - 1).astype("datetime64[M]")
    return _from_numpy(months + np.asarray(hours, "timedelta64[h]"))


def _from_decimal_years(years: np.ndarray) -> Calendar:
    months = 12 * (years - years[0])
    if np.abs(months - months.round()).max() < 0.15:
        first = np.floor(12 * (years[0] - 1970) + 0.1)
        return _from_numpy((first + months.round()).astype(int).astype("datetime64[M]"))
    start = (np.floor(years) - 1970).astype(int).astype("datetime64[Y]")
    start, end = (each.astype("datetime64[s]") for each in (start, start + np.timedelta64(1, "Y")))
    return _from_numpy(start + (end - start) * (years % 1))


def seasonal_calendar_of(name: str, index: Index) -> Calendar | None:
    """Decimal years tell the season too. For a slope they are used as they are."""
    if index is not None and len(index) and index.dtype.kind == "f" and holds_years(index):
        years = np.asarray(index)
        return _from_decimal_years(years) if (years % 1).any() else None
    return calendar_of(name, index)


def calendar_of(name: str, index: Index) -> Calendar | None:
    """None for labels that are no dates."""
    if index is None or not len(index):
        return None
    if isinstance(index, np.ndarray):
        return _from_numpy(index) if index.dtype.kind == "M" else None
    pandas, times = require("pandas", "labelled"), as_times(name, index)
    if isinstance(times, pandas.MultiIndex):
        return _from_levels(times)
    if times is None or times.dtype.kind in "iuf":
        return None
    if is_instance(times[0], "cftime", "datetime"):
        return _from_model(times)
    if hasattr(times[0], "total_seconds"):
        return _from_numpy(np.datetime64(0, "s") + pandas.to_timedelta(list(times)).to_numpy())
    if isinstance(index[0], str):
        bare = [_UTC_OFFSET.sub(r"\1", text) for text in index]
        local = pandas.to_datetime(bare, format="mixed", yearfirst=True)
    elif isinstance(times, pandas.DatetimeIndex):
        local = times.tz_localize(None)
    else:
        local = pandas.DatetimeIndex([pandas.Timestamp(t).tz_localize(None) for t in times])
        times = pandas.to_datetime(list(times), utc=True)
    return _from_numpy(local.to_numpy(), times.to_numpy(local.dtype))
