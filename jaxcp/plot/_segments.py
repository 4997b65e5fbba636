"""The picture of a segmentation."""

import itertools
from typing import Any

import numpy as np

from jaxcp._families.segments.api import segment
from jaxcp._families.segments.result import Segmentation
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_levels, drawable


def segments(x: Any, result: Segmentation | None = None, *, ax: Any = None) -> Any:
    """A series with its changes and each part's level or line; by default from `segment`."""
    series = read("x", x, None)
    canvas.single_series(series)
    result = segment(x, nan_policy="omit") if result is None else result
    result = drawable(result, Segmentation)
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    count = int(result.count)
    starts, numbers = [int(result._span[0]), *result.locations[:count].tolist()], itertools.count()

    def fit(part: slice) -> np.ndarray:
        j = next(numbers)
        return result.levels[j] + result.slopes[j] * (np.arange(part.start, part.stop) - starts[j])

    draw_levels(panel, x, series, starts[1:], fit)
    canvas.annotate(panel, title=f"{count} change{'' if count == 1 else 's'}")
    return ax
