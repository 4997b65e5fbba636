"""The picture of an event's effect."""

from typing import Any

import numpy as np

from jaxcp._base.types import Data
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable, headline, mark_changes, on_results_times


def _effects(result: InterventionResult, elapsed: np.ndarray, level: float) -> list[np.ndarray]:
    """The effect at these times since the event, and half the width of its interval."""
    mean = np.ptp(result.confidence_interval(level)) / 2
    if result.slope_change is None:
        return [np.full(len(elapsed), each) for each in (result.shift, mean)]
    shift, slope = (
        np.ptp(result.confidence_interval(level, of)) / 2 for of in ("shift", "slope_change")
    )
    # A line's variance is a parabola in time, of which two points and the curvature are known.
    squares = shift**2 + (mean**2 - shift**2) * elapsed / result._mean_time
    squares += slope**2 * elapsed * (elapsed - result._mean_time)
    return [result.shift + result.slope_change * elapsed, np.sqrt(np.maximum(squares, 0))]


def intervention(
    y: Data, result: InterventionResult, *, level: float = 0.95, ax: Any = None
) -> Any:
    """A series with its event, its fit, and what it would have been without the event.

    Parameters
    ----------
    y : array_like
        One series.
    result : InterventionResult
        From `intervention_effect` of y.
    level : float
        The confidence level of the band around the counterfactual. Its width is that of the
        effect's interval, so the fit leaves the band where the effect is significant.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> nile = jaxcp.datasets.nile()
    >>> jaxcp.plot.intervention(nile, jaxcp.intervention_effect(nile, 1899)).get_title()
    'Effect of -2... at 28 (1899), p = ...'
    """
    series = read("y", y, None)
    canvas.single_series(series)
    result = drawable(result, InterventionResult)
    if len(result.counterfactual) != series.length:
        raise ValueError("result is of a series of another length; pass the series it came from.")
    series, steps = on_results_times(series, result)
    start, without = int(result.location), result.counterfactual
    effect, half = _effects(result, steps[start:] - steps[start], level)
    moves = np.stack([-half, half, effect])
    low, high, fit = without[start:] * np.exp(moves) if result._log else without[start:] + moves

    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    times = draw_series(panel, y, series)[1]
    # One value after the event makes no line, and no band.
    dot = {"marker": "o"} if len(fit) == 1 else {}
    panel.plot(times, without, color=canvas.BEFORE, linewidth=1.6, label="without the event")
    label = f"its {100 * level:g}% band"
    shade = {"color": canvas.BEFORE, "alpha": 0.2, "lw": 6 * len(dot), "label": label}
    panel.fill_between(times[start:], low, high, **shade)
    panel.plot(times[start:], fit, color=canvas.AFTER, linewidth=1.6, label="with it", **dot)
    mark_changes(panel, times, [start])
    canvas.legend(panel)
    size = f"{result.percent:+.3g}%" if result._log else f"{result.mean_effect:+.3g}"
    headline(panel, f"Effect of {size}", result)
    return ax
