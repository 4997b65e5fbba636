"""Pictures for choosing lags and for comparing tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcp._base.checks import check_choice, check_level
from jaxcp._base.types import Data, Values
from jaxcp._families.studies.result import Study
from jaxcp._families.two_sample.api import mann_whitney_autocovariances
from jaxcp._inputs.containers import read
from jaxcp._results.multiple_testing import rejection_rate
from jaxcp.plot import _canvas as canvas


def autocovariances(x: Data, y: Data, max_lag: int = 20, *, ax: Any = None) -> Any:
    """The autocovariances from which to choose `lags` for `mann_whitney_test`, gaps omitted.

    The band is where 95% of them would lie for independent values.

    Parameters
    ----------
    x, y : array_like
        The two samples.
    max_lag : int
        The last lag to draw.
    ax : Axes or pair of Axes, optional
        Where to draw; by default on a new figure. One Axes gets the first panel alone.

    Returns
    -------
    Pair of Axes

    Examples
    --------
    >>> import jaxcp
    >>> flow = jaxcp.datasets.nile().values
    >>> top, bottom = jaxcp.plot.autocovariances(flow[:50], flow[50:], max_lag=10)
    >>> bottom.get_xlabel()
    'lag'
    """
    samples = [canvas.single_series(read(name, data, None)) for name, data in (("x", x), ("y", y))]
    first, second = (values[~np.isnan(values)] for values in samples)
    found = mann_whitney_autocovariances(first, second, max_lag)
    ax, listed = canvas.panels(ax, 2, (7, 4.5), nrows=2, sharex=True)
    names = (canvas.name_of(x, "x"), canvas.name_of(y, "y"))
    for panel, gamma, values, name in zip(listed, found, (first, second), names, strict=False):
        noise = 1.96 * gamma[0] / np.sqrt(len(values))
        panel.axhspan(-noise, noise, color=canvas.DATA, alpha=0.25, linewidth=0)
        panel.vlines(np.arange(len(gamma)), 0, gamma, color=canvas.BEFORE)
        panel.plot(gamma, "o", markersize=4, color=canvas.BEFORE)
        panel.locator_params(axis="x", integer=True)
        canvas.annotate(panel, ylabel="autocovariance", title=name)
    canvas.annotate(listed[-1], xlabel="lag")
    return ax


def _draw_rates(panel: Any, curves: Mapping[str, tuple[Values, ...]], alpha: float) -> None:
    entries = []
    for name, (places, rate, error, undefined) in curves.items():
        label = f"{name} ({undefined.sum()} undefined)" if undefined.any() else str(name)
        (line,) = panel.plot(places, rate, marker=".", label=label)
        entries.append((line, label))
        band = np.clip([rate - 2 * error, rate + 2 * error], 0, 1)
        panel.fill_between(places, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    panel.axhline(alpha, color=canvas.DATA, linestyle=":", linewidth=1)
    panel.set_ylim(0, 1.02)
    canvas.legend(panel, entries)


def power(effects: Values, pvalues: Values, *, alpha: float = 0.05, ax: Any = None) -> Any:
    """Rejection rates against the size of an effect, with bands of two standard errors.

    Parameters
    ----------
    effects : array_like
        The sizes of the effect.
    pvalues : array_like or dict
        A row of replicates for each effect, or a dict of such arrays, one for each curve. NaN
        p-values are left out, and counted in the legend.
    alpha : float
        The significance level.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> ax = jaxcp.plot.power([0, 1], [[0.4, 0.9, 0.02, 0.3], [0.01, 0.2, 0.03, 0.001]])
    >>> ax.lines[0].get_ydata()
    array([0.25, 0.75])
    """
    curves = pvalues if isinstance(pvalues, Mapping) else {"rejection rate": pvalues}
    for values in curves.values():
        if np.ndim(values) != 2 or len(values) != len(effects):
            raise ValueError(
                f"pvalues has shape {np.shape(values)}; pass a row of replicates for each of the "
                f"{len(effects)} effects."
            )
    ax, (panel,) = canvas.panels(ax, 1, (6, 4))
    rates = {name: rejection_rate(np.asarray(p), alpha, axis=1) for name, p in curves.items()}
    _draw_rates(panel, {name: (effects, *each) for name, each in rates.items()}, alpha)
    canvas.annotate(panel, xlabel=canvas.name_of(effects, "effect"), ylabel="rejection rate")
    return ax


def study(
    study: Study,
    *,
    x: str,
    hue: str = "output",
    col: str | None = None,
    alpha: float = 0.05,
    null: Mapping[str, str | float] | None = None,
    ax: Any = None,
) -> Any:
    """A study's rejection rates against one factor, with bands of two standard errors.

    Parameters
    ----------
    study : Study
        From `study` or `load_study`.
    x, hue, col : str
        The factor, or "output", along the axis, of the curves, and of the panels. Any other that
        varies gets curves too.
    alpha, null
        The significance level, and the cell that adjusts for size; see `Study.rejections`.
    ax : Axes or array of Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes, or an array with one for each panel

    Examples
    --------
    >>> import jax, jaxcp
    >>> def experiment(key, power):
    ...     return jax.random.uniform(key) ** power
    >>> found = jaxcp.study(experiment, jax.random.key(0), 100, grid={"power": [1.0, 2.0]})
    >>> jaxcp.plot.study(found, x="power").get_xlabel()
    'power'
    """
    table = study.rejections(check_level("alpha", alpha), null=null)
    names = dict(zip([*study.cells[0], "output"], table, strict=False))
    for argument, name in {"x": x, "hue": hue, "col": col or x}.items():
        check_choice(argument, name, names)
    table = table.sort_values(names[x]) if table[names[x]].dtype.kind in "if" else table
    others = [n for n in names if n not in (x, hue, col) and table[names[n]].nunique() > 1]
    parts = list(table.groupby(names[col], sort=False)) if col else [(None, table)]
    ax, listed = canvas.panels(
        ax, len(parts), (2 + 3 * len(parts), 3.6), ncols=len(parts), sharey=True
    )
    for panel, (level, part) in zip(listed, parts, strict=False):
        curves = {}
        for labels, rows in part.groupby([names[n] for n in (hue, *others)], sort=False):
            pairs = zip((hue, *others), labels, strict=True)
            name = ", ".join(v if isinstance(v, str) else f"{n} = {v}" for n, v in pairs)
            curves[name] = rows[names[x]], rows.rate, rows.standard_error, rows.undefined
        _draw_rates(panel, curves, alpha)
        canvas.annotate(panel, xlabel=x, title=f"{col} = {level}" if col else "")
    canvas.annotate(listed[0], ylabel="size-adjusted power" if null else "rejection rate")
    return ax
