"""Which season each value belongs to: by counting rows, or by the calendar."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcp._base.checks import check_choice, check_integer
from jaxcp._base.types import Index, Values
from jaxcp._base.warnings import warn
from jaxcp._inputs.input import Input
from jaxcp._inputs.times import for_each_series
from jaxcp._time.calendars import DAY, Calendar, seasonal_calendar_of
from jaxcp._time.spacing import numbers_of

Period = int | Literal["year", "month", "week", "day"]
NAMED_PERIODS = ("year", "month", "week", "day")

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
# So many days are counted from a month's end, when bills fall due and books are closed.
_LAST_DAYS = 3


def check_period(period: Period, names: tuple[str, ...] = NAMED_PERIODS) -> Period:
    if isinstance(period, str):
        check_choice("period", period, names, or_else="a number of rows")
        return period
    return check_integer("period", period, 1)


def check_periods(period: Period | Sequence[Period] | None) -> tuple[Period, ...]:
    listed: Any = period if isinstance(period, list | tuple) else [period] * (period is not None)
    return tuple(dict.fromkeys(map(check_period, listed)))


def _cycle(period: str, calendar: Calendar) -> int:
    """In seconds. A leap day shares the season of the day before, so years have 365 days."""
    year = min(int(calendar.year_days), 365)
    return DAY * {"day": 1, "week": 7, "month": 30 if year == 360 else 31, "year": year}[period]


def _phases(period: str, calendar: Calendar, by_month: bool) -> np.ndarray:
    """Seconds into the cycle."""
    cycle, month = _cycle(period, calendar), calendar.months % 12
    if period == "month":
        left = calendar.month_days - calendar.day_of_month
        day = np.where(left <= _LAST_DAYS, cycle // DAY - left, calendar.day_of_month)
        return day * DAY + calendar.local % DAY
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
    """A named period, divided up. A date belongs to the season whose centre is near, or to -1."""

    period: str
    by_month: bool
    centres: np.ndarray  # Seconds into the cycle, in increasing order.

    def of(self, calendar: Calendar) -> np.ndarray:
        phases = _phases(self.period, calendar, self.by_month)
        cycle, centres = _cycle(self.period, calendar), self.centres
        around = np.concatenate([centres[-1:] - cycle, centres, centres[:1] + cycle])
        nearest = np.searchsorted((around[1:] + around[:-1]) / 2, phases)
        # Halfway between two seasons is half a step away, and one that was never seen a whole step.
        step = np.quantile(np.diff(around[1:]), 0.5, method="lower")
        is_seen = np.abs(phases - around[nearest]) < 0.75 * step
        return np.where(is_seen, (nearest - 1) % len(centres), -1)


def require_calendar(
    name: str, index: Index, period: str, by_month: bool | None = None
) -> Calendar:
    if (calendar := seasonal_calendar_of(name, index, by_month)) is None:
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


def skips_rows(times: np.ndarray, period: int, first: int = 0) -> bool:
    """Whether rows are absent, or the step changes, after the time at position `first`."""
    steps, spans = np.diff(times), times[period:] - times[:-period]
    later = steps[first:]
    is_uneven = later.max() > 1.5 * steps.min() or steps.max() > 1.5 * later.min()
    # Working days are uneven, but by a pattern that repeats each period.
    return bool(is_uneven and len(spans) > 1 and np.ptp(spans) > steps.min() / 2)


def check_count(name: str, index: Index, period: int) -> None:
    """Refuse absent or repeated times, and warn of dates that the count drifts through."""
    if index is None or len(index) < period + 2 or period == 1:
        return
    calendar, numbers = seasonal_calendar_of(name, index), numbers_of(index)
    if calendar is not None:
        clock = calendar.months if calendar.is_by_month else calendar.since_first
    elif numbers is not None or index.dtype.kind in "iu":
        clock = np.asarray(index if numbers is None else numbers, float)
    else:
        return
    steps, spans = np.diff(clock), clock[period:] - clock[:-period]
    if calendar is None and numbers is None:
        # Row numbers skip where gaps were dropped, but also where other series' rows were.
        if steps.min() == 1 and skips_rows(clock, period):
            warn(
                f"The row numbers of {name} skip after {index[steps.argmax()]}. If times are "
                f"absent, put them back as NaN for period={period}; if not, reset the index."
            )
    elif not steps.all() or skips_rows(clock, period):
        problem, fix = f"skips times after {index[steps.argmax()]}", "put absent rows back as NaN"
        if not steps.all():
            problem, fix = f"repeats {index[steps.argmin()]}", "take the median at each time"
        elif calendar and not calendar.names_months:
            # Where the dates lie on no grid, putting them on one would drop samples.
            fix *= not (calendar.is_by_month or (steps % steps.min()).any())
        fixes = filter(None, ['pass period="year", "week" or "day"' * bool(calendar), fix])
        raise ValueError(
            f"The index of {name} {problem}, so counting rows loses track of the season; "
            f"{', or '.join(fixes)}."
        )
    if calendar is None or calendar.is_by_month:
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


def _nowhere(length: int) -> Placed:
    return Placed(np.full(length, -1), np.zeros(length), np.zeros(length))


def _place_by_calendar(name: str, calendar: Calendar, period: str) -> Placed:
    named, cycle = find_seasons(name, calendar, period), _cycle(period, calendar)
    if np.ptp(calendar.local) + 1.5 * calendar.step < cycle:
        return _nowhere(len(calendar.local))
    seasons = named.of(calendar)
    times = calendar.months / 12 if calendar.names_months else calendar.elapsed / cycle
    if period == "month":
        times = calendar.months + _phases(period, calendar, False) / cycle
    return Placed(seasons, named.centres[seasons] / cycle, times - times[0])


def _place(name: str, index: Index, length: int, period: Period) -> Placed:
    if isinstance(period, str):
        if length < 2:
            return _nowhere(length)
        return _place_by_calendar(name, require_calendar(name, index, period), period)
    check_count(name, index, period)
    rows = np.arange(length)
    seasons = rows % period
    return (
        Placed(seasons, seasons / period, rows / period) if length >= period else _nowhere(length)
    )


def _for_batch(series: Input, each: list[Placed]) -> dict[str, Values]:
    fields = zip(Placed._fields, zip(*each, strict=True), strict=True)
    return {name: for_each_series(series, list(rows)) for name, rows in fields}


def placed_series(series: Input, period: Period) -> dict[str, Values]:
    """The fields of `Placed`, for all series of a batch."""
    indexes = series.labels.calendars
    if series.lengths is None:
        each = [_place(series.name, indexes[0], series.length, period)]
        if each[0].seasons[0] < 0:
            raise ValueError(
                f"period={period!r} is longer than the series, of {series.length}; check axis."
            )
        return each[0]._asdict()
    if len(indexes) == 1 and indexes[0] is not None:
        each = [_place(series.name, indexes[0], series.length, period)] * len(series.lengths)
    else:
        parts = zip(
            indexes if len(indexes) > 1 else [None] * len(series.lengths),
            series.lengths,
            strict=True,
        )
        each = [_place(series.name, index, length, period) for index, length in parts]
    if short := sum((placed.seasons[:1] < 0).sum() for placed in each):
        warn(f"{short:,} series of {series.name} are shorter than period={period!r}, and are NaN.")
    return _for_batch(series, each)


def calendar_cycles(series: Input, fewest: int) -> list[dict[str, Values]]:
    """As `placed_series`, for each named period, where some series shows so many of them."""
    indexes = series.labels.calendars
    calendars = [seasonal_calendar_of(series.name, index) for index in indexes]
    lengths = (
        np.broadcast_to(series.each_length, len(indexes)) if len(indexes) > 1 else [series.length]
    )
    found = []
    for period in reversed(NAMED_PERIODS):
        shown = [
            each is not None
            and 2 * each.step
            <= _cycle(period, each)
            <= (np.ptp(each.local) + 1.5 * each.step) / fewest
            for each in calendars
        ]
        if any(shown):
            rows = [
                _place_by_calendar(series.name, each, period) if each and is_shown else _nowhere(n)
                for each, is_shown, n in zip(calendars, shown, lengths, strict=True)
            ]
            found.append(_for_batch(series, rows))
    return found
