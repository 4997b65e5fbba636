"""Keeping a period that counts rows in step with the dates of a stream's pieces."""

from typing import NamedTuple

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Index, Values
from jaxcp._families.monitor.state import State
from jaxcp._inputs.seasons import skips_rows
from jaxcp._time.calendars import Calendar, seasonal_calendar_of


class Ticks(NamedTuple):
    """When some rows were taken: in months if they are `by_month`, and else in seconds."""

    times: np.ndarray
    by_month: bool


def _times(calendar: Calendar, by_month: bool) -> np.ndarray:
    return np.asarray(calendar.months if by_month else calendar.elapsed, float)


def _calendar(dates: Index, period: int, by_month: bool | None = None) -> Calendar | None:
    return seasonal_calendar_of("the data", dates, by_month) if period > 1 else None


def last_cycle(dates: Index, period: int | str | None) -> Ticks | None:
    """None without dates or a counted period."""
    if not isinstance(period, int) or (calendar := _calendar(dates, period)) is None:
        return None
    return Ticks(_times(calendar, calendar.is_by_month)[-period - 1 :], calendar.is_by_month)


def cycle_after(
    cycle: Ticks | None, dates: Index, places: Values, period: int | str | None
) -> Ticks | None:
    """The last cycle after new rows, which must leave none out. `places` picks each series' own."""
    if not isinstance(period, int):
        return None
    if places is not None:
        return [cycle_after(cycle, dates[own], None, period) for own in places][-1]
    if cycle is None:
        return last_cycle(dates, period)
    if (calendar := _calendar(dates, period, cycle.by_month)) is None:
        return None
    times = np.append(cycle.times, _times(calendar, cycle.by_month))
    steps = np.diff(times)[len(cycle.times) - 1 :]
    if skips_rows(times, period, first=len(cycle.times) - 1):
        usual = np.resize(np.diff(cycle.times) if len(cycle.times) > 1 else steps.min(), len(steps))
        raise ValueError(
            f"The rows of new lose step with the earlier ones at "
            f"{as_text(dates[np.abs(steps - usual).argmax()])}, so period={period} loses track of "
            'the season; put absent rows back as NaN, or watch with period="year", "week" or "day".'
        )
    return Ticks(times[-period - 1 :], cycle.by_month)


def rows_behind(cycle: Ticks, end: float) -> int:
    """How many rows a series that ends at this time lacks, but for whole cycles."""
    span = cycle.times[-1] - cycle.times[0]
    if span <= 0:
        return 0
    place = np.abs(cycle.times - cycle.times[0] - (end - cycle.times[0]) % span).argmin()
    return len(cycle.times) - 1 - int(place)


def moved_on(state: State, rows: Values) -> State:
    """With each series' seasons as they fall after so many rows that it never saw."""
    if not np.any(rows):
        return state
    calibration = state.calibration
    count = calibration.seasons.shape[-1]
    order = np.broadcast_to(np.add.outer(rows, np.arange(count)) % count, calibration.seasons.shape)
    seasons, spreads = (
        np.take_along_axis(x, order, -1) for x in (calibration.seasons, calibration.spreads)
    )
    return state._replace(calibration=calibration._replace(seasons=seasons, spreads=spreads))
