"""Reading the calendar from any kind of time index: dates, periods, text, or a climate model's."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.types import Index
from jaxcp._time.spellings import as_times, holds_years, instants

DAY = 86_400
_SECOND = np.timedelta64(1, "s")
_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
_GREGORIAN_YEAR_DAYS = 365.2425
# The ordinal that cftime gives to 1970-01-01.
_JULIAN_DAY_OF_EPOCH = 2_440_588
_UTC_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)?\s*(Z|[-+]\d\d(:?\d\d)?)$")
# Labels for months fall on about one day of each, or on its last or last working day.
_SAME_DAY, _MONTH_END = 3, 25


class Calendar(NamedTuple):
    """When each value was taken. The first three are in local time."""

    months: np.ndarray  # Since January of the year 0.
    day_of_month: np.ndarray  # From 0.
    local: np.ndarray  # Seconds on the wall clock since 1970.
    elapsed: np.ndarray  # Seconds that really passed.
    since_first: np.ndarray  # The same from the first value, which keeps nanoseconds.
    year_days: float = _GREGORIAN_YEAR_DAYS

    @property
    def is_by_month(self) -> bool:
        """Whether the values are monthly, quarterly or yearly, perhaps with gaps."""
        steps = np.diff(self.since_first) / DAY
        months, steps = np.diff(self.months)[steps != 0], steps[steps != 0]
        if not len(steps) or steps.min() < 25 or months.min() < 1:
            return False
        return bool(np.ptp(self.day_of_month) <= 7 or np.ptp(steps) > 0)

    @property
    def step(self) -> float:
        """The usual seconds between different times."""
        if self.is_by_month:
            return float(np.gcd.reduce(np.diff(self.months))) * self.year_days * DAY / 12
        steps = np.diff(self.since_first)
        return float(np.quantile(steps[steps != 0], 0.5, method="lower")) if steps.any() else np.inf

    @property
    def names_months(self) -> bool:
        """Whether the dates stand for whole months, and not for the days of samples."""
        days = self.day_of_month
        return self.is_by_month and bool(np.ptp(days) <= _SAME_DAY or days.min() >= _MONTH_END)

    @property
    def month_days(self) -> np.ndarray:
        """The length of each value's month."""
        if self.year_days == 360:
            return np.full(len(self.months), 30)
        first = (self.months - 12 * 1970).astype("datetime64[M]")
        following = first + np.timedelta64(1, "M")
        days = (following.astype("datetime64[D]") - first.astype("datetime64[D]")).astype(int)
        is_leap = {365: False, 366: True, 365.25: self.months // 12 % 4 == 0}.get(self.year_days)
        return days if is_leap is None else np.where(self.months % 12 == 1, 28 + is_leap, days)

    @property
    def years(self) -> np.ndarray:
        """Decimal years, for an axis."""
        into_first = self.months[0] / 12 + self.day_of_month[0] / self.year_days
        return into_first + self.since_first / (self.year_days * DAY)


def utc_offset(label: object) -> datetime.timedelta | None:
    """Of a date, or of one as text. None if it has no time zone, or is no date."""
    if isinstance(label, str) and _UTC_OFFSET.search(label):
        label = require("pandas", "labelled").Timestamp(label)
    return label.utcoffset() if isinstance(label, datetime.datetime) else None


def _seconds(dates: np.ndarray) -> np.ndarray:
    whole = dates.astype("datetime64[s]")
    return whole.astype(float) + (dates - whole) / _SECOND


def _from_numpy(local: np.ndarray, universal: np.ndarray | None = None) -> Calendar:
    if np.datetime_data(local.dtype)[0] in ("Y", "M"):
        local = local.astype("datetime64[D]")
    months = local.astype("datetime64[M]")
    days = (local.astype("datetime64[D]") - months).astype(int)
    universal = local if universal is None else universal
    clocks = _seconds(local), _seconds(universal), (universal - universal[0]) / _SECOND
    return Calendar(months.astype(int) + 12 * 1970, days, *clocks)


def _from_model(dates: Index) -> Calendar:
    fields = [(12 * t.year + t.month - 1, t.day - 1, t.toordinal()) for t in dates]
    months, days, ordinals = np.array(fields).T
    seconds = np.array(
        [3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6 for t in dates]
    )
    local = (ordinals - _JULIAN_DAY_OF_EPOCH) * float(DAY) + seconds
    since_first = (ordinals - ordinals[0]) * DAY + (seconds - seconds[0])
    year_days = _YEAR_DAYS.get(dates[0].calendar, _GREGORIAN_YEAR_DAYS)
    return Calendar(months, days, local, local, since_first, year_days)


def _from_decimal_years(years: np.ndarray, by_month: bool | None) -> Calendar:
    months = 12 * (years - years[0])
    if by_month is not False and np.abs(months - months.round()).max() < 0.15:
        first = np.floor(12 * (years[0] - 1970) + 0.1)
        return _from_numpy((first + months.round()).astype(int).astype("datetime64[M]"))
    start = (np.floor(years) - 1970).astype(int).astype("datetime64[Y]")
    start, end = (each.astype("datetime64[s]") for each in (start, start + np.timedelta64(1, "Y")))
    return _from_numpy(start + (end - start) * (years % 1))


def seasonal_calendar_of(name: str, index: Index, by_month: bool | None = None) -> Calendar | None:
    """Decimal years tell the season too. For a slope they are used as they are.

    One year alone shows neither that it is decimal nor that it is a month's; `by_month` says both.
    """
    if index is not None and len(index) and index.dtype.kind in "iuf" and holds_years(index):
        years = np.asarray(index, float)
        if (by_month is not None or (years % 1).any()) and years.max() < 10_000:
            return _from_decimal_years(years, by_month)
    return calendar_of(name, index)


def wall_clock(index: Index, times: Index) -> Index:
    """The local times of an index whose `times` are dates."""
    if index.dtype.kind != "M" and utc_offset(index[0]) is not None:
        # Each label has an offset of its own.
        times = instants([_UTC_OFFSET.sub(r"\1", str(each)) for each in index])
    return times.tz_localize(None)


def calendar_of(name: str, index: Index) -> Calendar | None:
    """None for labels that are no dates."""
    if index is None or not len(index):
        return None
    if isinstance(index, np.ndarray):
        return _from_numpy(index) if index.dtype.kind == "M" else None
    times = as_times(name, index)
    if times is None or times.nlevels > 1 or times.dtype.kind in "iuf":
        return None
    if times.dtype.kind == "m":
        return _from_numpy(np.datetime64(0, "s") + times.to_numpy())
    if times.dtype.kind != "M":
        return _from_model(times)
    local = wall_clock(index, times)
    return _from_numpy(local.to_numpy(), times.to_numpy(local.dtype))
