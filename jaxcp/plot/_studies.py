"""Pictures for choosing lags and for comparing tests."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcp._base.checks import check_choice, check_level
from jaxcp._base.types import Data, Values
from jaxcp._families.studies.result import Study
from jaxcp._families.two_sample.api import mann_whitney_autocovariances
from jaxcp._inputs.containers import read
from jaxcp._results.multiple_testing import rejection_rate
from jaxcp.plot import _canvas as canvas

# Curves differ in these too, for print without colour.
_MARKERS, _DASHES = "os^Dv<>PX*h", ("-", "--", ":", "-.")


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


def _draw_rate(panel: Any, curve: tuple[Values, ...], label: str, **style: Any) -> Any:
    """From places, rates and errors."""
    places, rate, error = curve
    (line,) = panel.plot(places, rate, label=label, **style)
    band = np.clip([rate - 2 * error, rate + 2 * error], 0, 1)
    panel.fill_between(places, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    return line


def _finish(panel: Any, alpha: float) -> None:
    panel.axhline(alpha, color=canvas.DATA, linestyle=":", linewidth=1)
    panel.set_ylim(0, 1.02)


def _with_undefined(name: object, count: int) -> str:
    return f"{name} ({count} undefined)" if count else str(name)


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
    entries = []
    for name, (rate, error, undefined) in rates.items():
        label = _with_undefined(name, undefined.sum())
        entries.append((_draw_rate(panel, (effects, rate, error), label, marker="."), label))
    _finish(panel, alpha)
    canvas.legend(panel, entries)
    canvas.annotate(panel, xlabel=canvas.name_of(effects, "effect"), ylabel="rejection rate")
    return ax


def _level(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _places(levels: Any) -> tuple[dict[Any, float], bool]:
    """Where each level is drawn, in order, and whether that is at its own value."""
    known = list(dict.fromkeys(levels))
    are_numbers = not any(isinstance(each, str) for each in known)
    known = sorted(known) if are_numbers else known
    is_scale = are_numbers and bool(np.isfinite(known).all())
    return dict(zip(known, known if is_scale else range(len(known)), strict=True)), is_scale


def study(
    study: Study,
    *,
    x: str,
    hue: str = "output",
    row: str | None = None,
    col: str | None = None,
    alpha: float = 0.05,
    null: Mapping[str, str | float] | None = None,
    statistics: Sequence[str] = (),
    ax: Any = None,
) -> Any:
    """A study's rejection rates against one factor, with bands of two standard errors.

    Parameters
    ----------
    study : Study
        From `study` or `load_study`.
    x, hue, row, col : str
        The factor, or "output", along the axis, of the colours, and of the panels' rows and
        columns. Any other that varies gets dashes; `Study.sel` fixes one.
    alpha, null, statistics
        The level, the cell that adjusts for size, and raw statistics; see `Study.rejections`.
    ax : Axes or array of Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes, or an array with one for each panel: a matrix if there are rows and columns

    Examples
    --------
    >>> import jax, jaxcp
    >>> def experiment(key, power):
    ...     return jax.random.uniform(key) ** power
    >>> found = jaxcp.study(experiment, jax.random.key(0), 100, grid={"power": [1.0, 2.0]})
    >>> jaxcp.plot.study(found, x="power").get_xlabel()
    'power'
    """
    table = study.rejections(check_level("alpha", alpha), null=null, statistics=statistics)
    names = dict(zip([*study.cells[0], "output"], table, strict=False))
    for argument, name in {"x": x, "hue": hue, "row": row or x, "col": col or x}.items():
        check_choice(argument, name, names)
    columns = {name: table[column].tolist() for name, column in names.items()}
    rows, cols = (list(dict.fromkeys(columns[name])) if name else [None] for name in (row, col))
    others = [n for n in names if n not in (x, hue, row, col) and len(set(columns[n])) > 1]
    shown = [hue] * (hue not in (x, row, col)) + others
    places, is_scale = _places(columns[x])
    size = (2.2 + 2.8 * len(cols), 1.2 + 2.4 * len(rows))
    is_ours, shape = ax is None, {"nrows": len(rows), "ncols": len(cols)}
    ax, listed = canvas.panels(ax, len(rows) * len(cols), size, sharex=True, sharey=True, **shape)

    curves: dict[tuple[Any, ...], list[int]] = {}
    for i in sorted(range(len(table)), key=lambda i: places[columns[x][i]]):
        curves.setdefault(tuple(columns[name][i] for name in shown), []).append(i)
    # A hue with one level leaves the colours to the next factor.
    first = 1 + (len({key[:1] for key in curves}) == 1)
    colours, dashes = (
        list(dict.fromkeys(k[part] for k in curves)) for part in np.s_[:first, first:]
    )
    entries = {}
    for panel, levels in zip(listed, itertools.product(rows, cols), strict=False):
        where = {name: level for name, level in zip((row, col), levels, strict=True) if name}
        for key, members in curves.items():
            here = [i for i in members if all(columns[n][i] == v for n, v in where.items())]
            if not here:
                continue
            pairs = zip(shown, key, strict=True)
            name = ", ".join(v if isinstance(v, str) else f"{n} = {_level(v)}" for n, v in pairs)
            label = _with_undefined(name or "rejection rate", table.undefined.iloc[members].sum())
            j, part = colours.index(key[:first]), table.iloc[here]
            curve = [places[columns[x][i]] for i in here], part.rate, part.standard_error
            style = {"marker": _MARKERS[j % len(_MARKERS)], "markersize": 4, "color": f"C{j}"}
            dash = _DASHES[dashes.index(key[first:]) % len(_DASHES)]
            entries[key] = _draw_rate(panel, curve, label, linestyle=dash, **style), label
        _finish(panel, alpha)
        if not is_scale:
            panel.set_xticks(list(places.values()), map(_level, places), parse_math=False)
        title = ", ".join(f"{name} = {_level(level)}" for name, level in where.items())
        ylabel = "size-adjusted power" if null else "rejection rate"
        canvas.annotate(panel, xlabel=x, ylabel=ylabel, title=title)
        if is_ours:
            panel.label_outer()
    ordered = [entries[key] for key in curves if key in entries]
    if is_ours and len(listed) > 1:
        canvas.legend(listed[0].figure, ordered, loc="outside right center")
    else:
        canvas.legend(listed[0], ordered)
    return ax
