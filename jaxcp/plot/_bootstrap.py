"""Pictures of a bootstrap's draws and intervals, and of a change in any statistic."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Data
from jaxcp._families.bootstrap.result import BootstrapResult, BootstrapTestResult, ChangeResult
from jaxcp._inputs.containers import read
from jaxcp._inputs.multivariate import Columns, read_columns
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import draw_series, drawable, headline, mark_changes, parts_of

_MOST_NAMED, _MOST_PANELS, _SHORTEST_CURVE = 40, 12, 10


def bootstrap(result: BootstrapResult | BootstrapTestResult, *, ax: Any = None) -> Any:
    """One series' draws, with its estimate and interval, or with its test statistic.

    Parameters
    ----------
    result : BootstrapResult or BootstrapTestResult
        Of one series; from `bootstrap`, with ``keep_draws=True``.
    ax : Axes, optional
        Where to draw; by default on a new figure, with a panel for each entry. Over twelve entries
        are drawn as by `intervals`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.bootstrap(jaxcp.statistics.median, jaxcp.datasets.nile(), keep_draws=True)
    >>> jaxcp.plot.bootstrap(result).get_xlabel()
    'the median'
    """
    if isinstance(result, BootstrapTestResult):
        test = drawable(result, BootstrapTestResult)
        rows: list[Any] = [
            (test._statistic, test.null_distribution, test.statistic, (), f"p = {test.pvalue:.2g}")
        ]
    elif (result := drawable(result, BootstrapResult))._layout.size > _MOST_PANELS:
        return intervals(result, ax=ax)
    elif result.draws is None:
        raise ValueError("The result has no draws; pass keep_draws=True to bootstrap.")
    else:
        form = "{0.estimate:.4g}, from {0.low:.4g} to {0.high:.4g} at {1:g}%"
        outputs, level = result._outputs().items(), 100 * result._level
        rows = [
            (name, r.draws, r.estimate, (r.low, r.high), form.format(r, level))
            for name, r in outputs
        ]
    ax, panels = canvas.panels(ax, len(rows), (6, 1 + 2 * len(rows)), nrows=len(rows))
    for panel, (name, draws, value, ends, title) in zip(panels, rows, strict=False):
        if ends:
            panel.axvspan(*ends, color=canvas.BEFORE, alpha=0.15, linewidth=0)
        panel.hist(
            np.extract(np.isfinite(np.asarray(draws)), np.asarray(draws)), 40, color=canvas.DATA
        )
        panel.axvline(value, color=canvas.BEFORE)
        canvas.annotate(panel, xlabel=str(name), ylabel="draws", title=title)
    return ax


def _draw_rows(ax: Any, name: object, labels: Any, numbers: Any) -> None:
    """From estimates, lows and highs."""
    table = np.reshape(numbers, (3, -1))
    count, few = table.shape[1], table.shape[1] <= _MOST_NAMED
    estimate, low, high = table if few else table[:, np.argsort(table[0])]
    ax.hlines(range(count), low, high, color=canvas.BEFORE, alpha=1 if few else 0.3)
    ax.plot(estimate, range(count), "o", color=canvas.CHANGE, markersize=4 if few else 1)
    if few:
        ax.set_yticks(range(count), map(as_text, labels), parse_math=False)
        ax.set_ylim(count - 0.5, -0.5)
    canvas.annotate(ax, xlabel=str(name), ylabel="" if few else "rank")


def _is_curve(values: np.ndarray, x: Any) -> bool:
    if np.ndim(values) != 1 or x is not None:
        return np.ndim(values) == 1 and len(values) == len(x)
    # Entries in no order have squared steps of twice their variance.
    return (
        len(values) >= _SHORTEST_CURVE and np.nanmean(np.diff(values) ** 2) < np.nanvar(values) / 2
    )


def _entries(result: BootstrapResult, x: Any, ax: Any) -> Any:
    """Of one series: a band for each curve, and a row for each other entry."""
    layout, outputs = result._layout, result._outputs()
    fields = [layout.arrays(each) for each in (result.estimate, result.low, result.high)]
    is_curve = [_is_curve(np.asarray(values), x) for values in fields[0].values()]
    curves = list(itertools.compress(fields[0], is_curve))
    if x is not None and not curves:
        raise ValueError(f"x has {len(x)} values, and no array of the statistic's has as many.")
    is_row = ~np.repeat(is_curve, [math.prod(shape) for shape in layout.shapes])
    rows = dict(itertools.compress(outputs.items(), is_row))
    count, height = (
        len(curves) + bool(rows),
        max(1.2 + 0.22 * min(len(rows), _MOST_NAMED), 3.2 * bool(curves)),
    )
    ax, panels = canvas.panels(ax, count, (2 + 4 * count, height), ncols=count)
    title = "simultaneous " * result._is_joint + f"{100 * result._level:g}% "
    for panel, name in zip(panels, curves, strict=False):
        estimate, low, high = (np.asarray(each[name]) for each in fields)
        places = np.arange(len(estimate)) if x is None else np.asarray(x)
        panel.fill_between(places, low, high, color=canvas.BEFORE, alpha=0.2, linewidth=0)
        panel.plot(places, estimate, color=canvas.BEFORE)
        ylabel = result._statistic if name == "" else str(name)
        canvas.annotate(panel, xlabel="entry" * (x is None), ylabel=ylabel, title=title + "band")
    for panel in panels[len(curves) :]:
        numbers = np.transpose([(r.estimate, r.low, r.high) for r in rows.values()])
        _draw_rows(panel, result._statistic, rows, numbers)
        canvas.annotate(panel, title=title + "intervals")
    return ax


def intervals(
    result: BootstrapResult | ChangeResult, *, x: Data | None = None, ax: Any = None
) -> Any:
    """Intervals side by side: those of a batch's series, or of one series' entries.

    Up to 40 rows are named, in their own order. More are sorted by their estimates.

    Parameters
    ----------
    result : BootstrapResult or ChangeResult
        Of any batch. For a change, the interval is that of the difference.
    x : array_like, optional
        Where a curve of one series was evaluated. It is drawn as a band, as is any smooth vector.
    ax : Axes, optional
        Where to draw; by default on a new figure, with a panel for each curve, or for each entry
        of a batch or name in a dict of numbers.

    Examples
    --------
    >>> import jaxcp
    >>> decades = jaxcp.datasets.nile().values.reshape(5, 20)
    >>> jaxcp.plot.intervals(jaxcp.bootstrap(jaxcp.statistics.mean, decades)).get_xlabel()
    'the mean'
    """
    if not isinstance(result, BootstrapResult | ChangeResult):
        raise TypeError(
            f"result is a {type(result).__name__}; pass that of bootstrap or change_test."
        )
    count, rows = np.size(result.status), dict[Any, Any]()
    if isinstance(result, ChangeResult):
        name = f"the change in {result._statistic}, from before to after, with its 95% interval"
        rows[name] = result.after - result.before, *result.confidence_interval()
    else:
        layout = result._layout
        is_named = isinstance(result.estimate, dict) and not any(layout.shapes)
        has_panels = layout.is_number or (is_named and layout.size <= _MOST_PANELS)
        if count == 1 and not has_panels:
            return _entries(drawable(result, BootstrapResult), x, ax)
        if layout.size > _MOST_PANELS and not is_named:
            raise ValueError(
                f"result has {layout.size} entries a series; bootstrap one to draw it."
            )
        rows = {name: (r.estimate, r.low, r.high) for name, r in result._outputs().items()}
    size = (2 + 4 * len(rows), 1.2 + 0.22 * min(count, _MOST_NAMED))
    ax, panels = canvas.panels(ax, len(rows), size, ncols=len(rows))
    for panel, (name, numbers) in zip(panels, rows.items(), strict=False):
        _draw_rows(panel, name, result._series_index() if count <= _MOST_NAMED else (), numbers)
    return ax


def change(x: Data | Columns, result: ChangeResult, *, ax: Any = None) -> Any:
    """A series with its change, and below it the statistic on each side.

    Parameters
    ----------
    x : array_like or Columns
        One series that was tested. Of several columns, the first is drawn.
    result : ChangeResult
        From `change_test`.
    ax : Axes or a pair of them, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> import jaxcp
    >>> growth = jaxcp.datasets.us_gdp_growth()
    >>> result = jaxcp.change_test(jaxcp.statistics.std, growth)
    >>> jaxcp.plot.change(growth, result)[1].get_title()
    'From 4.31 to 2.398 (95%: by -... to -...)'
    """
    result = drawable(result, ChangeResult)
    if isinstance(x, Columns):
        series = read_columns("x", x)
        series, x = dataclasses.replace(series, values=series.values[..., 0], features=0), []
    else:
        series = read("x", x, None)
    canvas.single_series(series)
    parts = parts_of(series.length, [int(result.location)])
    ax, panels = canvas.panels(ax, 2, (8, 4.5), nrows=2, sharex=True, height_ratios=[2, 1])
    times = draw_series(panels[0], x, series)[1]
    headline(panels[0], f"Change in {result._statistic}", result)
    for panel in panels[1:]:
        for (part, colour), value in zip(parts, (result.before, result.after), strict=True):
            panel.plot(times[part][[0, -1]], [value, value], color=colour, linewidth=2.2)
        panel.margins(y=0.3)
        text = result._details()[-1][1]
        canvas.annotate(panel, title=text[0].upper() + text[1:])
    for panel in panels:
        mark_changes(panel, times, [int(result.location)])
    return ax
