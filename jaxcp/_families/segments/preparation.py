"""Taking out what is no change: spikes and seasons."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, standardise, take
from jaxcp._families.segments.cycles import seasons_of
from jaxcp._ranks.ordering import sort
from jaxcp._ranks.splits import splits
from jaxcp._ranks.ties import subtract

# Values stay within this many typical steps of a running median.
_REACH = 4.5
_MOSTLY = 0.75


def _median_of_three(a: Array, b: Array, c: Array) -> Array:
    return jnp.clip(c, jnp.minimum(a, b), jnp.maximum(a, b))


def _running_median(series: Series, min_size: Array) -> Array:
    """Of nine values, or of five if a part may be so short that nine would erase it."""

    def window(width: int) -> list[Array]:
        first = jnp.clip(jnp.arange(len(series.values)) - width // 2, 0, series.length - width)
        return [take(series.values, first + offset) for offset in range(width)]

    a, b, c, d, e = window(5)
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    of_five = _median_of_three(low, jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d)), e)
    threes = jnp.array(window(9)).reshape(3, 3, -1)
    middle = _median_of_three(*_median_of_three(*threes))
    of_nine = _median_of_three(
        threes.min(axis=0).max(axis=0), threes.max(axis=0).min(axis=0), middle
    )
    return jnp.where(min_size >= 5, of_nine, of_five)


def without_spikes(series: Series, min_size: Array) -> tuple[Series, Array]:
    """The clipped series, and whether most values differ from the one before."""
    x, n = series.values, series.length
    steps = jnp.abs(jnp.roll(x, -1) - x)
    moves = (splits(series) < n) & (steps > 4 * series.epsilon * jnp.abs(x))
    typical = take(sort(jnp.where(moves, steps, jnp.inf), jnp.array(True)), moves.sum() // 2)
    median = _running_median(series, min_size)
    clipped = jnp.clip(x, median - _REACH * typical, median + _REACH * typical)
    return series._replace(values=jnp.where(series.observed, clipped, 0)), moves.sum() > _MOSTLY * n


class Prepared(NamedTuple):
    adjusted: Series  # Without seasons.
    smooth: Series  # Without spikes too, and of order one.
    offset: Array
    unit: Array
    mostly_moves: Array  # Most values differ from the one before.


def prepare(series: Series, min_size: Array) -> Prepared:
    values, unit = standardise(without_spikes(series, min_size)[0])
    seasons = seasons_of(series._replace(values=values))
    # A season is made of several sums, each with its rounding.
    adjusted = lax.cond(
        seasons.any(), lambda: subtract(series, unit * seasons, 16 * unit), lambda: series
    )
    clipped, mostly_moves = without_spikes(adjusted, min_size)
    values, unit = standardise(clipped)
    offset = clipped.values[0] - unit * values[0]
    return Prepared(adjusted, series._replace(values=values), offset, unit, mostly_moves)
