"""What the pictures of changes share: a series in its parts, and a process."""

import itertools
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


def draw_levels(ax: Any, x: Any, series: Input, locations: list[int], level: Any) -> np.ndarray:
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


def draw_process(ax: Any, times: Any, heights: Any, critical: Any, alpha: float) -> None:
    ax.plot(times, heights, color=canvas.BEFORE, linewidth=1.2)
    if critical is not None:
        label = f"critical value at {100 * alpha:g}%"
        ax.axhline(float(critical), color=canvas.AFTER, linestyle="--", linewidth=1, label=label)
        canvas.legend(ax)
    # Leave room for the legend.
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    canvas.annotate(ax, ylabel="absolute process")
