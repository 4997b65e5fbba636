"""Kendall's τ-b on both sides of a split, in O(n log n)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import require_countable, take
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.ranks import Ranks, rank


def _rank_in(order: Array, ranks: Ranks, split: Array) -> Ranks:
    """Of the values taken in this order, with the whole first part below the second."""
    keys = take(ranks.below, order) + (order >= split) * len(order)
    return rank(ranks.series._replace(values=keys.astype(float)))


def taus_of_parts(x: Ranks, y: Ranks, split: Array) -> Array:
    """Zero for a part in which either series is constant."""
    n, place = x.series.length, jnp.arange(len(x.order), dtype=jnp.int32)
    require_countable(len(place) ** 2)
    # Sorted by part, then x, then y, a pair is discordant exactly if y falls.
    by_x = _rank_in(y.order, x, split)
    order = take(y.order, by_x.order)
    by_y = _rank_in(order, y, split)
    discordant = by_y.order - earlier_counts(by_y.order).before(by_y.order, place)
    x_keys, y_keys = by_x.ordered, by_y.series.values
    starts_run = (x_keys != jnp.roll(x_keys, 1)) | (y_keys != jnp.roll(y_keys, 1))
    tied_in_both = place - lax.cummax(jnp.where(starts_run, place, 0))

    def by_part(counts: Array) -> Array:
        parts = jnp.stack([place < split, (place >= split) & (place < n)])
        return jnp.where(parts, counts, 0).sum(axis=1, dtype=int)

    sizes = jnp.stack([split, n - split])
    pairs = sizes * (sizes - 1) // 2
    tied_x, tied_y = by_part(take(by_x.equals, by_x.order)) // 2, by_part(by_y.equals) // 2
    net = pairs - tied_x - tied_y + by_part(tied_in_both) - 2 * by_part(discordant)
    return net / jnp.sqrt(jnp.maximum((pairs - tied_x).astype(float) * (pairs - tied_y), 1))
