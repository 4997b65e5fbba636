"""Counts of differences at most a threshold, for every split at once, in O(n log n)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._core.ordering import count_leading
from jaxcp._core.ranks import Ranks
from jaxcp._core.series import take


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


def count_earlier(tree: WaveletTree, smallest: Array) -> Array:
    """For each time t, how many of the `smallest[..., t]` lowest values come before t."""
    time = jnp.arange(smallest.shape[-1], dtype=jnp.int32)

    def descend(state: tuple[Array, Array], level: WaveletTree) -> tuple[tuple[Array, Array], None]:
        in_node, earlier = state
        start = time & -2 * level.bits
        zeros = take(level.zeros, start + in_node) - (start >> 1)
        is_one = (time & level.bits) != 0
        return (jnp.where(is_one, in_node - zeros, zeros), earlier + is_one * zeros), None

    return lax.scan(descend, (smallest, jnp.zeros_like(smallest)), tree)[0][1]


def counts_at_most(ranks: Ranks, tree: WaveletTree, threshold: Array) -> Array:
    """For each split k = 1, 2, ..., the number of pairs i < k <= j with x_j - x_i <= threshold."""
    x = ranks.series.values
    as_later = jnp.array([[False], [True]])
    # The values v with v - x <= threshold, and those with x - v > threshold, are the lowest.
    lowest = count_leading(
        ranks.ordered,
        lambda v: jnp.where(as_later, x - v > threshold, v - x <= threshold) & (v < jnp.inf),
        (2, len(x)),
    )
    earlier = count_earlier(tree, lowest)
    # A point that joins the first part gains its pairs with later points, and loses the others.
    gained = lowest[0] - earlier[0] - (threshold >= 0)
    lost = jnp.arange(len(x)) - earlier[1]
    return jnp.cumsum(gained - lost, dtype=int)
