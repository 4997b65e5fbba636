"""The picture of one shift."""

from typing import Any

import numpy as np

from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.seasons.api import deseasonalize
from jaxcp._families.shift import processes
from jaxcp._families.shift.api import hodges_lehmann_test
from jaxcp._families.shift.contrasts import Cusum, HodgesLehmann, Wilcoxon
from jaxcp._families.shift.interval import location_interval
from jaxcp._families.shift.result import ShiftResult
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_levels, draw_process, drawable, headline, on_results_times

# A picture cannot show more splits, and each median of a long series is costly.
_MOST_SPLITS = 1500


def _shift_process(values: np.ndarray, test: str, peak: int) -> tuple[np.ndarray, np.ndarray]:
    """Splits, and the test's process at them."""
    splits = np.arange(1, len(values))
    if test != HodgesLehmann.title:
        return splits, getattr(processes, f"{test.lower()}_process")(values)
    splits = np.union1d(splits[:: -(-len(splits) // _MOST_SPLITS)], peak)
    return splits, run(
        Task(processes.hodges_lehmann_at, quadratic=True), [read("x", values, None)], {"at": splits}
    )


def _process_on_line(
    values: np.ndarray, steps: np.ndarray, test: str
) -> tuple[np.ndarray, np.ndarray]:
    splits = np.arange(1, np.isfinite(values).sum())
    splits = splits[:: -(-len(splits) // _MOST_SPLITS)]
    contrast = next(each for each in (HodgesLehmann, Wilcoxon, Cusum) if each.title == test)
    task = Task(processes.process_on_line, "omit", quadratic=True)
    return splits, run(
        task, [read("x", values, None)], {"at": splits, "times": steps}, contrast=contrast
    )


def shift(
    x: Data,
    result: ShiftResult | None = None,
    *,
    alpha: float = 0.05,
    level: float | None = 0.95,
    ax: Any = None,
) -> Any:
    """A series with its change and both levels or lines, above its process and critical line.

    Parameters
    ----------
    x : array_like
        One series.
    result : ShiftResult, optional
        From any shift test of x; by default `hodges_lehmann_test`, with gaps omitted. If it had a
        `period`, the anomalies are drawn.
    alpha : float
        The significance level of the critical line.
    level : float or None
        The confidence level of the shaded `location_interval`, or None for no interval.
    ax : Axes or pair of Axes, optional
        Where to draw; by default on a new figure. One Axes gets the first panel alone.

    Returns
    -------
    Pair of Axes

    Examples
    --------
    >>> import jaxcp
    >>> top, bottom = jaxcp.plot.shift(jaxcp.datasets.nile())
    >>> top.get_title()
    'Shift of -260 at 28 (1899), p = ...'
    """
    canvas.single_series(read("x", x, None))
    result = hodges_lehmann_test(x, nan_policy="omit") if result is None else result
    result = drawable(result, ShiftResult)
    x = x if result._period is None else deseasonalize(x, result._period)
    series = read("x", x, None)
    values = canvas.single_series(series)
    ax, (top, *bottom) = canvas.panels(ax, 2, (8, 5), nrows=2, sharex=True, height_ratios=(2, 1))
    location = int(result.location)
    trend, slope = result._fits_line, float(result.slope or 0)
    series, steps = on_results_times(series, result)
    line = slope * steps
    middle = np.nanmean if result._name == Cusum.title else np.nanmedian
    times = draw_levels(
        top, x, series, [location], lambda part: line[part] + middle((values - line)[part])
    )
    if level is not None:
        span = location_interval(values, level=level, trend=trend, times=steps, nan_policy="omit")
        if span.valid:
            label, ends = f"{100 * level:g}% interval for the change", times[[span.low, span.high]]
            top.axvspan(*ends, color=canvas.AFTER, alpha=0.2, lw=0, label=label)
            canvas.legend(top)
    headline(top, f"Shift of {result.shift:+.3g}", result)
    for below in bottom:
        kept = np.flatnonzero(~np.isnan(values))
        peak = int(np.searchsorted(kept, int(result.peak)))
        if trend:
            splits, process = _process_on_line(values, steps, result._name)
        else:
            splits, process = _shift_process(values[kept], result._name, peak)
        heights = result._sign * process if result._sign else np.abs(process)
        at = canvas.time_axis(below, series)[kept[splits]]
        draw_process(below, at, heights, result.critical_value(alpha), alpha)
    return ax
