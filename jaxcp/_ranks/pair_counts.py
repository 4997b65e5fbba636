"""Counts of differences at most a threshold, for every split at once, in O(n log n)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import running_count, running_sum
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


def _count_across(ranks: Ranks, threshold: Array, split: Array, width: int) -> Array:
    """The count at one split, from the points of its shorter side, `width` at a time."""
    n = ranks.series.length
    as_later = 2 * split > n
    first, end = jnp.where(as_later, split, 0), jnp.where(as_later, n, split)
    others = jnp.pad(running_count((ranks.order < split) == as_later), (1, 0))

    def add(block: Array, total: Array) -> Array:
        time = first + block * width + jnp.arange(width)
        lowest = _count_lowest(ranks, take(ranks.series.values, time), threshold, as_later)
        pairs = jnp.where(as_later, split - take(others, lowest), take(others, lowest))
        return total + jnp.where(time < end, pairs, 0).sum(dtype=int)

    # At most n / (2 width) blocks, and one more.
    return lax.fori_loop(0, -((first - end) // width), add, jnp.zeros((), int))


def window_counts_at_most(
    ranks: Ranks, earlier: EarlierCounts, threshold: Array, start: Array, width: int
) -> Array:
    """`counts_at_most` for the `width` splits after `start` alone, which is cheaper on a CPU."""

    def in_window() -> Array:
        time = jnp.arange(width, dtype=jnp.int32) + start.astype(jnp.int32)
        changes = _changes(ranks, earlier, threshold, time)
        return _count_across(ranks, threshold, start, width) + running_sum(changes.astype(int))

    def from_all_splits() -> Array:
        """This takes fewer launches, and no loop whose length depends on the data."""
        return take(counts_at_most(ranks, earlier, threshold), start + jnp.arange(width))

    return by_platform(cpu=in_window, accelerator=from_all_splits)
