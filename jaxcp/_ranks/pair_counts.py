"""Counts of differences at most a threshold, for every split at once, in O(n log n)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.ranks import Ranks


class WaveletTree(NamedTuple):
    """The times of the observations in order of value, partitioned by one bit a level.

    The times are a permutation, so the node that holds time t on a level starts at t with its
    low bits cleared, and exactly half the entries before it have a zero bit.
    """

    bits: Array
    zeros: Array  # For each level, the number of zero bits before each entry.


def build_tree(ranks: Ranks) -> WaveletTree:
    size = len(ranks.ordered)
    entry = jnp.arange(size, dtype=jnp.int32)

    def partition(times: Array, bit: Array) -> tuple[Array, Array]:
        is_zero = (times & bit) == 0
        zeros = jnp.pad(jnp.cumsum(is_zero, dtype=jnp.int32), (1, 0))
        start = times & -2 * bit
        zeros_in_node = zeros[:-1] - start // 2
        place = jnp.where(is_zero, start + zeros_in_node, entry + bit - zeros_in_node)
        return jnp.zeros_like(times).at[place].set(times, unique_indices=True), zeros

    bits = jnp.array([1 << bit for bit in reversed(range((size - 1).bit_length()))], jnp.int32)
    times = jnp.argsort(ranks.below).astype(jnp.int32)
    return WaveletTree(bits, lax.scan(partition, times, bits)[1])


def count_earlier(tree: WaveletTree, time: Array, smallest: Array) -> Array:
    """For each entry t of `time`, how many of its `smallest` lowest values come before t."""

    def descend(state: tuple[Array, Array], level: WaveletTree) -> tuple[tuple[Array, Array], None]:
        in_node, earlier = state
        start = time & -2 * level.bits
        zeros = take(level.zeros, start + in_node) - (start >> 1)
        is_one = (time & level.bits) != 0
        return (jnp.where(is_one, in_node - zeros, zeros), earlier + is_one * zeros), None

    return lax.scan(descend, (smallest, jnp.zeros_like(smallest)), tree)[0][1]


def _count_lowest(ranks: Ranks, x: Array, threshold: Array, as_later: Array) -> Array:
    """How many values v have v - x <= threshold, or x - v > threshold: both are the lowest."""
    return count_leading(
        ranks.ordered,
        lambda v: jnp.where(as_later, x - v > threshold, v - x <= threshold) & (v < jnp.inf),
        jnp.broadcast_shapes(as_later.shape, x.shape),
    )


def _changes(ranks: Ranks, tree: WaveletTree, threshold: Array, time: Array) -> Array:
    """What the count gains as each point joins the first part: later pairs, less earlier ones."""
    x = take(ranks.series.values, time)
    lowest = _count_lowest(ranks, x, threshold, jnp.array([[False], [True]]))
    earlier = count_earlier(tree, time, lowest)
    return (lowest[0] - earlier[0] - (threshold >= 0)) - (time - earlier[1])


def counts_at_most(ranks: Ranks, tree: WaveletTree, threshold: Array) -> Array:
    """For each split k = 1, 2, ..., the number of pairs i < k <= j with x_j - x_i <= threshold."""
    time = jnp.arange(len(ranks.ordered), dtype=jnp.int32)
    return jnp.cumsum(_changes(ranks, tree, threshold, time), dtype=int)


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
    ranks: Ranks, tree: WaveletTree, threshold: Array, start: Array, width: int
) -> Array:
    """`counts_at_most` for the `width` splits after `start` alone, at a fraction of the cost."""
    time = jnp.arange(width, dtype=jnp.int32) + start.astype(jnp.int32)
    changes = _changes(ranks, tree, threshold, time)
    return _count_across(ranks, threshold, start) + jnp.cumsum(changes, dtype=int)
