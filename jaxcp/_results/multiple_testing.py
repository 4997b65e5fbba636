"""Summaries and corrections of many p-values."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import check_choice, check_number
from jaxcp._base.division import quotient
from jaxcp._base.extras import is_instance
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import PyTree, Values
from jaxcp._inputs.numbers import real_array
from jaxcp._time.conventions import with_values


def _read_pvalues(pvalues: Values) -> Values:
    values = real_array("pvalues", pvalues)
    if not is_traced(values) and ((values < 0) | (values > 1)).any():
        raise ValueError("pvalues holds numbers outside [0, 1]; pass a result's pvalue.")
    return values


class RejectionRate(NamedTuple):
    """The result of `rejection_rate`.

    Attributes
    ----------
    rate
        The share of the defined p-values that are at or below `alpha`.
    standard_error
        Its binomial standard error, √(rate (1 - rate) / count).
    undefined
        How many p-values were NaN.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.rejection_rate([0.01, 0.2, 0.03, 0.6]).standard_error)
    0.25
    """

    rate: Values
    standard_error: Values
    undefined: Values


def rejection_rate(pvalues: PyTree, alpha: float = 0.05, *, axis: int | None = 0) -> PyTree:
    """How often a test rejected, over the replicates of a simulation.

    Parameters
    ----------
    pvalues : array_like or dict
        NaN entries are left out, and counted. A dict gives a dict of results.
    alpha : float
        The significance level.
    axis : int or None
        The axis of the replicates, or None for all.

    Returns
    -------
    RejectionRate

    Examples
    --------
    >>> import jaxcp
    >>> rate, standard_error, undefined = jaxcp.rejection_rate([0.01, 0.2, float("nan")])
    >>> float(rate), int(undefined)
    (0.5, 1)
    """
    if isinstance(pvalues, Mapping):
        return {name: rejection_rate(each, alpha, axis=axis) for name, each in pvalues.items()}
    values, alpha = _read_pvalues(pvalues), check_number("alpha", alpha, 0, 1)
    xp = jnp if isinstance(values, jax.Array) or is_traced(alpha) else np
    defined = (~xp.isnan(values)).sum(axis=axis)
    count = xp.where(defined > 0, defined, xp.nan)
    # A tie that was computed in float32 can lie a rounding or two above alpha.
    tied = (values.astype("f4") == values) & (values <= alpha * (1 + 2**-22))
    rate = (np.divide if xp is np else quotient)(((values <= alpha) | tied).sum(axis=axis), count)
    return RejectionRate(rate, xp.sqrt(rate * (1 - rate) / count), xp.isnan(values).sum(axis=axis))


def false_discovery_control(pvalues: Values, *, method: Literal["bh", "by"] = "bh") -> Values:
    """P-values adjusted for the false discovery rate over a whole batch, by SciPy's routine.

    This runs on the host, outside any trace.

    Parameters
    ----------
    pvalues : array_like
        One family of p-values, in any shape. NaN entries are not counted, and stay NaN.
    method : "bh" or "by"
        Benjamini-Hochberg suits independent or positively dependent series, and
        Benjamini-Yekutieli any.

    Returns
    -------
    array_like
        With the shape of `pvalues`, and any pandas or xarray labels.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.false_discovery_control([0.01, float("nan"), 0.04])
    array([0.02,  nan, 0.04])
    """
    # Importing scipy.stats takes longer than the rest of the package.
    from scipy import stats

    check_choice("method", method, ("bh", "by"))
    if is_traced(pvalues):
        raise TypeError("false_discovery_control runs on the host; call it outside jit and vmap.")
    values = np.array(_read_pvalues(pvalues), float)
    defined = ~np.isnan(values)
    if defined.any():
        values[defined] = stats.false_discovery_control(values[defined], method=method)
    if is_instance(pvalues, "xarray", "DataArray"):
        return with_values(pvalues, values)
    if is_instance(pvalues, "pandas", "Series"):
        return type(pvalues)(values, pvalues.index, name=pvalues.name)
    if is_instance(pvalues, "pandas", "DataFrame"):
        return type(pvalues)(values, pvalues.index, pvalues.columns)
    return jnp.asarray(values, pvalues.dtype) if isinstance(pvalues, jax.Array) else values[()]
