"""What the pictures of changes share: a series in its parts, and a process."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxcp._base.labels import Labels
from jaxcp._base.status import Status
from jaxcp._base.types import Data, Values
from jaxcp._inputs.input import Input
from jaxcp._results.changes import SeveralChanges
from jaxcp._results.result import Result
from jaxcp._time.spacing import GivenTimes, timeline_of
from jaxcp.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R = TypeVar("R", bound=Result)
# The data's line breaks at a gap of over this many median time steps. A fitted line breaks there
# too, if the gap is also over this share of its span.
_LONG_GAP, _WIDE_GAP = 6, 0.08


def drawable(result: object, kind: type[R]) -> R:
    if not isinstance(result, kind) or np.size(result.status) != 1:
        raise TypeError(f"result must be the {kind.__name__} of this one series.")
    result = result._squeezed()
    if not result.valid:
        cause = Status(result.status).name
        raise ValueError(f"There is nothing to draw, because the series is flagged {cause}.")
    return result


def on_results_times(series: Input, result: Result) -> tuple[Input, np.ndarray]:
    """The series at the times that the result's line was fitted against, and those from zero."""
    given = result._labels.dates
    if not isinstance(given, GivenTimes):
        steps = timeline_of(series.labels.calendars[0]).steps
        return series, np.arange(series.length) if steps is None else steps
    if given.values is None or len(given.values) != series.length:
        raise ValueError("result was made with other times; test this one series with its own.")
    return dataclasses.replace(series, labels=Labels(given.values)), given.values - given.values[0]


def _is_long_gap(times: np.ndarray, values: np.ndarray, share: float) -> np.ndarray:
    """For each time, whether it ends a step within a gap of over this share of the record."""
    if times.dtype == object:  # Dates with a time zone.
        elapsed = np.array([(t - times[0]).total_seconds() for t in times])
    else:
        elapsed = (times - times[0]).astype(float)
    taken = elapsed[~np.isnan(values)]
    if len(taken) < 2:
        return np.zeros(len(times), bool)
    steps = np.diff(taken)
    is_long = steps > max(_LONG_GAP * np.median(steps), share * np.ptp(taken))
    return np.concatenate([[False], is_long, [False]])[np.searchsorted(taken, elapsed)]


def _broken(
    times: np.ndarray, values: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With a missing value before each of the `breaks`, at which a line stops."""
    places = np.flatnonzero(breaks)
    return np.insert(times, places, times[places]), np.insert(values, places, np.nan, axis=-1)


def without_long_gaps(
    times: np.ndarray, values: np.ndarray, fitted: Values
) -> tuple[np.ndarray, np.ndarray]:
    """A fit to the values, to be drawn where there are some."""
    fitted = np.broadcast_to(fitted, np.broadcast_shapes(np.shape(fitted), values.shape))
    seen = np.cumsum(~np.isnan(values))
    is_within = (seen > 0) & ((seen < seen[-1:]) | ~np.isnan(values))
    return _broken(
        times, np.where(is_within, fitted, np.nan), _is_long_gap(times, values, _WIDE_GAP)
    )


def draw_series(ax: "Axes", x: Data, series: Input) -> tuple[np.ndarray, np.ndarray]:
    """The values, and where they are drawn. A value that no line reaches is a dot."""
    values, times = canvas.single_series(series), canvas.time_axis(ax, series)
    places, heights = _broken(times, values, _is_long_gap(times, values, 0) & ~np.isnan(values))
    is_there = np.pad(~np.isnan(heights), 1)
    alone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    dots = {"marker": ".", "markersize": 4, "markevery": alone} if alone.any() else {}
    ax.plot(places, heights, color=canvas.DATA, linewidth=0.8, **dots)
    canvas.annotate(ax, ylabel=canvas.name_of(x, "value"))
    return values, times


def parts_of(length: int, locations: list[int]) -> list[tuple[slice, str]]:
    """Each part with its colour."""
    if max(locations, default=0) >= length:
        raise ValueError("result has a change beyond the end of x; pass the series it came from.")
    bounds = itertools.pairwise([0, *locations, length])
    return list(
        zip(itertools.starmap(slice, bounds), itertools.cycle([canvas.BEFORE, canvas.AFTER]))
    )


def mark_changes(ax: "Axes", times: np.ndarray, locations: list[int]) -> None:
    for location in locations:
        ax.axvline(times[location], color=canvas.CHANGE, linewidth=1)


def draw_levels(
    ax: "Axes", x: Data, series: Input, locations: list[int], fit: Callable[[slice], Values]
) -> np.ndarray:
    """The series with each part's `fit`: a level, or a value for each place."""
    values, times = draw_series(ax, x, series)
    for part, colour in parts_of(len(values), locations):
        ax.plot(*without_long_gaps(times[part], values[part], fit(part)), color=colour, lw=2.2)
    mark_changes(ax, times, locations)
    return times


def headline(ax: "Axes", what: str, result: Any) -> None:
    canvas.annotate(
        ax, title=f"{what} at {result._at(int(result.location))}, p = {result.pvalue:.2g}"
    )


def draw_process(
    ax: "Axes", times: Values, heights: Values, critical: Values, alpha: float
) -> None:
    ax.plot(times, heights, color=canvas.BEFORE, linewidth=1.2)
    if critical is not None:
        label = f"critical value at {100 * alpha:g}%"
        ax.axhline(float(critical), color=canvas.AFTER, linestyle="--", linewidth=1, label=label)
        canvas.legend(ax)
    # Leave room for the legend.
    ax.set_ylim(min(np.nanmin(heights), 0), 1.15 * ax.get_ylim()[1])
    canvas.annotate(ax, ylabel="process" if np.nanmin(heights) < 0 else "absolute process")


def mark_dates(ax: "Axes", times: np.ndarray, result: SeveralChanges) -> None:
    count = int(result.count)
    mark_changes(ax, times, result.locations[:count].tolist())
    for low, high in zip(result.lows[:count], result.highs[:count], strict=True):
        ax.axvspan(times[low], times[high], color=canvas.CHANGE, alpha=0.15, linewidth=0)
    named = "".join(f", {flag.name}" for flag in Status(int(result.status)))
    canvas.annotate(ax, title=f"{count} change{'' if count == 1 else 's'}{named}")
