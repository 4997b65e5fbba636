"""From a history, in any container, to a state and a clock."""

from typing import Any

import numpy as np

from jaxcp._base.checks import sign_of
from jaxcp._base.tracing import is_traced
from jaxcp._engine.run import refuse_gaps, run
from jaxcp._engine.task import Task
from jaxcp._families.monitor.arrivals import places_among
from jaxcp._families.monitor.clock import Clock, dates_of, latest
from jaxcp._families.monitor.history import calibrate
from jaxcp._families.monitor.state import Rules, State
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Axis, Input
from jaxcp._inputs.seasons import Seasons, check_count, find_seasons, require_calendar


def _seasons(
    history: Input, rules: Rules, named: Seasons | None
) -> tuple[np.ndarray, int, Seasons | None]:
    """Each value's season, how many there are, and how to read them from later dates."""
    period, size = rules.period, history.length
    if period is None:
        return np.zeros(1), 1, None
    indexes = history.labels.calendars
    if not isinstance(period, str):
        for index in indexes:
            check_count("history", index, period)
        return np.arange(size) % period, period, None
    calendars = [require_calendar("history", index, period) for index in indexes]
    longest = max(calendars, key=lambda calendar: len(calendar.local))
    if named is None:
        if len(longest.local) < 2:
            raise ValueError(f'history is too short to show the seasons of period="{period}".')
        named = find_seasons("history", longest, period)
    rows = np.array([np.pad(named.of(each), (0, size - len(each.local))) for each in calendars])
    return rows if len(rows) > 1 else rows[0], len(named.centres), named


def begin(
    data: Any, axis: int | None, rules: Rules, named: Seasons | None = None
) -> tuple[State, Clock]:
    history = read("history", data, axis)
    if rules.nan_policy == "raise":
        refuse_gaps([history], is_traced(history.stored))
    seasons, count, named = _seasons(history, rules, named)
    state = run(
        Task(calibrate, "omit", relative=False, along_time=("seasons",), differentiable=False),
        [history],
        {"seasons": seasons, "given": np.asarray(history.each_length)[..., None]},
        season_count=count,
        alpha=rules.alpha,
        horizon=None if rules.horizon is None else float(rules.horizon),
        sides=1 if sign_of(rules.alternative) else 2,
        propagates=rules.nan_policy == "propagate",
    )
    last = latest("history", (dates_of("history", index) for index in history.labels.calendars))
    axes = history.batch_axes
    if not axes and history.labels.series is not None:
        axes = (Axis(None, history.labels.series),)
    clock = Clock(history.axis, axes, history.labels.name, named, last)
    if clock.names is not None:
        places_among(clock.names, clock.names, "history", complete=False)
    return state, clock
