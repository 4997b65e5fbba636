"""The picture of a segmentation."""

from typing import Any

import numpy as np

from jaxcp._families.segments.api import segment
from jaxcp._families.segments.result import Segmentation
from jaxcp._inputs.containers import read
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_levels, drawable


def segments(x: Any, result: Segmentation | None = None, *, ax: Any = None) -> Any:
    """A series with its changes and each part's median; by default from `segment`."""
    series = read("x", x, None)
    canvas.single_series(series)
    result = segment(x, nan_policy="omit") if result is None else result
    result = drawable(result, Segmentation)
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    count = int(result.count)
    draw_levels(panel, x, series, result.locations[:count].tolist(), np.nanmedian)
    canvas.annotate(panel, title=f"{count} level shift{'' if count == 1 else 's'}")
    return ax
