"""When a series' labels say that its values were taken, and how many steps make a year."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxcp._base.types import Index
from jaxcp._time.calendars import DAY, Calendar, calendar_of
from jaxcp._time.spellings import as_times, holds_years

# Times this near to an even grid, in its steps, count as even: clocks and schedulers jitter.
_JITTER = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class GivenTimes:
    """Stands for an index where `times` overrode it. Only one series' own times are kept."""

    values: np.ndarray | None


class Timeline(NamedTuple):
    steps: np.ndarray | None = None  # Since the first time, in mean steps; None if they are even.
    steps_a_year: float = np.nan


def _timeline(times: np.ndarray, year: float) -> Timeline:
    elapsed = np.asarray(times - times[0], float)
    step = elapsed[-1] / max(np.count_nonzero(np.diff(elapsed)), 1) or 1
    is_even = np.abs(elapsed / step - np.arange(len(elapsed))).max() <= _JITTER
    return Timeline(None if is_even else elapsed / step, year / step)


def _of_calendar(calendar: Calendar) -> Timeline:
    if calendar.names_months:
        return _timeline(calendar.months, 12)
    # Days follow the wall clock through summer time, and hours do not.
    year = calendar.year_days * DAY
    offsets = calendar.local - calendar.elapsed
    by_the_wall = _timeline(calendar.since_first + np.round(offsets - offsets[0]), year)
    is_even = by_the_wall.steps is None and by_the_wall.steps_a_year > 0
    return by_the_wall if is_even else _timeline(calendar.since_first, year)


def numbers_of(index: Index) -> Index:
    """The times of an index, where they are plain numbers."""
    times = index if index is None or isinstance(index, np.ndarray) else as_times("x", index)
    return times if times is not None and times.dtype.kind in "iuf" else None


def timeline_of(index: Index) -> Timeline:
    if index is None or isinstance(index, GivenTimes) or len(index) < 2:
        return Timeline()
    if (calendar := calendar_of("x", index)) is not None:
        return _of_calendar(calendar)
    if (numbers := numbers_of(index)) is None:
        return Timeline()
    return _timeline(np.asarray(numbers), 1 if holds_years(numbers) else np.nan)
