"""The picture of a watched series."""

import itertools
from typing import Any

import numpy as np

from jaxcp._base.checks import check_integer
from jaxcp._base.extras import require
from jaxcp._base.labels import as_text
from jaxcp._base.types import Data
from jaxcp._families.monitor.api import monitor as start_monitor
from jaxcp._families.monitor.result import Monitor
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable

# Each point of the statistic's curve is an update.
_MOST_UPDATES = 300


def monitor(
    x: Data,
    watch: Monitor | None = None,
    *,
    history: int | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """A series with its history, its alarm and the change, above the monitor's statistic.

    A monitor keeps no values, so `x` is the whole series from the start of its history, and is
    replayed. `watch` is that series' monitor; without it, the first `history` values make one,
    with the `options` of `jaxcp.monitor`. By default those are a third of the series.

    Parameters
    ----------
    x : series
        One series, in any container.
    watch : Monitor, optional
        Its options and the length of its history are used.
    history : int, optional
        Without `watch`, how many values are history. The part that is watched from is shaded.
    ax : Axes or a pair of them, optional
        For the series alone, or for the statistic too.
    **options
        Without `watch`, those of `jaxcp.monitor`.

    Returns
    -------
    Axes or a pair of them

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.monitor([0] * 200 + [9] * 20, history=200)[0].get_title()
    'Alarm at 204: a shift of +9'
    """
    series = read("x", x, None)
    values = canvas.single_series(series)
    if watch is not None:
        watch = drawable(watch, Monitor)
        history, options = int(watch._calibration.history), watch._rules.options
    history = len(values) // 3 if history is None else check_integer("history", history, 1)
    if history >= len(values):
        raise ValueError(
            f"x has {len(values)} values; pass the history of {history} and those that followed."
        )
    dates = series.labels.time if isinstance(options.get("period"), str) else None
    data = values if dates is None else require("pandas", "labelled").Series(values, dates)
    rows = getattr(data, "iloc", data)
    stops = np.unique(np.linspace(history, len(values), _MOST_UPDATES).astype(int))
    replay, curve = drawable(start_monitor(rows[:history], **options), Monitor), [0.0]
    for start, stop in itertools.pairwise(stops):
        replay = replay.update(rows[start:stop])
        curve.append(float(replay.statistic))

    ax, (top, *bottom) = canvas.panels(ax, 2, (8, 5), nrows=2, sharex=True, height_ratios=(2, 1))
    times = draw_series(top, x, series)[1]
    used = times[replay.history_start], times[history - 1]
    top.axvspan(*used, color=canvas.BEFORE, alpha=0.12, lw=0, label="history")
    title = "No alarm"
    if replay.alarm:
        top.axvline(times[replay.location], color=canvas.CHANGE, linewidth=1, label="change")
        top.axvline(times[replay.alarm_at], color=canvas.AFTER, linewidth=1.5, label="alarm")
        title = (
            f"Alarm at {as_text(series.labels.at(replay.alarm_at))}: a shift of {replay.shift:+.3g}"
        )
    canvas.legend(top)
    canvas.annotate(top, title=title)
    for below in bottom:
        below.plot(canvas.time_axis(below, series)[stops - 1], curve, color=canvas.BEFORE, lw=1.2)
        below.axhline(1, color=canvas.AFTER, linestyle="--", linewidth=1)
        canvas.annotate(below, ylabel="statistic")
    return ax
