"""Splitting a series of scores into several parts.

`bounds` is sorted and has a fixed size: 0, the splits, then the length repeated.
"""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, take
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.splits import first_maximum, splits


def _enclosing(bounds: Array, time: Array) -> tuple[Array, Array]:
    part = count_leading(bounds, lambda bound: bound <= time, time.shape)
    return take(bounds, part - 1), take(bounds, part)


def add_split(scores: Array, series: Series, bounds: Array, min_size: int) -> Array:
    """The bounds with the split where the means on its two sides differ most, if there is room.

    Windows of several widths are tried, because a short excursion is lost in a long part.
    """
    totals, k = jnp.pad(jnp.cumsum(scores), (1, 0)), splits(series)
    start, stop = _enclosing(bounds, k)
    widths = [min_size * 4**power for power in range(16) if min_size * 4**power < 4 * len(k)]
    width = jnp.array(widths or [min_size])[:, None]
    before, after = jnp.minimum(k - start, width), jnp.minimum(stop - k, width)
    rise = (take(totals, k + after) - totals[1:]) / after
    rise -= (totals[1:] - take(totals, k - before)) / before
    gain = (rise**2 * before * after / (before + after)).max(axis=0)
    allowed = (k - start >= min_size) & (stop - k >= min_size)
    split = jnp.where(allowed.any(), first_maximum(gain, allowed), series.length)
    return jnp.sort(bounds.at[-1].set(split))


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
