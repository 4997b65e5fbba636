"""The times that an index stands for, however they are written."""

import datetime
import numbers
import re
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.types import Index, Values
from jaxcp._time.wrapped import is_wrapped, unwrapped

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# The year comes first, or the month has its name and the year all its digits.
_CLEAR_DATE = re.compile(
    rf"(?i)\d{{4}}([-/]\d|\.\d\d?\.\d|\d{{4}}[T ]\d)|(?=.*\d{{4}}).*(?<![a-z]){_MONTH}"
)
_UNCLEAR_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_SPLIT_YEAR = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_YEAR_DOT_MONTH = re.compile(r"\d{4}\.(0[1-9]|1[0-2])")
_PART_OF_YEAR = re.compile(r"(\d{4})[-/ ]?([QMW])(\d\d?)")
_PARTS = ("year", "quarter", "month", "day", "hour", "minute", "second")
_FIRST_YEAR, _LAST_YEAR = 1000, 2500


def holds_years(index: Index) -> bool:
    """Whether an index of numbers is named for years, or has no name and looks like them."""
    name = str(getattr(index, "name", None)).lower()
    if name not in ("none", "time"):
        return "year" in name and not re.search("of.*year|quarter|month|week|day|hour", name)
    return bool(max(len(index), _FIRST_YEAR) <= index.min() <= index.max() <= _LAST_YEAR)


def is_date(label: object) -> bool:
    if isinstance(label, str):
        return bool(_CLEAR_DATE.match(_as_iso(label)) or _UNCLEAR_DATE.match(label))
    return hasattr(label, "year") or isinstance(label, np.datetime64)


def instants(labels: Values) -> Index:
    """Dates, or text for them, in UTC. What is neither is missing."""
    pandas = require("pandas", "labelled")
    dates = pandas.to_datetime(labels, format="mixed", yearfirst=True, errors="coerce", utc=True)
    if not dates.hasnans:
        return dates

    # Before version 3, pandas reads a year outside 1678 to 2261 only on its own.
    def alone(label: object) -> np.datetime64:
        try:
            return pandas.Timestamp(label).asm8.astype("datetime64[us]")
        except (TypeError, ValueError):
            return np.datetime64("NaT", "us")

    return pandas.DatetimeIndex(np.array([alone(label) for label in labels]), tz="UTC")


def _of_parts(parts: dict[str, Values]) -> Index:
    """Dates from the numbers of a year and its parts, or None if some are no dates."""
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2)
    hour, minute, second = (parts.get(name, 0) for name in _PARTS[-3:])
    months = (12 * (parts["year"] - 1970) + month - 1).astype("datetime64[M]")
    days = months + np.asarray(parts.get("day", 1) - 1, "timedelta64[D]")
    is_date = (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    if not np.all(is_date & (hour <= 24) & (minute < 60) & (second < 60)):
        return None
    clock = np.asarray(3600 * hour + 60 * minute + second, "timedelta64[s]")
    return require("pandas", "labelled").DatetimeIndex(days + clock)


def _of_digits(index: Index) -> Index:
    """Dates from 202007, 20200701, and so on to the second, if all the numbers are such."""
    width = len(f"{index[0]:.0f}")
    if width not in (6, 8, 10, 12, 14) or not 1500 <= index[0] // 10 ** (width - 4) <= _LAST_YEAR:
        return None
    values = np.asarray(index)
    # Even steps may be a counter's, and are spaced rightly as numbers.
    is_named = width <= 8 and re.search("dat|yymm|month", str(index.name).lower())
    if (values % 1).any() or not (is_named or np.diff(values, 2).any()):
        return None
    rest, parts = values.astype(np.int64), {}
    for name in reversed(_PARTS[2 : width // 2]):
        rest, parts[name] = np.divmod(rest, 100)
    return _of_parts(parts | {"year": rest}) if rest.max() <= _LAST_YEAR else None


def _of_numbers(index: Index) -> Index:
    if not isinstance(index.dtype, np.dtype):
        index = index.astype(float if index.hasnans else index.dtype.numpy_dtype)
    if (dates := _of_digits(index)) is not None:
        return dates
    # Sorting or joining tables shuffles row numbers, which are unnamed and start low.
    is_time = index.name is not None or (index.dtype.kind == "f" and index.is_monotonic_increasing)
    return index if is_time or index.min() >= max(len(index), _FIRST_YEAR) else None


def _split_years(index: Index) -> list[int] | None:
    """The first years of labels such as "1940-41", if all are: water years, or winters."""
    years = []
    for label in index:
        match = _SPLIT_YEAR.fullmatch(label) if isinstance(label, str) else None
        if not (match and f"{int(match[1]) + 1}".endswith(match[2])):
            return None
        years.append(int(match[1]))
    # One label alone may be a month, unless it cannot be.
    return years if len(set(years)) > 1 or int(index[0][5:]) not in range(1, 13) else None


def _as_iso(label: str) -> str:
    """The start of "1960Q2", "Q2 1960", "1960M04", "1960-W14" or "1960-04-04/1960-04-10"."""
    label = re.sub(r"^(Q\d)[-/ ]?(\d{4})$", r"\2\1", label.strip())
    if not (match := _PART_OF_YEAR.fullmatch(label)):
        return re.sub(r"/\d{4}-.*", "", label)
    year, unit, number = int(match[1]), match[2], int(match[3])
    if unit == "W":
        return str(datetime.date.fromisocalendar(year, 1, 1) + datetime.timedelta(7 * number - 7))
    return f"{year}-{3 * number - 2 if unit == 'Q' else number:02}"


def _of_text(name: str, index: Index, first: str) -> Index:
    pandas = require("pandas", "labelled")
    if _UNCLEAR_DATE.match(first):
        raise ValueError(
            f"The index of {name} holds dates as text, such as {first!r}, so their order is "
            "unknown; parse them with pandas.to_datetime and its format argument."
        )
    if years := _split_years(index):
        return pandas.Index(years, name="year")
    if len(index) > 1 and all(_YEAR_DOT_MONTH.fullmatch(str(label)) for label in index):
        # As decimal years, months would crowd into the start of each year.
        return None
    if re.fullmatch(r"\d+(\.\d+)?", first):
        values = pandas.to_numeric(index.astype(object), errors="coerce")
        return values if holds_years(values) else _of_digits(values)
    if not is_date(first):
        return None
    dates = instants(index if _as_iso(first) == first else [_as_iso(str(each)) for each in index])
    unread = index[dates.isna()].dropna()
    # Some months have their English names in other languages too, and the rest are no mistakes.
    is_foreign = not re.match(r"\d{4}[-/]\d", first) and any(
        re.search(r"\d{4}", str(label)) for label in unread
    )
    return None if is_foreign or dates.isna().all() else dates


def _of_levels(name: str, index: Index) -> Index:
    for number, level in enumerate(index.levels):
        times = as_times(name, level)
        if times is not None and (level.dtype.kind not in "iuf" or times.dtype.kind == "M"):
            return as_times(name, index.get_level_values(number))
    names = [str(level).lower() for level in index.names]
    if "year" in names and names[0] not in _PARTS:
        # A level before the year names series.
        return as_times(name, index.droplevel(0))
    if not all(level.dtype.kind in "iuf" for level in index.levels):
        return None
    if names == ["none", "none"] and index.levels[0].min() >= _FIRST_YEAR:
        names = ["year", "month"]
    is_dated = "year" in names and ("month" in names or "day" not in names)
    if not (is_dated and set(names) <= set(_PARTS)) or np.min(index.codes) < 0:
        return index
    dates = _of_parts({n: index.get_level_values(i).to_numpy(int) for i, n in enumerate(names)})
    return index if dates is None else dates


def as_times(name: str, index: Index) -> Index:
    """Dates, durations, numbers or levels of them; or None if it only numbers or names rows."""
    pandas = require("pandas", "labelled")
    if not len(index):
        return None
    if isinstance(index, pandas.MultiIndex):
        return _of_levels(name, index)
    if isinstance(index, pandas.CategoricalIndex):
        return as_times(name, pandas.Index(np.asarray(index), name=index.name))
    if is_wrapped(index):
        return as_times(name, unwrapped(index))
    if isinstance(index, pandas.IntervalIndex):
        return index.left if index.left.dtype.kind in "mM" else None
    if isinstance(index, pandas.PeriodIndex):
        try:
            return index.to_timestamp()
        except pandas.errors.OutOfBoundsDatetime:
            return pandas.DatetimeIndex(index.asfreq("s", "start").asi8.view("datetime64[s]"))
    if index.dtype.kind in "iuf":
        return _of_numbers(index)
    if index.dtype.kind == "M":
        return pandas.DatetimeIndex(index)
    first = next(iter(index.dropna()), None)
    if isinstance(first, str):
        return _of_text(name, index, first)
    if isinstance(first, pandas.Period):
        return as_times(name, pandas.PeriodIndex(list(index)))
    if isinstance(first, datetime.timedelta):
        return pandas.TimedeltaIndex(index)
    if isinstance(first, datetime.date | np.datetime64):
        return instants(list(index)).tz_convert(getattr(first, "tzinfo", None))
    if isinstance(first, numbers.Real) and (inferred := index.infer_objects()).dtype.kind in "iuf":
        return _of_numbers(inferred)
    return index if is_date(first) else None


class UnclearDateError(ValueError):
    """The day and the month could be either way round."""


def one_date(label: Values) -> Any:
    """A pandas Timestamp for a label as an index would hold it, with a zone only if it has one."""
    pandas, zone = require("pandas", "labelled"), getattr(label, "tzinfo", None)
    if isinstance(label, str):
        label = label.strip()
        if _UNCLEAR_DATE.match(label):
            # One date needs no order among others, if it can be read in only one way.
            first, second, year = map(int, re.findall(r"\d+", label)[:3])
            if second <= 12 and (year < _FIRST_YEAR or (first != second and first <= 12)):
                raise UnclearDateError(label)
            return pandas.Timestamp(label)
        label = f"{label}-01" if re.fullmatch(r"\d{4}", label) else label
        zone = "UTC" if re.search(r":.*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", label) else None
    dates = as_times("the time", pandas.Index([label], name="date"))
    if dates is None and isinstance(label, str) and re.search(rf"(?i)\d{{4}}|{_MONTH}.*\d", label):
        dates = pandas.DatetimeIndex([pandas.Timestamp(label)])
    if dates is None or dates.dtype.kind != "M" or dates.hasnans:
        raise ValueError(f"{label!r} is no date.")
    return dates[0].tz_localize(None) if zone is None else dates[0]
