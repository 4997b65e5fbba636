"""Two-sample U-statistics and U-quantiles of any kernel, for every split."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks, parallel_block
from jaxcp._base.series import Series, take
from jaxcp._ranks.splits import splits

PairKernel = Callable[[Array, Array], Array]


def against_all(kernel: PairKernel, value: Array, series: Series) -> Array:
    values = jax.vmap(kernel, (None, 0))(value, series.values)
    if jnp.shape(values) != series.values.shape or jnp.iscomplexobj(values):
        raise ValueError("kernel must return one real number for each pair.")
    return jnp.asarray(values, float)


def means_across(series: Series, kernel: PairKernel) -> Array:
    """The mean of kernel(x_i, x_j) over i < k <= j, in linear memory."""
    k = splits(series)

    def add_row(columns: Array, split: Array) -> tuple[Array, Array]:
        columns += against_all(kernel, series.values[split - 1], series)
        return columns, jnp.where((k > split) & series.observed, columns, 0).sum()

    def add_rows(columns: Array, block: Array) -> tuple[Array, Array]:
        rows = jax.vmap(lambda value: against_all(kernel, value, series))(
            take(series.values, block - 1)
        )
        rows = columns + jnp.cumsum(rows, axis=0)
        return rows[-1], jnp.where((k > block[:, None]) & series.observed, rows, 0).sum(axis=1)

    zeros = jnp.zeros_like(series.values)

    def blockwise() -> Array:
        blocks = in_blocks(k, parallel_block(len(k)))
        return lax.scan(add_rows, zeros, blocks)[1].ravel()[: len(k)]

    sums = by_platform(cpu=lambda: lax.scan(add_row, zeros, k)[1], accelerator=blockwise)
    return sums / k / (series.length - k)


def quantiles_across(series: Series, kernel: PairKernel, level: Array) -> Array:
    """The smallest kernel(x_i, x_j), i < k <= j, with a share `level` of them at or below it.

    All pairs are sorted once, in runs of n. A table of counts finds the run that holds each
    split's quantile, and only that run is read.
    """
    size, k = len(series.values), splits(series)
    values = jax.vmap(lambda value: against_all(kernel, value, series))(series.values).ravel()
    order = jnp.argsort(values).reshape(size, size)
    first, second = order // size, order % size
    is_pair = (first < second) & (second < series.length)

    # A pair is counted from split first + 1 to split second.
    run, ones = jnp.arange(size)[:, None], is_pair.astype(jnp.int32)
    changes = jnp.zeros((size, size), jnp.int32).at[run, first].add(ones).at[run, second].add(-ones)
    counts = jnp.cumsum(jnp.cumsum(changes, axis=1), axis=0)

    pairs = k * (series.length - k)
    wanted = jnp.ceil(level * pairs)
    wanted = jnp.maximum(jnp.where(quotient(wanted - 1, pairs) >= level, wanted - 1, wanted), 1)
    holder = (counts < wanted).sum(axis=0)
    before = jnp.where(counts < wanted, counts, 0).max(axis=0)
    crosses = take(is_pair, holder) & (take(first, holder) < k[:, None])
    crosses &= take(second, holder) >= k[:, None]
    place = (jnp.cumsum(crosses, axis=1) < (wanted - before)[:, None]).sum(axis=1)
    quantiles = take(values, take(order.ravel(), holder * size + place))

    # NaN sorts last, so a split that has one is known by its counts, not by its quantile.
    broken = (is_pair & jnp.isnan(values[order])).astype(jnp.int32)
    broken = jnp.cumsum(jnp.zeros(size, jnp.int32).at[first].add(broken).at[second].add(-broken))
    return jnp.where((broken == 0) & (level >= 0) & (level <= 1), quantiles, jnp.nan)
