"""Finding several changes in one series."""

import dataclasses
from typing import Any, Literal

import numpy as np

from jaxcp._base.checks import (
    NanPolicy,
    check_choice,
    check_flag,
    check_integer,
    check_nan_policy,
    check_number,
)
from jaxcp._base.tracing import debugging_aside
from jaxcp._calibration.noise import AutomaticVariance, check_variance
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.segments.cycles import FEWEST_CYCLES
from jaxcp._families.segments.result import Segmentation
from jaxcp._families.segments.statistic import AUTO_SIZES, find_changes
from jaxcp._families.segments.tuning import Tuning
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.seasons import Period, calendar_cycles, check_period, placed_series
from jaxcp._inputs.times import timed

_MOST_CHANGES = 10_000
# Results are computed with room for one of these numbers of changes, so that they share a program.
_ROOMS = (128, 1024, _MOST_CHANGES)
_TUNING = Tuning()


def _calendar(series: Input, period: Any) -> dict[str, Any]:
    """Each value's season and time in each cycle that the calendar or `period` names."""
    if period is None:
        return {}
    if period == "auto":
        cycles = calendar_cycles(series, FEWEST_CYCLES)
    else:
        cycles = [placed_series(series, check_period(period))]
    return {
        f"{name}_{j}": each[name] for j, each in enumerate(cycles) for name in ("seasons", "cycles")
    }


def segment(
    x: Any,
    *,
    alpha: float = 0.05,
    min_size: Literal["auto"] | int = "auto",
    max_changes: int = 10,
    trend: Literal["auto"] | bool = "auto",
    variance: AutomaticVariance = "auto",
    period: Literal["auto"] | Period | None = "auto",
    times: Any = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Segmentation:
    """Find the number, places and sizes of the jumps and bends in a dependent series.

    A trend, seasons, spikes and wandering are no changes. The noise may be heavy-tailed.

    Parameters
    ----------
    x, axis, nan_policy
        As in `hodges_lehmann_test`.
    alpha : float
        Bounds the chance of reporting any change in stationary noise with short memory. On a
        trend, or near a random walk, it holds roughly.
    min_size : "auto" or int
        The fewest observations in a part: by default 5, and down to 3 in a short series.
    max_changes : int
        The most changes to report. A series that reaches it keeps its strongest, and is flagged
        `MAX_CHANGES`.
    trend : "auto" or bool
        Whether each part is a line or a level; "auto" chooses for each series.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> import jaxcp
    >>> found = jaxcp.segment(jaxcp.datasets.nile().values)
    >>> found.locations[: found.count]
    array([28])
    """
    if isinstance(min_size, str):
        check_choice("min_size", min_size, ("auto",), or_else="an integer")
    sizes = AUTO_SIZES if min_size == "auto" else [check_integer("min_size", min_size, 1)] * 2
    if isinstance(trend, str):
        check_choice("trend", trend, ("auto",), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    max_changes = check_integer("max_changes", max_changes, 1, _MOST_CHANGES)
    series = read("x", x, axis)
    calendar = _calendar(series, period)
    series, arguments = timed(series, times)
    found = run(
        Task(
            find_changes,
            check_nan_policy(nan_policy),
            width=2,
            along_time=tuple(calendar),
            differentiable=False,
        ),
        [series],
        arguments | calendar,
        alpha=check_number("alpha", alpha, 0, 1),
        sizes=np.array(sizes),
        kinds=np.array([trend is not True, trend is not False]),
        is_dependent=np.array(check_variance(variance) != "independent"),
        is_conservative=np.array(variance == "conservative"),
        max_changes=np.array(max_changes),
        room=next(room for room in _ROOMS if room >= max_changes),
        is_sought=period == "auto",
        tuning=_TUNING,
    )
    with debugging_aside():
        lengths = dict.fromkeys(("locations", "shifts", "pvalues"), max_changes)
        lengths |= dict.fromkeys(("levels", "slopes"), max_changes + 1)
        return dataclasses.replace(
            found, **{n: getattr(found, n)[..., :k].copy() for n, k in lengths.items()}
        )
