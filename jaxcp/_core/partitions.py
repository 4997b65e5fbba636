"""Splitting a series of scores into several parts.

`bounds` is sorted and has a fixed size: 0, the splits, then the length repeated.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._core.series import Series, take
from jaxcp._core.splits import first_maximum, splits


def _enclosing(bounds: Array, time: Array) -> tuple[Array, Array]:
    part = jnp.searchsorted(bounds, time, side="right")
    return take(bounds, part - 1), take(bounds, part)


def _best_split(totals: Array, k: Array, start: Array, stop: Array, min_size: int) -> Array:
    """The split k, between its start and stop, where two means fit best; 0 if there is no room.

    Windows of several widths are tried, because a short excursion is lost in a long part.
    """
    widths = [min_size * 4**power for power in range(16) if min_size * 4**power < 4 * len(k)]
    width = jnp.array(widths or [min_size])[:, None]
    before, after = jnp.minimum(k - start, width), jnp.minimum(stop - k, width)
    rise = (take(totals, k + after) - totals[1:]) / after
    rise -= (totals[1:] - take(totals, k - before)) / before
    gain = (rise**2 * before * after / (before + after)).max(axis=0)
    allowed = (k - start >= min_size) & (stop - k >= min_size)
    return jnp.where(allowed.any(), first_maximum(gain, allowed), 0)


def add_split(scores: Array, series: Series, bounds: Array, min_size: int) -> Array:
    """The bounds with the best further split, after which each is moved to its best place."""
    totals, k = jnp.pad(jnp.cumsum(scores), (1, 0)), splits(series)
    split = _best_split(totals, k, *_enclosing(bounds, k), min_size)
    bounds = jnp.sort(bounds.at[-1].set(jnp.where(split > 0, split, series.length)))

    def move(index: Array, bounds: Array) -> Array:
        start, stop = bounds[index - 1], bounds[index + 1]
        return bounds.at[index].set(_best_split(totals, k, start, stop, min_size))

    return lax.fori_loop(1, count_splits(bounds) + 1, move, bounds)


def count_splits(bounds: Array) -> Array:
    return (bounds[1:] < bounds[-1]).sum()


def drop_split(bounds: Array, index: Array) -> Array:
    place = jnp.arange(len(bounds))
    return take(bounds, jnp.where(place < index, place, place + 1))


def remove_levels(scores: Array, series: Series, bounds: Array) -> Array:
    """The scores less the mean of their own part."""
    totals = jnp.pad(jnp.cumsum(scores), (1, 0))
    start, stop = _enclosing(bounds, jnp.arange(len(scores)))
    means = (take(totals, stop) - take(totals, start)) / (stop - start)
    return jnp.where(series.observed, scores - means, 0)
