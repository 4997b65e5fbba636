"""Pictures of changes in spread, distribution, correlation and many coordinates."""

import itertools
from typing import Any

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Data
from jaxcp._families.correlation.api import correlation_change_test
from jaxcp._families.correlation.result import CorrelationResult
from jaxcp._families.distribution.api import distribution_change_test
from jaxcp._families.distribution.result import DistributionResult
from jaxcp._families.multivariate.api import multivariate_shift_test
from jaxcp._families.multivariate.result import MultivariateResult
from jaxcp._families.scale.api import scale_change_test
from jaxcp._families.scale.result import ScaleResult
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.multivariate import read_multivariate
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import (
    draw_series,
    drawable,
    headline,
    mark_changes,
    parts_of,
    without_long_gaps,
)

_MOST_COORDINATES = 5


def _draw_deciles(ax: Any, x: Data, series: Input, location: int) -> np.ndarray:
    """The series, with each part's central 80% shaded."""
    values, times = draw_series(ax, x, series)
    for part, colour in parts_of(len(values), [location]):
        low, high = np.nanquantile(values[part], [0.1, 0.9])
        places, band = without_long_gaps(times[part], values[part], [[low], [high]])
        ax.fill_between(places, *band, color=colour, alpha=0.25, linewidth=0)
    mark_changes(ax, times, [location])
    return values


def scale(x: Data, result: ScaleResult | None = None, *, ax: Any = None) -> Any:
    """A series with its central 80% before and after the change in spread.

    Parameters
    ----------
    x : array_like
        One series.
    result : ScaleResult, optional
        By default from `scale_change_test`, with gaps omitted.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.scale(jaxcp.datasets.us_gdp_growth()).get_title()
    'Spread × 0.46 at 101 (1984-07-01), p = ...'
    """
    series = read("x", x, None)
    canvas.single_series(series)
    result = drawable(
        scale_change_test(x, nan_policy="omit") if result is None else result, ScaleResult
    )
    ax, (panel,) = canvas.panels(ax, 1, (8, 3.5))
    _draw_deciles(panel, x, series, int(result.location))
    headline(panel, f"Spread × {result.ratio:.2g}", result)
    return ax


def distribution(x: Data, result: DistributionResult | None = None, *, ax: Any = None) -> Any:
    """A series with its change, beside its histograms before and after.

    Parameters
    ----------
    x : array_like
        One series.
    result : DistributionResult, optional
        By default from `distribution_change_test`, with gaps omitted.
    ax : Axes or pair of Axes, optional
        Where to draw; by default on a new figure. One Axes gets the first panel alone.

    Returns
    -------
    Pair of Axes

    Examples
    --------
    >>> import jaxcp
    >>> series, histograms = jaxcp.plot.distribution(jaxcp.datasets.nile())
    >>> series.get_title()
    'Change at 28 (1899), p = ...'
    """
    series = read("x", x, None)
    canvas.single_series(series)
    result = distribution_change_test(x, nan_policy="omit") if result is None else result
    result = drawable(result, DistributionResult)
    ax, (left, *right) = canvas.panels(ax, 2, (9, 3.5), ncols=2, sharey=True, width_ratios=(3, 1))
    values = _draw_deciles(left, x, series, int(result.location))
    headline(left, "Change", result)
    for panel in right:
        edges = np.histogram_bin_edges(values[~np.isnan(values)], "sturges")
        for (part, colour), name in zip(
            parts_of(len(values), [int(result.location)]), ("before", "after"), strict=True
        ):
            heights = np.histogram(values[part], edges, density=True)[0]
            panel.stairs(
                heights, edges, orientation="horizontal", color=colour, linewidth=1.6, label=name
            )
        canvas.annotate(panel, xlabel="density")
        canvas.legend(panel)
    return ax


def correlation(
    x: Data, y: Data, result: CorrelationResult | None = None, *, ax: Any = None
) -> Any:
    """y against x before the change, beside the same after it.

    Parameters
    ----------
    x, y : array_like
        Two series with the same times.
    result : CorrelationResult, optional
        By default from `correlation_change_test`, with gaps omitted.
    ax : Axes or pair of Axes, optional
        Where to draw; by default on a new figure. One Axes gets both parts.

    Returns
    -------
    Pair of Axes

    Examples
    --------
    >>> import jaxcp
    >>> growth, inflation = jaxcp.datasets.us_gdp_growth(), jaxcp.datasets.us_inflation()
    >>> before, after = jaxcp.plot.correlation(growth, inflation)
    >>> before.get_title()
    'Change at 164 (2000-04-01), p = ...'
    """
    first, second = (
        canvas.single_series(read(name, each, None)) for name, each in (("x", x), ("y", y))
    )
    result = correlation_change_test(x, y, nan_policy="omit") if result is None else result
    result = drawable(result, CorrelationResult)
    ax, listed = canvas.panels(ax, 2, (8, 4), ncols=2, sharex=True, sharey=True)
    parts, names = parts_of(len(first), [int(result.location)]), ("before", "after")
    for panel, (part, colour), name in zip(itertools.cycle(listed), parts, names):
        panel.plot(
            first[part],
            second[part],
            ".",
            color=colour,
            label=f"{name}: τ = {getattr(result, name):.2f}",
        )
        canvas.annotate(panel, xlabel=canvas.name_of(x, "x"))
        canvas.legend(panel)
    canvas.annotate(listed[0], ylabel=canvas.name_of(y, "y"))
    headline(listed[0], "Change", result)
    return ax


def multivariate(x: Data, result: MultivariateResult | None = None, *, ax: Any = None) -> Any:
    """The five coordinates with the smallest p-values, each rescaled, with both its medians.

    Parameters
    ----------
    x : array_like of shape (n, d)
        One series, with a column for each coordinate.
    result : MultivariateResult, optional
        By default from `multivariate_shift_test`, with gaps omitted.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> months = jaxcp.datasets.el_nino().values.reshape(-1, 12)
    >>> jaxcp.plot.multivariate(months).get_title()
    'Shift at 26, p = ...'
    """
    series = read_multivariate("x", x, None)
    values = canvas.single_series(series)
    result = multivariate_shift_test(x, nan_policy="omit") if result is None else result
    result = drawable(result, MultivariateResult)
    ax, (panel,) = canvas.panels(ax, 1, (8, 4.5))
    times, location = canvas.time_axis(panel, series), int(result.location)
    shown = np.argsort(result.coordinate_pvalues, kind="stable")[:_MOST_COORDINATES]
    for row, j in enumerate(shown):
        low, middle, high = np.nanquantile(values[:, j], [0.02, 0.5, 0.98])
        column = (values[:, j] - middle) / (1.3 * (high - low) or 1) - row
        panel.plot(times, column, color=canvas.DATA, linewidth=0.7)
        for part, colour in parts_of(len(values), [location]):
            panel.plot(times[part][[0, -1]], [np.nanmedian(column[part])] * 2, color=colour, lw=2)
    names = [
        f"{as_text(result.coordinates[j])}\np = {result.coordinate_pvalues[j]:.2g}" for j in shown
    ]
    panel.set_yticks(-np.arange(len(shown)), names, parse_math=False)
    mark_changes(panel, times, [location])
    headline(panel, "Shift", result)
    return ax
