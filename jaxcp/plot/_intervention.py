"""The pictures of an event's effect."""

from typing import Any

import numpy as np

from jaxcp._base.labels import Labels
from jaxcp._base.types import Data
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._time.spacing import GivenTimes
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable, headline, mark_changes, on_results_times

_MOST_MARKS = 12


def _of_step(result: InterventionResult, elapsed: np.ndarray, level: float) -> list[np.ndarray]:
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


def _in_force(result: InterventionResult) -> np.ndarray:
    """The affected times, with the gaps among them and the rollout before them."""
    rows = np.arange(len(result.affected))
    last_known = np.maximum.accumulate(np.where(np.isfinite(result.effects), rows, 0))
    is_rollout = (rows >= result.location) & (rows < result.affected.argmax())
    return result.affected[last_known] | is_rollout


def _shade(
    ax: Any,
    times: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    where: np.ndarray,
    label: str,
    colour: str = canvas.BEFORE,
) -> None:
    # One time alone makes no area.
    width = 0 if (where[1:] & where[:-1]).any() else 6
    ax.fill_between(times, low, high, where, color=colour, alpha=0.2, lw=width, label=label)


def _mark(ax: Any, times: np.ndarray, is_on: np.ndarray) -> None:
    """Where the event starts and ends, unless it does so too often."""
    edges = np.flatnonzero(np.diff(is_on)) + 1
    mark_changes(ax, times, edges.tolist() if len(edges) <= _MOST_MARKS else [])


def _rounded(value: float) -> str:
    return f"{float(f'{value:.4g}'):+,.15g}"


def intervention(
    y: Data, result: InterventionResult, *, level: float = 0.95, ax: Any = None
) -> Any:
    """A series with its event, and what it would have been without that.

    Parameters
    ----------
    y : array_like
        One series.
    result : InterventionResult
        From `intervention_effect` of y.
    level : float
        The confidence level of the band around the counterfactual, within which each value would
        have stayed. Where a step was fitted, that is drawn too, and the band is as wide as its
        interval.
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
    start, without, is_log = int(result.location), result.counterfactual, result._scale == "logs"
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    times = draw_series(panel, y, series)[1]
    panel.plot(times, without, color=canvas.BEFORE, linewidth=1.6, label="without the event")
    is_shown = _in_force(result)
    if has_step := result.is_step and result._scale != "counts":
        effect, half = _of_step(result, np.maximum(steps - steps[start], 0), level)
        moves = np.stack([-half, half, effect])
    else:
        moves = result.effects - np.stack(result.band(level)[::-1])
    low, high, *fit = without * np.exp(moves) if is_log else without + moves
    _shade(panel, times, low, high, is_shown, f"its {100 * level:g}% band")
    if has_step:
        dot = {"marker": "o"} if is_shown.sum() == 1 else {}
        fitted = np.where(is_shown, fit[0], np.nan)
        panel.plot(times, fitted, color=canvas.AFTER, linewidth=1.6, label="with it", **dot)
    _mark(panel, times, is_shown)
    canvas.legend(panel)
    size = f"{result.mean_effect:+.3g}" if result._scale == "values" else f"{result.percent:+.3g}%"
    headline(panel, f"Effect of {size}", result)
    return ax


def effects(result: InterventionResult, *, level: float = 0.95, ax: Any = None) -> Any:
    """An event's effect at each time, and below that their running sum.

    Parameters
    ----------
    result : InterventionResult
        Of one series.
    level : float
        The confidence level of the band for each time, and of the bar for the total.
    ax : Axes or a pair of them, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Both, unless one was given.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.effects(jaxcp.intervention_effect(jaxcp.datasets.nile(), 1899))[1].get_title()
    'Total of -17,840 (95%: ...)'
    """
    result = drawable(result, InterventionResult)
    # Among series of unequal lengths, the result is as long as the longest.
    length = np.flatnonzero(np.isfinite(result._spreads))[-1] + 1
    given = result._labels.dates.values if isinstance(result._labels.dates, GivenTimes) else None
    labels = Labels(result._labels.time if given is None else given)
    series = Input("y", result.effects[:length], labels)
    ax, panels = canvas.panels(ax, 2, (8, 5), nrows=2, sharex=True)
    times, is_shown = canvas.time_axis(panels[0], series), _in_force(result)[:length]
    unit = ", in logs" * (result._scale == "logs")
    low, high = (end[:length] for end in result.band(level))
    panels[0].plot(times, series.values, color=canvas.AFTER, linewidth=1)
    _shade(panels[0], times, low, high, np.isfinite(low), f"{100 * level:g}% band", canvas.AFTER)
    canvas.annotate(panels[0], ylabel="effect" + unit)
    headline(panels[0], f"Mean effect of {result.mean_effect:+.3g}", result)
    for panel in panels[1:]:
        last = np.flatnonzero(result.affected)[-1]
        sums = np.cumsum(np.where(result.affected, result.effects, 0))[: last + 1]
        panel.plot(times[: last + 1], sums, color=canvas.AFTER, linewidth=1.6)
        total, ends = result.total_effect, result.confidence_interval(level, "total_effect")
        panel.plot(times[[last, last]], ends, color=canvas.AFTER, alpha=0.4, linewidth=6)
        texts = [_rounded(each) for each in (total, *ends)]
        title = "Total of {} ({:g}%: {} to {})".format(texts[0], 100 * level, *texts[1:])
        canvas.annotate(panel, ylabel="running sum" + unit, title=title)
    for panel in panels:
        panel.axhline(0, color=canvas.DATA, linewidth=0.8)
        _mark(panel, times, is_shown)
    return ax
