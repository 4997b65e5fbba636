"""Which season each value belongs to: by counting rows, or by the calendar."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcp._base.checks import check_choice, check_integer
from jaxcp._base.warnings import warn
from jaxcp._inputs.calendars import DAY, Calendar, seasonal_calendar_of

Period = int | Literal["year", "week", "day"]

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def check_period(period: Any) -> Any:
    if isinstance(period, str):
        check_choice("period", period, ("year", "week", "day"), or_else="a number of rows")
        return period
    return check_integer("period", period, 1)


def _cycle(period: str, calendar: Calendar) -> int:
    """In seconds. A leap day shares the season of the day before, so years have 365 days."""
    return DAY * {"day": 1, "week": 7, "year": min(int(calendar.year_days), 365)}[period]


def _phases(period: str, calendar: Calendar, by_month: bool) -> np.ndarray:
    """Seconds into the cycle."""
    cycle, month = _cycle(period, calendar), calendar.months % 12
    if period != "year":
        return calendar.local % cycle
    if by_month:
        return month * (cycle / 12)
    if calendar.year_days == 360:
        day = 30 * month + calendar.day_of_month
    else:
        day = _MONTH_STARTS[month] + calendar.day_of_month
        day -= (month == 1) & (calendar.day_of_month == 28)
    return day * DAY + calendar.local % DAY


class Seasons(NamedTuple):
    """A named period, divided up. A date belongs to the season whose centre is nearest."""

    period: str
    by_month: bool
    centres: np.ndarray  # Seconds into the cycle, in increasing order.

    def of(self, calendar: Calendar) -> np.ndarray:
        phases = _phases(self.period, calendar, self.by_month)
        cycle, centres = _cycle(self.period, calendar), self.centres
        around = np.concatenate([centres[-1:] - cycle, centres, centres[:1] + cycle])
        return (np.searchsorted((around[1:] + around[:-1]) / 2, phases) - 1) % len(centres)


def require_calendar(name: str, index: Any, period: str) -> Calendar:
    if (calendar := seasonal_calendar_of(name, index)) is None:
        raise ValueError(
            f'period="{period}" is read from dates, and {name} has none; give it an index of '
            "dates, or pass the period as a number of rows."
        )
    return calendar


def find_seasons(name: str, calendar: Calendar, period: str) -> Seasons:
    """As many seasons as there are steps in a cycle."""
    cycle, by_month = _cycle(period, calendar), calendar.is_by_month
    count = round(cycle / calendar.step)
    if count < 2:
        raise ValueError(
            f'period="{period}" needs several values a {period}, and those of {name} are '
            f"{calendar.step / DAY:.3g} days apart; use a longer period."
        )
    phases = _phases(period, calendar, by_month)
    centres = np.unique(phases)
    around = np.diff(centres, append=centres[0] + cycle)
    if around.min() < calendar.step / 2:
        # The dates do not recur, as weeks do not in a year, so share them out round their mean.
        count = min(count, len(phases))
        width = cycle / count
        offset = np.angle(np.exp(2j * np.pi * phases / width).sum()) / (2 * np.pi) % 1
        centres = width * (offset + np.arange(count))
    return Seasons(period, by_month, centres)


def check_count(name: str, index: Any, period: int) -> None:
    """Refuse dates with absent rows, and warn of dates that the count drifts through."""
    calendar = seasonal_calendar_of(name, index)
    if calendar is None or len(index) < period + 2 or period == 1:
        return
    clock = calendar.months if calendar.is_by_month else calendar.elapsed
    steps, spans = np.diff(clock), clock[period:] - clock[:-period]
    # Working days are uneven, but by a pattern that repeats each period.
    if steps.max() > 1.5 * steps.min() and np.ptp(spans) > steps.min() / 2:
        # Where the dates lie on no grid, putting them on one would drop samples.
        is_on_grid = calendar.names_months or not (
            calendar.is_by_month or (steps % steps.min()).any()
        )
        raise ValueError(
            f"The index of {name} skips times after {index[steps.argmax()]}, so counting rows "
            'loses track of the season; pass period="year", "week" or "day"'
            + ", or put the absent rows back as NaN" * is_on_grid
            + "."
        )
    if calendar.is_by_month:
        return
    for named in ("day", "week", "year"):
        cycle, phases = _cycle(named, calendar), _phases(named, calendar, False)
        if abs(np.median(spans) / cycle - 1) < 0.03:
            drift = (phases - phases[np.arange(len(phases)) % period] + cycle / 2) % cycle
            if np.abs(drift - cycle / 2).max() >= min(calendar.step / 2, DAY) * (1 - 1e-9):
                warn(
                    f"period={period} counts rows, which drift against the dates of {name} with "
                    f'leap days or summer time; pass period="{named}".'
                )


class Placed(NamedTuple):
    """Where each value lies in the cycles."""

    seasons: np.ndarray  # From 0. All are -1 in a series that is shorter than its period.
    phases: np.ndarray  # Of each value's season, as a share of the cycle.
    cycles: np.ndarray  # Since the first value.


def place_in_cycles(name: str, index: Any, length: int, period: Any) -> Placed:
    too_short = Placed(np.full(length, -1), np.zeros(length), np.zeros(length))
    if not isinstance(period, str):
        check_count(name, index, period)
        rows = np.arange(length)
        return (
            Placed(rows % period, rows % period / period, rows / period)
            if length >= period
            else too_short
        )
    if length < 2:
        return too_short
    calendar = require_calendar(name, index, period)
    named, cycle = find_seasons(name, calendar, period), _cycle(period, calendar)
    if np.ptp(calendar.local) + 1.5 * calendar.step < cycle:
        return too_short
    seasons = named.of(calendar)
    if calendar.names_months:
        return Placed(
            seasons, named.centres[seasons] / cycle, (calendar.months - calendar.months[0]) / 12
        )
    return Placed(
        seasons, named.centres[seasons] / cycle, (calendar.elapsed - calendar.elapsed[0]) / cycle
    )
