"""Counts of differences at most a threshold, for every split at once, in O(n log n)."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import precision, take
from jaxcp._ranks.earlier import EarlierCounts
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.ranks import Ranks


def _count_lowest(ranks: Ranks, x: Array, threshold: Array, as_later: Array) -> Array:
    """How many values v have v - x <= threshold, or x - v > threshold: both are the lowest."""
    just_below = jnp.minimum(jnp.nextafter(-threshold, -jnp.inf), -threshold - precision().tiny)
    bound = jnp.minimum(jnp.where(as_later, just_below, threshold), precision().max)
    shape = jnp.broadcast_shapes(as_later.shape, x.shape)
    return count_leading(ranks.ordered, lambda v: v - x <= bound, shape)


def _changes(ranks: Ranks, earlier: EarlierCounts, threshold: Array, time: Array) -> Array:
    """What the count gains as each point joins the first part: later pairs, less earlier ones."""
    x = take(ranks.series.values, time)
    lowest = _count_lowest(ranks, x, threshold, jnp.array([[False], [True]]))
    before = earlier.before(time, lowest)
    return (lowest[0] - before[0] - (threshold >= 0)) - (time - before[1])


def counts_at_most(ranks: Ranks, earlier: EarlierCounts, threshold: Array) -> Array:
    """For each split k = 1, 2, ..., the number of pairs i < k <= j with x_j - x_i <= threshold."""
    time = jnp.arange(len(ranks.ordered), dtype=jnp.int32)
    return running_sum(_changes(ranks, earlier, threshold, time).astype(int))


def _count_across(ranks: Ranks, threshold: Array, split: Array) -> Array:
    """The count at one split, from the points of its shorter side."""
    time = jnp.arange(len(ranks.ordered), dtype=jnp.int32)
    as_later = 2 * split > len(time)
    is_other = (time < split) == as_later
    others = jnp.zeros(len(time) + 1, jnp.int32).at[ranks.below + 1].add(is_other, mode="drop")
    half = time[: (len(time) + 1) // 2] + as_later * jnp.int32(len(time) // 2)
    lowest = _count_lowest(ranks, take(ranks.series.values, half), threshold, as_later)
    among_lowest = take(jnp.cumsum(others), lowest)
    pairs = jnp.where(as_later, split - among_lowest, among_lowest)
    is_counted = ((half < split) != as_later) & (half < ranks.series.length)
    return jnp.where(is_counted, pairs, 0).sum(dtype=int)


def window_counts_at_most(
    ranks: Ranks, earlier: EarlierCounts, threshold: Array, start: Array, width: int
) -> Array:
    """`counts_at_most` for the `width` splits after `start` alone, at a fraction of the cost."""
    time = jnp.arange(width, dtype=jnp.int32) + start.astype(jnp.int32)
    changes = _changes(ranks, earlier, threshold, time)
    return _count_across(ranks, threshold, start) + jnp.cumsum(changes, dtype=int)
