"""Pictures of a bootstrap's draws, and of a batch's intervals."""

from typing import Any

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._families.bootstrap.result import BootstrapResult, BootstrapTestResult, ChangeResult
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import drawable

_MOST_NAMED = 40


def bootstrap(result: BootstrapResult | BootstrapTestResult, *, ax: Any = None) -> Any:
    """One series' draws, with its estimate and interval, or with its test statistic.

    Parameters
    ----------
    result : BootstrapResult or BootstrapTestResult
        Of one series; from `bootstrap`, with ``keep_draws=True``.
    ax : Axes, optional
        Where to draw; by default on a new figure, with a panel for each name in a dict.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.bootstrap(jaxcp.statistics.median, jaxcp.datasets.nile(), keep_draws=True)
    >>> jaxcp.plot.bootstrap(result).get_xlabel()
    'the median'
    """
    if isinstance(result, BootstrapTestResult):
        test = drawable(result, BootstrapTestResult)
        rows = [
            (test._statistic, test.null_distribution, test.statistic, (), f"p = {test.pvalue:.2g}")
        ]
    elif (result := drawable(result, BootstrapResult)).draws is None:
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


def intervals(result: BootstrapResult | ChangeResult, *, ax: Any = None) -> Any:
    """A batch's intervals side by side, or each series' statistic before and after its change.

    Up to 40 series are named, in their own order. More are sorted by their estimates.

    Parameters
    ----------
    result : BootstrapResult or ChangeResult
        Of any batch.
    ax : Axes, optional
        Where to draw; by default on a new figure, with a panel for each name in a dict.

    Examples
    --------
    >>> import jaxcp
    >>> decades = jaxcp.datasets.nile().values.reshape(5, 20)
    >>> jaxcp.plot.intervals(jaxcp.bootstrap(jaxcp.statistics.mean, decades)).get_xlabel()
    'the mean'
    """
    if isinstance(result, ChangeResult):
        rows = {
            f"{result._statistic}, from before to after (dot)": (
                result.after,
                result.before,
                result.after,
            )
        }
    elif isinstance(result, BootstrapResult):
        rows = {name: (r.estimate, r.low, r.high) for name, r in result._outputs().items()}
    else:
        raise TypeError(
            f"result is a {type(result).__name__}; pass that of bootstrap or change_test."
        )
    count = np.size(result.status)
    few, size = count <= _MOST_NAMED, (2 + 4 * len(rows), 1.2 + 0.22 * min(count, _MOST_NAMED))
    ax, panels = canvas.panels(ax, len(rows), size, ncols=len(rows))
    for panel, (name, numbers) in zip(panels, rows.items(), strict=False):
        table = np.reshape(numbers, (3, count))
        estimate, low, high = table if few else table[:, np.argsort(table[0])]
        panel.hlines(range(count), low, high, color=canvas.BEFORE, alpha=1 if few else 0.3)
        panel.plot(estimate, range(count), "o", color=canvas.CHANGE, markersize=4 if few else 1)
        if few:
            panel.set_yticks(range(count), map(as_text, result._series_index()), parse_math=False)
            panel.set_ylim(count - 0.5, -0.5)
        canvas.annotate(panel, xlabel=str(name), ylabel="" if few else "rank")
    return ax
