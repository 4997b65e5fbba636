"""The dates of a stream's pieces: whether a piece has any, their time zone, and their order."""

import datetime
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.labels import as_text
from jaxcp._base.types import Index
from jaxcp._time.calendars import utc_offset
from jaxcp._time.spellings import as_times
from jaxcp._time.wrapped import is_wrapped

# Offsets from UTC that differ by no more than this are one zone's summer and winter.
_SUMMER_TIME = datetime.timedelta(hours=1)


def dates_of(name: str, index: Index) -> Index:
    """A history's index, unless it only numbers or names rows."""
    if index is None or isinstance(index, np.ndarray):
        return index
    if (times := as_times(name, index)) is None:
        return None
    # A file holds neither intervals nor Arrow's periods, so their starts stand for them.
    return times if is_instance(index[0], "pandas", "Interval") or is_wrapped(index) else index


def later_dates_of(name: str, index: Index, last: object) -> Index:
    """The same of a later piece, in the zone of the `last` date.

    A piece cannot show whether unnamed numbers are years or rows, so the history decides.
    """
    if is_instance(index, "pandas", "Index") and len(index) and index.dtype.kind in "iuf":
        continues = isinstance(last, numbers.Real)
        if continues and index[0] > last:
            return index
        if not continues and index.name is None:
            return None
    return in_zone(dates_of(name, index), last)


def in_zone(dates: Index, last: object) -> Index:
    """The same instants in the time zone of `last`, if both have one."""
    if dates is None or (offset := utc_offset(last)) is None:
        return dates
    zone = getattr(last, "tzinfo", None) or datetime.timezone(offset)
    if getattr(dates, "tz", None) is not None:
        return dates.tz_convert(zone)
    # Text and Python's dates have offsets alone, which show summer time as a fixed zone cannot.
    if (own := utc_offset(dates[0])) is None or abs(own - offset) <= _SUMMER_TIME:
        return dates
    instants = require("pandas", "labelled").to_datetime(list(dates), utc=True, format="mixed")
    return instants.tz_convert(zone).rename(dates.name)


def pooled(indexes: list[Index]) -> tuple[Index, np.ndarray, bool]:
    """All the series' dates in order, each one's places among them, and whether they are a grid.

    They are if no series repeats a date, and each step from one to the next is some series' own.
    """
    lengths = np.array([0 if index is None else len(index) for index in indexes])
    first, *others = (index for index in indexes if index is not None)
    if isinstance(first, np.ndarray):
        labels = times = np.concatenate([first, *others])
    else:
        labels = first.append(others)
        times = labels if (read := as_times("the dates", labels)) is None else read
        times = times.factorize(sort=True)[0]
    places = np.full((len(indexes), lengths.max()), -1)
    is_held = np.arange(lengths.max()) < lengths[:, None]
    _, firsts, places[is_held] = np.unique(times, return_index=True, return_inverse=True)
    steps, ends = np.diff(places)[is_held[:, 1:]], places[:, 1:][is_held[:, 1:]]
    is_grid = steps.all() and len(np.unique(ends[steps == 1])) == len(firsts) - 1
    return labels[firsts], places, bool(is_grid)


def _moments(labels: list[Any]) -> list[Any]:
    """Labels that compare in time's order. Text is read together: "2011-12" may be a water year."""
    if not (texts := [label for label in labels if isinstance(label, str)]):
        return labels
    times = as_times("the dates", require("pandas", "labelled").Index(texts))
    moments = dict(zip(texts, times, strict=True))
    return [moments[label] if isinstance(label, str) else label for label in labels]


def _latest_place(name: str, labels: list[Any]) -> int:
    """Of equal labels, the first."""
    try:
        return max(range(len(labels)), key=_moments(labels).__getitem__)
    except TypeError:
        raise ValueError(
            f"The dates of {name}, such as {labels[-1]!r}, cannot be compared with the monitor's "
            f"last, {labels[0]!r}; use the same kind, with or without a time zone."
        ) from None


def latest(name: str, labels: Iterable[Any]) -> Any:
    """The latest of the labels that are not None."""
    given = [label for label in labels if label is not None]
    return given[_latest_place(name, given)] if given else None


def check_follows(dates: Index, last: object) -> None:
    if last is not None and _latest_place("new", [last, dates[0]]) == 0:
        raise ValueError(
            f"new begins at {as_text(dates[0])}, but the monitor has seen up to {as_text(last)}; "
            "pass only later values."
        )
