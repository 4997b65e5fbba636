"""The picture of what a record could have shown."""

from typing import Any

import numpy as np

from jaxcp._families.planning.result import LENGTHS, Detectable, at_length, bounds
from jaxcp._noise.model import SHORTEST
from jaxcp.plot import _canvas as canvas
from jaxcp.plot._parts import drawable


def detectable(result: Detectable, *, ax: Any = None) -> Any:
    """The smallest change against the length of the record, from a quarter to 16 times its own.

    Parameters
    ----------
    result : Detectable
        Of one series.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.plot.detectable(jaxcp.detectable(jaxcp.datasets.nile())).get_ylabel()
    'step'
    """
    result = drawable(result, Detectable)
    if result.size == 0:
        raise ValueError("There is nothing to draw, because the series has no noise.")
    ends = np.clip(int(result.length) * np.array([1 / 4, 16]), SHORTEST, LENGTHS[-1])
    lengths = np.geomspace(ends[0], ends[1], 60)
    sizes, degrees = (at_length(np.asarray(x), lengths) for x in (result._curve, result._degrees))
    ax, (panel,) = canvas.panels(ax, 1, (6, 3.8))
    panel.loglog(lengths, sizes, color=canvas.BEFORE)
    band = bounds(sizes, degrees)
    panel.fill_between(lengths, *band, color=canvas.BEFORE, alpha=0.2, lw=0, label="95% band")
    label = f"{result.size:.3g} in {result.length:,} values"
    panel.plot(result.length, result.size, "o", color=canvas.CHANGE, label=label)
    is_trend = result._change == "trend"
    for axis, marks in ((panel.xaxis, (1, 2, 5)), (panel.yaxis, (1,) if is_trend else (1, 2, 5))):
        axis.get_major_locator().set_params(subs=marks)
        axis.set_major_formatter("{x:,.12g}")
        axis.set_minor_formatter("")
    canvas.legend(panel)
    ylabel = "slope a step" if is_trend else result._change
    canvas.annotate(panel, xlabel="values in the record", ylabel=ylabel, title=result._title())
    return ax
