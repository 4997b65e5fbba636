"""The pictures of a regression's changes."""

from typing import TYPE_CHECKING

import numpy as np

from jaxcp._base.types import Data
from jaxcp._families.breaks.api import read_tables, segment_regression
from jaxcp._families.breaks.result import RegressionSegmentation
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable, mark_dates, parts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def regression_segments(
    y: Data,
    x: Data | None,
    result: RegressionSegmentation | None = None,
    *,
    fixed: Data | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The response with the fit in each part, and the 95% interval for each date.

    Parameters
    ----------
    y, x, fixed : array_like
        One response and its covariates, as `segment_regression` took them.
    result : RegressionSegmentation, optional
        By default from `segment_regression`, with gaps omitted.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.regression_segments(jaxcp.datasets.nile(), None).get_title()
    '1 change'
    """
    series = read("y", y, None)
    ones = np.ones_like(canvas.single_series(series))
    if result is None:
        result = segment_regression(y, x, fixed=fixed, nan_policy="omit")
    found, tables = drawable(result, RegressionSegmentation), read_tables(series, x=x, fixed=fixed)
    design = np.column_stack([ones, *map(canvas.single_series, tables)])
    if design.shape[1] != len(found.names):
        raise ValueError(f"result has the coefficients {found.names}; pass its own x and fixed.")
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    times = draw_series(panel, y, series)[1]
    for j, (part, colour) in enumerate(
        parts_of(len(ones), found.locations[: found.count].tolist())
    ):
        panel.plot(times[part], design[part] @ np.nan_to_num(found.coefficients[j]), color=colour)
    mark_dates(panel, times, found)
    return ax


def coefficients(result: RegressionSegmentation, *, ax: "Axes | None" = None) -> "Axes":
    """Each coefficient over time, with a band of 1.96 standard errors.

    Parameters
    ----------
    result : RegressionSegmentation
        Of one series.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        Where to draw the first so many coefficients; by default each has a panel of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.coefficients(jaxcp.segment_regression(jaxcp.datasets.nile(), None)).get_ylabel()
    'intercept'
    """
    found = drawable(result, RegressionSegmentation)
    count, (first, last) = len(found.names), found._span
    ax, panels = canvas.panels(ax, count, (8, 1 + 1.3 * count), nrows=count, sharex=True)
    parts = parts_of(last + 1, found.locations[: found.count].tolist())
    for k, panel in enumerate(panels):
        times = canvas.time_axis(panel, Input("y", np.empty(last + 1), found._labels))
        for j, (part, colour) in enumerate(parts):
            ends = times[[max(part.start, first), min(part.stop, last)]]
            value, margin = found.coefficients[j, k], 1.96 * found.standard_errors[j, k]
            panel.plot(ends, [value, value], color=colour, lw=2.2)
            panel.fill_between(ends, value - margin, value + margin, color=colour, alpha=0.25, lw=0)
        canvas.annotate(panel, ylabel=found.names[k])
    mark_dates(panels[0], times, found)
    return ax
