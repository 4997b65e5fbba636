"""Finding several changes in one series."""

from typing import Any

from jaxcp._base.checks import NanPolicy, check_integer, check_nan_policy, check_number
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
    min_size: int = 10,
    max_changes: int = 10,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Segmentation:
    """Find the number, places and sizes of the level shifts in a dependent series.

    Between the shifts, the noise must be stationary with short memory. It may be heavy-tailed.

    Parameters
    ----------
    x, axis, nan_policy
        As in `hodges_lehmann_test`.
    alpha : float
        Bounds the chance of reporting any change in a series that has none.
    min_size : int
        The fewest observations in a part.
    max_changes : int
        The most changes to report. A series that reaches it keeps its strongest, and is flagged
        `MAX_CHANGES`.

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
    return run(
        Task(find_changes, check_nan_policy(nan_policy), width=8, differentiable=False),
        [read("x", x, axis)],
        alpha=check_number("alpha", alpha, 0, 1),
        min_size=check_integer("min_size", min_size, 1),
        max_changes=check_integer("max_changes", max_changes, 1, _MOST_CHANGES),
    )
