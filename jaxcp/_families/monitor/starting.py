"""From a history, in any container, to a state and a clock."""

import dataclasses

import numpy as np

from jaxcp._base.checks import sign_of
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Index, Values
from jaxcp._engine.run import refuse_gaps, run
from jaxcp._engine.task import Task
from jaxcp._families.monitor.clock import Clock
from jaxcp._families.monitor.counting import last_cycle, moved_on, rows_behind
from jaxcp._families.monitor.dates import dates_of, in_zone, latest, pooled
from jaxcp._families.monitor.history import calibrate
from jaxcp._families.monitor.matching import names_in, places_among
from jaxcp._families.monitor.state import Rules, State
from jaxcp._families.monitor.weekends import warn_of_weekends, weekly_pvalues
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Axis, Input
from jaxcp._inputs.seasons import Seasons, check_count, find_seasons, require_calendar
from jaxcp._time.calendars import DAY, calendar_of


def _seasons(
    history: Input, indexes: list[Index], period: int | str | None, named: Seasons | None
) -> tuple[np.ndarray, int, Seasons | None]:
    """Each value's season, how many there are, and how to read them from later dates."""
    size = history.length
    if period is None:
        return np.zeros(1), 1, None
    if not isinstance(period, str):
        for index in indexes:
            check_count("history", index, period)
        # Seasons past the history's end hold nothing, and one is enough to show that.
        return np.arange(size) % period, min(period, size + 1), None
    # A series without any row, such as an empty group, is too short and no error.
    lengths = np.broadcast_to(history.each_length, len(indexes)) if len(indexes) > 1 else [size]
    calendars = [
        require_calendar("history", index, period) if length else None
        for index, length in zip(indexes, lengths, strict=True)
    ]
    if named is None:
        longest = calendars[np.argmax(lengths)]
        if longest is None or len(longest.local) < 2:
            raise ValueError(f'history is too short to show the seasons of period="{period}".')
        named = find_seasons("history", longest, period)
    rows = np.zeros((len(calendars), size), int)
    for row, calendar in zip(rows, calendars, strict=True):
        if calendar is not None:
            row[: len(calendar.local)] = named.of(calendar)
    return rows if len(rows) > 1 else rows[0], len(named.centres), named


def _check_weekends(
    history: Input, indexes: list[Index], seasons: Values, period: int | str | None
) -> None:
    """Where the period is a day, by name or by count."""
    if period is None or period in ("week", "year") or all(index is None for index in indexes):
        return
    values = np.asarray(history.values, float).reshape(len(indexes), -1, history.length)
    seasons, pvalues = np.broadcast_to(seasons, (len(indexes), history.length)), [np.empty(0)]
    for rows, index, own in zip(values, indexes, seasons, strict=True):
        calendar = calendar_of("history", index)
        if calendar is None or (n := len(calendar.local)) < 2 or not rows.size:
            continue
        if isinstance(period, str) or period * calendar.step == DAY:
            pvalues.append(weekly_pvalues(rows[:, :n], calendar, own[:n]))
    warn_of_weekends(np.concatenate(pvalues), period)


def _in_step(
    state: State, clock: Clock, dates: list[Index], period: int | str | None
) -> tuple[State, Clock]:
    """Under a counted period, series that end early have their next row at the others' next."""
    cycles = [last_cycle(each, period) for each in dates]
    known = [cycle for cycle in cycles if cycle is not None]
    if not (known and isinstance(period, int)):
        return state, clock
    whole = [each for each in known if len(each.times) > period] or known
    cycle = max(whole, key=lambda each: each.times[-1])
    behind = [0 if each is None else rows_behind(cycle, each.times[-1]) for each in cycles]
    state = moved_on(state, np.array(behind)) if len(cycles) > 1 else state
    return state, dataclasses.replace(clock, cycle=cycle)


def begin(
    data: Data, axis: int | None, rules: Rules, named: Seasons | None = None, last: object = None
) -> tuple[State, Clock]:
    """A monitor that is restarted gives its seasons, and its `last` date for the time zone."""
    history = read("history", data, axis)
    if rules.nan_policy == "raise":
        refuse_gaps([history], is_traced(history.stored))
    dates = [dates_of("history", index) for index in history.labels.calendars]
    if last is None:
        last = next((each[-1] for each in dates if each is not None), None)
    dates = [in_zone(each, last) for each in dates]
    seasons, count, named = _seasons(history, dates, rules.period, named)
    if (seasons < 0).any():
        # The monitor's seasons came from another history, which lacked these.
        history = dataclasses.replace(history, values=np.where(seasons < 0, np.nan, history.values))
    _check_weekends(history, dates, seasons, rules.period)
    state = run(
        Task(calibrate, "omit", relative=False, along_time=("seasons",), differentiable=False),
        [history],
        {"seasons": seasons, "given": np.asarray(history.each_length)[..., None]},
        season_count=count,
        alpha=rules.alpha,
        # As floats, these options share one program.
        horizon=float(rules.horizon or 0),
        sides=1.0 if sign_of(rules.alternative) else 2.0,
        propagates=float(rules.nan_policy == "propagate"),
        min_shift=0.0 if rules.is_relative else rules.min_shift,
        min_share=rules.min_shift if rules.is_relative else 0.0,
    )
    axes = history.batch_axes
    if not axes and history.labels.series is not None:
        axes = (Axis(None, history.labels.series),)
    elif not axes and len(history.batch_shape) == 1 and (names := names_in(data)):
        axes = (Axis(None, names),)
    ends = [each[-1] for each in dates if each is not None]
    clock = Clock(
        history.axis,
        axes,
        history.labels.name,
        named,
        latest("history", ends),
        ({},) * (1 if len(ends) < 2 or pooled(dates)[2] else len(dates)),
        dimension=getattr(history.labels.time, "name", None),
    )
    if clock.names is not None:
        places_among(clock.names, clock.names, "history", complete=False)
    return _in_step(state, clock, dates, rules.period)
