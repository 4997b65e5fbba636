"""The picture of a change in a regression."""

from typing import Any

import numpy as np

from jaxcp._base.extras import is_table
from jaxcp._base.types import Data
from jaxcp._families.regression.api import regression_change_test, regression_process
from jaxcp._families.regression.result import RegressionResult
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_process, drawable


def regression(
    y: Data,
    x: Data,
    result: RegressionResult | None = None,
    *,
    covariate: int = 0,
    alpha: float = 0.05,
    ax: Any = None,
    **options: Any,
) -> Any:
    """y against one covariate before and after the change, beside the process.

    Parameters
    ----------
    y, x : array_like
        One response and its covariates.
    result : RegressionResult, optional
        By default from `regression_change_test`, with gaps omitted.
    covariate : int
        The column of x to draw.
    alpha : float
        The significance level of the critical line, which only the "sup" statistic has.
    ax : Axes or pair of Axes, optional
        Where to draw; by default on a new figure. One Axes gets the first panel alone.
    **options
        Those of `regression_process`. They must be the ones that `result` was made with.

    Returns
    -------
    Pair of Axes

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged(jaxcp.datasets.nile(), 1)
    >>> scatter, process = jaxcp.plot.regression(y, x)
    >>> scatter.get_title()
    'Change at 27 (1899), p = ...'
    """
    response = read("y", y, None)
    values, points = (
        canvas.single_series(response),
        canvas.single_series(covariates := read_covariates("x", x, response)),
    )
    if result is None:
        result = regression_change_test(y, x, nan_policy="omit", **options)
    result = drawable(result, RegressionResult)
    location = int(result.location)
    kept = np.flatnonzero(~np.isnan(values + points.sum(axis=1)))
    heights = regression_process(values[kept], points[kept], **options)
    if not np.isclose(heights[np.searchsorted(kept, location) - 1], heights.max(), rtol=1e-3):
        raise ValueError("The process does not peak at the result's location; pass its options.")

    ax, (left, *right) = canvas.panels(ax, 2, (10, 4), ncols=2)
    column = points[:, covariate]
    left.plot(column[:location], values[:location], "x", ms=4, color=canvas.BEFORE, label="before")
    left.plot(column[location:], values[location:], ".", color=canvas.AFTER, label="after")
    canvas.legend(left)
    name = str(covariates.labels.coordinates[covariate]) if is_table(x) else canvas.name_of(x, "x")
    title = f"Change at {result._at(location)}, p = {result.pvalue:.2g}"
    canvas.annotate(left, xlabel=name, ylabel=canvas.name_of(y, "y"), title=title)
    for panel in right:
        times = canvas.time_axis(panel, response)
        critical = result.critical_value(alpha) if result._is_height else None
        draw_process(panel, times[kept[1:]], heights, critical, alpha)
        panel.axvline(times[location], color=canvas.CHANGE, linewidth=1)
    return ax
