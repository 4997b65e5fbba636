"""The processes behind the shift tests, and the Hodges-Lehmann estimate."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._batch.containers import Input, read
from jaxcp._batch.result import Values
from jaxcp._batch.run import run
from jaxcp._batch.task import Task
from jaxcp._core import ranks
from jaxcp._core.options import check_number
from jaxcp._core.ordering import sort
from jaxcp._core.selection import median_across, median_difference
from jaxcp._core.series import Series, require_countable, standardise
from jaxcp._core.splits import bridge, split_weights, splits
from jaxcp._core.u_processes import PairKernel, means_across, quantiles_across

# All n² pairs are sorted, which takes about 2 GiB here.
_LONGEST_FOR_QUANTILES = 6000


def hodges_lehmann_at(series: Series, at: Array) -> Array:
    """The Hodges-Lehmann process at the given splits."""
    require_countable(len(series.values) ** 2 // 4)
    ranked, at = ranks.rank(series), at.astype(int)
    return split_weights(series)[at - 1] * lax.map(lambda k: median_across(ranked, k), at)


def _hodges_lehmann(series: Series) -> Array:
    return hodges_lehmann_at(series, splits(series))


def _wilcoxon(series: Series) -> Array:
    return ranks.wilcoxon_process(ranks.rank(series))


def _cusum(series: Series) -> Array:
    scores, unit = standardise(series)
    return bridge(scores, series.length) * unit


def over_splits(values: Values, series: Input) -> Values:
    """A padded process cut to the splits 1..n-1, with NaN past the end of a shorter series."""
    values = values[..., : series.length - 1]
    if series.lengths is not None:
        inside = np.arange(1, series.length) < series.lengths[:, None]
        values = values.__array_namespace__().where(inside, values, np.nan)
    return series.restore_axis(values)


def _process(kernel: Callable[..., Array], x: Any, axis: int | None) -> Values:
    series = read("x", x, axis)
    return over_splits(run(Task(kernel), [series]), series)


def hodges_lehmann_process(x: Any, *, axis: int | None = None) -> Values:
    """k (n - k) / n^1.5 times the median of x_j - x_i over i <= k < j, for k = 1..n-1.

    The splits replace the time axis, and a series with missing values gives NaN. This takes
    O(n² log n) time; `hodges_lehmann_test` finds the maximum without it.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.hodges_lehmann_process([0, 0, 8, 8])
    array([3., 4., 3.])
    """
    return _process(_hodges_lehmann, x, axis)


def wilcoxon_process(x: Any, *, axis: int | None = None) -> Values:
    """As `hodges_lehmann_process`, with the mean of sign(x_j - x_i) / 2.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.wilcoxon_process([0, 0, 8, 8])
    array([0.125, 0.25 , 0.125])
    """
    return _process(_wilcoxon, x, axis)


def cusum_process(x: Any, *, axis: int | None = None) -> Values:
    """As `hodges_lehmann_process`, with the mean of x_j - x_i.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.cusum_process([0, 0, 8, 8])
    array([2., 4., 2.])
    """
    return _process(_cusum, x, axis)


def _shift(x: Series, y: Series) -> Array:
    require_countable(len(x.values) * len(y.values))
    first, second = sort(x.values, x.observed), sort(y.values, y.observed)
    shift = median_difference(first, x.length, second, y.length)
    return jnp.where((x.length > 0) & (y.length > 0), shift, jnp.nan)


def hodges_lehmann_shift(x: Any, y: Any, *, axis: int | None = None) -> Values:
    """The median of all y_j - x_i, exactly and in linear memory. Batch axes broadcast.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.hodges_lehmann_shift([1, 2, 3], [11, 12, 1000]))
    10.0
    """
    return run(Task(_shift), [read("x", x, axis), read("y", y, axis)])


def _check_kernel(kernel: Any) -> PairKernel:
    if not callable(kernel):
        raise TypeError(f"kernel={kernel!r} must be a JAX function of two values.")
    return kernel


def u_process(x: Any, kernel: PairKernel, *, axis: int | None = None) -> Values:
    """The mean of ``kernel(x_i, x_j)`` over i <= k < j, for k = 1..n-1.

    `kernel` is a JAX function of two scalars. Reuse the function, since each new one compiles.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.u_process([1, 3, 2], lambda a, b: a < b)
    array([1. , 0.5])
    """
    series = read("x", x, axis)
    means = run(Task(means_across, relative=False), [series], kernel=_check_kernel(kernel))
    return over_splits(means, series)


def u_quantile_process(x: Any, kernel: PairKernel, p: float, *, axis: int | None = None) -> Values:
    """The p-quantile of ``kernel(x_i, x_j)`` over i <= k < j, for k = 1..n-1.

    The quantile is the smallest value at which their distribution function reaches `p`
    (Remark 2.3 of Dehling, Fried and Wendler), so p = 1/2 gives the lower of two middle values.
    Memory is quadratic, and n may be at most 6000.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.u_quantile_process([1, 3, 2], lambda a, b: b - a, 0.5)
    array([ 1., -1.])
    """
    series = read("x", x, axis)
    if series.length > _LONGEST_FOR_QUANTILES:
        raise ValueError(
            f"x has {series.length:,} values, and u_quantile_process holds all their pairs; use "
            f"at most {_LONGEST_FOR_QUANTILES}, or hodges_lehmann_process for the median."
        )
    task = Task(quantiles_across, relative=False, width=series.length)
    level = check_number("p", p, 0, 1, closed=True)
    return over_splits(run(task, [series], kernel=_check_kernel(kernel), level=level), series)
