"""Pictures of changes in one series."""

import itertools
from typing import Any, TypeVar

import numpy as np

from jaxcp._batch.containers import Input, read
from jaxcp._batch.covariates import read_covariates
from jaxcp._batch.extras import is_table
from jaxcp._batch.result import Result
from jaxcp._batch.run import run
from jaxcp._batch.status import Status
from jaxcp._batch.task import Task
from jaxcp._methods import processes
from jaxcp._methods.interval import location_interval
from jaxcp._methods.regression import regression_change_test, regression_process
from jaxcp._methods.regression_kernels import RegressionResult
from jaxcp._methods.segmentation import Segmentation, segment
from jaxcp._methods.shift import hodges_lehmann_test
from jaxcp._methods.shift_kernels import ShiftResult
from jaxcp.plot import _canvas as canvas

# A picture cannot show more splits, and each median of a long series is costly.
_MOST_SPLITS = 1500

R = TypeVar("R", bound=Result)


def _drawable(result: Any, kind: type[R]) -> R:
    if not isinstance(result, kind) or np.size(result.status) != 1:
        raise TypeError(f"result must be the {kind.__name__} of this one series.")
    result = result._squeezed()
    if not result.valid:
        cause = Status(result.status).name
        raise ValueError(f"There is nothing to draw, because the series is flagged {cause}.")
    return result


def _draw_levels(ax: Any, x: Any, series: Input, locations: list[int], level: Any) -> np.ndarray:
    values, times = canvas.single_series(series), canvas.time_axis(ax, series)
    if max(locations, default=0) >= len(values):
        raise ValueError("result has a change beyond the end of x; pass the series it came from.")
    ax.plot(times, values, color=canvas.DATA, linewidth=0.8)
    parts = itertools.pairwise([0, *locations, len(values)])
    for (start, stop), colour in zip(parts, itertools.cycle([canvas.BEFORE, canvas.AFTER])):
        ax.plot(times[[start, stop - 1]], [level(values[start:stop])] * 2, color=colour, lw=2.2)
    for location in locations:
        ax.axvline(times[location], color=canvas.CHANGE, linewidth=1)
    canvas.annotate(ax, ylabel=canvas.name_of(x, "value"))
    return times


def _draw_process(ax: Any, times: Any, heights: Any, critical: Any, alpha: float) -> None:
    ax.plot(times, heights, color=canvas.BEFORE, linewidth=1.2)
    if critical is not None:
        label = f"critical value at {100 * alpha:g}%"
        ax.axhline(float(critical), color=canvas.AFTER, linestyle="--", linewidth=1, label=label)
        canvas.legend(ax)
    # Leave room for the legend.
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    canvas.annotate(ax, ylabel="absolute process")


def _shift_process(values: np.ndarray, test: str, peak: int) -> tuple[np.ndarray, np.ndarray]:
    """Splits, and the test's process at them."""
    splits = np.arange(1, len(values))
    if test != "hodges_lehmann":
        return splits, getattr(processes, f"{test}_process")(values)
    splits = np.union1d(splits[:: -(-len(splits) // _MOST_SPLITS)], peak)
    return splits, run(Task(processes.hodges_lehmann_at), [read("x", values, None)], {"at": splits})


def shift(
    x: Any,
    result: ShiftResult | None = None,
    *,
    alpha: float = 0.05,
    level: float | None = 0.95,
    ax: Any = None,
) -> Any:
    """A series with its change and both levels, above its process and critical line.

    `result` comes from any shift test of `x`; by default, the Hodges-Lehmann test with gaps
    omitted. `level` is that of the shaded interval for the location, or None for no interval.
    """
    series = read("x", x, None)
    values = canvas.single_series(series)
    result = hodges_lehmann_test(x, nan_policy="omit") if result is None else result
    result = _drawable(result, ShiftResult)
    ax, (top, *bottom) = canvas.panels(ax, 2, (8, 5), nrows=2, sharex=True, height_ratios=(2, 1))
    location = int(result.location)
    times = _draw_levels(
        top, x, series, [location], np.nanmean if result._test == "cusum" else np.nanmedian
    )
    if (
        level is not None
        and (span := location_interval(values, level=level, nan_policy="omit")).valid
    ):
        label = f"{100 * level:g}% interval for the change"
        top.axvspan(
            times[span.low], times[span.high], color=canvas.AFTER, alpha=0.2, lw=0, label=label
        )
        canvas.legend(top)
    title = f"Shift of {result.shift:+.3g} at {result._at(location)}, p = {result.pvalue:.2g}"
    canvas.annotate(top, title=title)
    for below in bottom:
        kept = np.flatnonzero(~np.isnan(values))
        peak = int(np.searchsorted(kept, int(result.peak)))
        splits, process = _shift_process(values[kept], result._test, peak)
        at = canvas.time_axis(below, series)[kept[splits]]
        _draw_process(below, at, np.abs(process), result.critical_value(alpha), alpha)
    return ax


def segments(x: Any, result: Segmentation | None = None, *, ax: Any = None) -> Any:
    """A series with its changes and each part's median; by default from `segment`."""
    series = read("x", x, None)
    canvas.single_series(series)
    result = segment(x, nan_policy="omit") if result is None else result
    result = _drawable(result, Segmentation)
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    count = int(result.count)
    _draw_levels(panel, x, series, result.locations[:count].tolist(), np.nanmedian)
    canvas.annotate(panel, title=f"{count} level shift{'' if count == 1 else 's'}")
    return ax


def regression(
    y: Any,
    x: Any,
    result: RegressionResult | None = None,
    *,
    covariate: int = 0,
    alpha: float = 0.05,
    ax: Any = None,
    **options: Any,
) -> Any:
    """y against one covariate before and after the change, beside the process.

    `options` are those of `regression_process`, and must be the ones that `result` was made
    with. Only the "sup" statistic has a critical line.
    """
    response = read("y", y, None)
    values, points = (
        canvas.single_series(response),
        canvas.single_series(read_covariates("x", x, response)),
    )
    if result is None:
        result = regression_change_test(y, x, nan_policy="omit", **options)
    result = _drawable(result, RegressionResult)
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
    name = str(x.columns[covariate]) if is_table(x) else canvas.name_of(x, "x")
    title = f"Change at {result._at(location)}, p = {result.pvalue:.2g}"
    canvas.annotate(left, xlabel=name, ylabel=canvas.name_of(y, "y"), title=title)
    for panel in right:
        times = canvas.time_axis(panel, response)
        critical = result.critical_value(alpha) if result._law.endswith("sup") else None
        _draw_process(panel, times[kept[1:]], heights, critical, alpha)
        panel.axvline(times[location], color=canvas.CHANGE, linewidth=1)
    return ax
