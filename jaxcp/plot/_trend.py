"""The picture of a trend."""

from typing import Any

import numpy as np

from jaxcp._base.types import Data
from jaxcp._families.seasons.api import deseasonalize
from jaxcp._families.trend.api import trend_test
from jaxcp._families.trend.result import TrendResult
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable, on_results_times, without_long_gaps


def trend(
    x: Data, result: TrendResult | None = None, *, level: float | None = 0.95, ax: Any = None
) -> Any:
    """A series with its Theil-Sen line.

    Parameters
    ----------
    x : array_like
        One series.
    result : TrendResult, optional
        By default from `trend_test`, with gaps omitted. With a `period`, anomalies are drawn.
    level : float or None
        The confidence level of the slope's interval, or None for no interval. Lines with those
        slopes, through the middle of the series, are shaded.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.trend(jaxcp.datasets.nile()).get_title()
    'Trend of -26 per decade, p = ...'
    """
    canvas.single_series(read("x", x, None))
    result = drawable(trend_test(x, nan_policy="omit") if result is None else result, TrendResult)
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    x = x if result._period is None else deseasonalize(x, result._period)
    series, steps = on_results_times(read("x", x, None), result)
    values, times = draw_series(panel, x, series)
    line = result.intercept + result.slope * steps
    panel.plot(*without_long_gaps(times, values, line), color=canvas.AFTER, linewidth=2.2)
    if level is not None:
        tilts = np.subtract(result.confidence_interval(level), result.slope)
        edges = line + np.outer(tilts, steps - np.median(steps[~np.isnan(values)]))
        places, (low, high) = without_long_gaps(times, values, edges)
        label = f"{100 * level:g}% interval for the slope"
        panel.fill_between(places, low, high, color=canvas.AFTER, alpha=0.2, lw=0, label=label)
        canvas.legend(panel)
    canvas.annotate(panel, title=f"Trend of {result._slope_text()}, p = {result.pvalue:.2g}")
    return ax
