"""The picture of a segmentation."""

from typing import TYPE_CHECKING

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Data
from jaxcp._families.segments.api import removed_seasons, segment
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._inputs.containers import read
from jaxcp._inputs.multivariate import read_multivariate
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import (
    draw_series,
    drawable,
    mark_dates,
    on_results_times,
    parts_of,
    without_long_gaps,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COORDINATES = 6


def _draw_parts(ax: "Axes", x: Data, result: Segmentation) -> None:
    given = read("x", x, None)
    series, steps = on_results_times(given, result)
    values, times = draw_series(ax, x, series)
    locations = result.locations[: result.count].tolist()
    has_seasons = result._kind in ("level", "season") and result.periods[0] > 0
    seasons = removed_seasons(given, result._period, result._is_log) if has_seasons else 0 * values

    def added(level: np.ndarray, rise: np.ndarray) -> np.ndarray:
        return level * np.exp(rise) if result._is_log else level + rise

    for j, (part, colour) in enumerate(parts_of(len(values), locations)):
        # A joined line runs on to its bend.
        part = slice(part.start, part.stop + result._is_joined)
        rise = result.slopes[j] * (steps[part] - steps[max(part.start, result._span[0])])
        line = added(result.levels[j], rise)
        if has_seasons:
            cycle = added(line, np.where(np.isnan(values), np.nan, seasons)[part])
            ax.plot(*without_long_gaps(times[part], values[part], cycle), color=colour, lw=0.8)
        if result._kind in ("level", "season"):
            ax.plot(*without_long_gaps(times[part], values[part], line), color=colour, lw=2.2)
        else:
            deciles = np.nanquantile(values[part], [[0.1], [0.9]])
            places, band = without_long_gaps(times[part], values[part], deciles)
            ax.fill_between(places, *band, color=colour, alpha=0.3, linewidth=0)
    mark_dates(ax, times, result)


def _draw_coordinates(ax: "Axes", x: Data, result: MultivariateSegmentation) -> None:
    series = read_multivariate("x", x, None)
    values, times = canvas.single_series(series), canvas.time_axis(ax, series)
    parts = parts_of(len(values), result.locations[: result.count].tolist())
    shown = np.sort(np.argsort(-result.moved.sum(axis=0), kind="stable")[:_MOST_COORDINATES])
    for row, j in enumerate(shown):
        low, high = np.nanquantile(values[:, j], [0.02, 0.98])
        unit = 1.3 * (high - low) or 1
        offset = (low + high) / (2 * unit) + row
        ax.plot(times, values[:, j] / unit - offset, color=canvas.DATA, linewidth=0.7)
        for level, (part, colour) in zip(result.levels[:, j], parts, strict=False):
            ax.plot(
                *without_long_gaps(times[part], values[part, j], level / unit - offset),
                color=colour,
                lw=2,
            )
    names = [as_text(result.coordinates[j]) for j in shown]
    ax.set_yticks(-np.arange(len(shown)), names, parse_math=False)
    mark_dates(ax, times, result)


def segments(
    x: Data,
    result: Segmentation | MultivariateSegmentation | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """A series with its changes, and the 95% interval for each date.

    Each part has its level or line and the seasons that were taken out, or for the spread and the
    distribution its central 80%. Of several coordinates, the six that moved most often are drawn,
    each in its own unit. The title names any flags.

    Parameters
    ----------
    x : array_like
        One series.
    result : Segmentation or MultivariateSegmentation, optional
        By default from `segment`, with gaps omitted.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.segments(jaxcp.datasets.nile()).get_title()
    '...1 change'
    """
    if isinstance(result, MultivariateSegmentation):
        joint = drawable(result, MultivariateSegmentation)
        ax, (panel,) = canvas.panels(ax, 1, (8, 4.5))
        _draw_coordinates(panel, x, joint)
        return ax
    canvas.single_series(read("x", x, None))
    found = drawable(segment(x, nan_policy="omit") if result is None else result, Segmentation)
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    _draw_parts(panel, x, found)
    return ax
