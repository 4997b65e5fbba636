"""The processes behind the shift tests, and the Hodges-Lehmann estimate."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, require_countable, standardise
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.shift.contrasts import Contrast, HodgesLehmann
from jaxcp._families.shift.lines import levelled
from jaxcp._inputs.containers import read
from jaxcp._laws.cusum import cusum_process_of
from jaxcp._ranks import ranks
from jaxcp._ranks.ordering import sort
from jaxcp._ranks.selection import median_across, median_difference
from jaxcp._ranks.splits import Search, bridge, split_weights, splits
from jaxcp._results.processes import over_splits


def hodges_lehmann_at(series: Series, at: Array) -> Array:
    """The Hodges-Lehmann process at the given splits."""
    require_countable(len(series.values) ** 2 // 4)
    ranked, at = ranks.rank(series), at.astype(int)
    return split_weights(series)[at - 1] * for_each(lambda k: median_across(ranked, k), at)


def process_on_line(series: Series, at: Array, contrast: Contrast) -> Array:
    """At the given splits, the process of a test with `trend` and the default `min_size`."""
    data = levelled(series, contrast.slope, Search(5, trend=True))
    if contrast is HodgesLehmann:
        return hodges_lehmann_at(data.unbroken.series, at)
    scores, unit = contrast.scores(data.ranks)
    return unit * cusum_process_of(scores, series, True)[at.astype(int) - 1]


def _hodges_lehmann(series: Series) -> Array:
    return hodges_lehmann_at(series, splits(series))


def _wilcoxon(series: Series) -> Array:
    return ranks.wilcoxon_process(ranks.rank(series))


def _cusum(series: Series) -> Array:
    scores, unit = standardise(series)
    return bridge(scores, series.length) * unit


def _process(function: Callable[..., Array], x: Data, axis: int | None) -> Values:
    series = read("x", x, axis)
    return over_splits(run(Task(function, quadratic=function is _hodges_lehmann), [series]), series)


def hodges_lehmann_process(x: Data, *, axis: int | None = None) -> Values:
    """k (n - k) / n^1.5 times the median of x_j - x_i over i <= k < j, for k = 1..n-1.

    The splits replace the time axis, and a series with missing values gives NaN. This takes
    O(n² log n) time; `hodges_lehmann_test` finds the maximum without it.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.hodges_lehmann_process([0, 0, 8, 8])
    array([3., 4., 3.])
    """
    return _process(_hodges_lehmann, x, axis)


def wilcoxon_process(x: Data, *, axis: int | None = None) -> Values:
    """As `hodges_lehmann_process`, with the mean of sign(x_j - x_i) / 2.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.wilcoxon_process([0, 0, 8, 8])
    array([0.125, 0.25 , 0.125])
    """
    return _process(_wilcoxon, x, axis)


def cusum_process(x: Data, *, axis: int | None = None) -> Values:
    """As `hodges_lehmann_process`, with the mean of x_j - x_i.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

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


def hodges_lehmann_shift(x: Data, y: Data, *, axis: int | None = None) -> Values:
    """The median of all y_j - x_i, exactly and in linear memory. Batch axes broadcast.

    Parameters
    ----------
    x, y : array_like
        The samples, or batches of them. Their lengths may differ.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.hodges_lehmann_shift([1, 2, 3], [11, 12, 1000]))
    10.0
    """
    return run(Task(_shift), [read("x", x, axis), read("y", y, axis)])
