"""What the pictures of changes share: a series in its parts, and a process."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxcp._base.status import Status
from jaxcp._inputs.input import Input
from jaxcp._results.result import Result
from jaxcp.plot import _canvas as canvas

R = TypeVar("R", bound=Result)


def drawable(result: Any, kind: type[R]) -> R:
    if not isinstance(result, kind) or np.size(result.status) != 1:
        raise TypeError(f"result must be the {kind.__name__} of this one series.")
    result = result._squeezed()
    if not result.valid:
        cause = Status(result.status).name
        raise ValueError(f"There is nothing to draw, because the series is flagged {cause}.")
    return result


def draw_series(ax: Any, x: Any, series: Input) -> tuple[np.ndarray, np.ndarray]:
    """The values, and where they are drawn."""
    values, times = canvas.single_series(series), canvas.time_axis(ax, series)
    ax.plot(times, values, color=canvas.DATA, linewidth=0.8)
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


def mark_changes(ax: Any, times: np.ndarray, locations: list[int]) -> None:
    for location in locations:
        ax.axvline(times[location], color=canvas.CHANGE, linewidth=1)


def draw_levels(
    ax: Any, x: Any, series: Input, locations: list[int], fit: Callable[[slice], Any]
) -> np.ndarray:
    """The series with each part's `fit`: a level, or a value for each place."""
    values, times = draw_series(ax, x, series)
    for part, colour in parts_of(len(values), locations):
        ax.plot(times[part], np.broadcast_to(fit(part), len(times[part])), color=colour, lw=2.2)
    mark_changes(ax, times, locations)
    return times


def headline(ax: Any, what: str, result: Any) -> None:
    canvas.annotate(
        ax, title=f"{what} at {result._at(int(result.location))}, p = {result.pvalue:.2g}"
    )


def draw_process(ax: Any, times: Any, heights: Any, critical: Any, alpha: float) -> None:
    ax.plot(times, heights, color=canvas.BEFORE, linewidth=1.2)
    if critical is not None:
        label = f"critical value at {100 * alpha:g}%"
        ax.axhline(float(critical), color=canvas.AFTER, linestyle="--", linewidth=1, label=label)
        canvas.legend(ax)
    # Leave room for the legend.
    ax.set_ylim(min(np.nanmin(heights), 0), 1.15 * ax.get_ylim()[1])
    canvas.annotate(ax, ylabel="process" if np.nanmin(heights) < 0 else "absolute process")
