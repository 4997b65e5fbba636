"""Pictures for choosing lags and for comparing tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcp._base.types import Data, Values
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
    entries = []
    for name, values in curves.items():
        rate, error, undefined = rejection_rate(np.asarray(values), alpha, axis=1)
        label = f"{name} ({undefined.sum()} undefined)" if undefined.any() else str(name)
        (line,) = panel.plot(effects, rate, marker=".", label=label)
        entries.append((line, label))
        band = np.clip([rate - 2 * error, rate + 2 * error], 0, 1)
        panel.fill_between(effects, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    panel.axhline(alpha, color=canvas.DATA, linestyle=":", linewidth=1)
    panel.set_ylim(0, 1.02)
    canvas.annotate(panel, xlabel=canvas.name_of(effects, "effect"), ylabel="rejection rate")
    canvas.legend(panel, entries)
    return ax
