"""Finding several changes in one series."""

from typing import Any, Literal

from jaxcp._base.checks import (
    NanPolicy,
    check_choice,
    check_flag,
    check_integer,
    check_nan_policy,
    check_number,
)
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.segments.result import Segmentation
from jaxcp._families.segments.statistic import find_changes
from jaxcp._inputs.containers import read

_MOST_CHANGES = 10_000


def segment(
    x: Any,
    *,
    alpha: float = 0.05,
    min_size: Literal["auto"] | int = "auto",
    max_changes: int = 10,
    trend: Literal["auto"] | bool = "auto",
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
    else:
        min_size = check_integer("min_size", min_size, 1)
    if isinstance(trend, str):
        check_choice("trend", trend, ("auto",), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    return run(
        Task(find_changes, check_nan_policy(nan_policy), width=8, differentiable=False),
        [read("x", x, axis)],
        alpha=check_number("alpha", alpha, 0, 1),
        min_size=min_size,
        trend=trend,
        max_changes=check_integer("max_changes", max_changes, 1, _MOST_CHANGES),
    )
