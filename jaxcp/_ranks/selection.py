"""Order statistics of all the differences between two samples, in linear memory."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take
from jaxcp._ranks.ordering import count_leading, halfway
from jaxcp._ranks.ranks import Ranks, sorted_parts

# Interpolation nearly always ends within this many steps. After them every other step
# bisects, which bounds the total whatever the data.
_TRUSTED_STEPS = 10


class _Bracket(NamedTuple):
    ends: Array  # Two actual differences that enclose the wanted ones.
    counts: Array  # How many differences are < the low end, and <= the high end.
    steps: Array


def _select(x: Array, x_count: Array, y: Array, y_count: Array, twice_place: Array) -> Array:
    """The differences on either side of the place."""
    places = jnp.stack([twice_place // 2, twice_place - twice_place // 2])
    target = (twice_place + 1) / 2
    pairs = x_count * y_count
    in_y = jnp.arange(len(y)) < y_count

    # The extremes, quartiles and median of each sample give the first bracket and guess.
    quarters = jnp.arange(5)
    x_summary = take(x, ((x_count - 1) * quarters + 2) // 4)
    y_summary = take(y, ((y_count - 1) * quarters + 2) // 4)
    gaps = y_summary - x_summary[::-1]
    guess = (gaps[1] + gaps[2] + gaps[3]) / 3
    usual_spacing = 1.3 * (gaps[3] - gaps[1]) / pairs

    def propose(bracket: _Bracket) -> Array:
        (low, high), (below, through), steps = bracket
        # While one end is still an extreme, the bracket says little about the local spacing.
        spacing = (high - low) / (through - below)
        spacing = jnp.where(usual_spacing > 0, jnp.minimum(spacing, usual_spacing * steps), spacing)
        trial = jnp.where(
            target - below < through - target,
            low + (target - below - 0.5) * spacing,
            high - (through - target - 0.5) * spacing,
        )
        trial = jnp.where(steps == 0, guess, trial)
        trial = jnp.where((steps >= _TRUSTED_STEPS) & (steps % 2 == 0), halfway(low, high), trial)
        # Any trial in [low, high) moves an end. This also replaces a NaN.
        trial = jnp.where(trial < high, trial, high - spacing / 2)
        return jnp.where((low <= trial) & (trial < high), trial, low)

    def narrow(bracket: _Bracket) -> _Bracket:
        trial = propose(bracket)
        larger = count_leading(x, lambda entry: y - entry > trial, y.shape)
        count = pairs - jnp.where(in_y, larger, 0).sum(dtype=int)
        at_most = jnp.where(in_y & (larger < x_count), y - take(x, larger), -jnp.inf).max()
        above = jnp.where(in_y & (larger > 0), y - take(x, larger - 1), jnp.inf).min()
        # Each end moves if the trial fell on its side; both do if it fell between the places.
        moves = jnp.stack([count <= places[1], count > places[0]])
        ends = jnp.where(moves, jnp.where(count <= places, above, at_most), bracket.ends)
        return _Bracket(ends, jnp.where(moves, count, bracket.counts), bracket.steps + 1)

    def is_open(bracket: _Bracket) -> Array:
        return (bracket.ends[0] < bracket.ends[1]) & (bracket.counts[0] < bracket.counts[1])

    start = _Bracket(gaps[::4], jnp.stack([0, pairs]), jnp.array(0))
    # At most `_TRUSTED_STEPS` steps, and two for each bit of a float.
    return lax.while_loop(is_open, narrow, start).ends


@jax.custom_jvp
def select_difference(
    x: Array, x_count: Array, y: Array, y_count: Array, twice_place: Array
) -> Array:
    """The value at a zero-based place among the sorted differences y_j - x_i.

    An odd `twice_place` lies between two differences and gives their mean. The samples are
    sorted and padded with infinities.
    """
    low, high = _select(x, x_count, y, y_count, twice_place)
    return low / 2 + high / 2


@select_difference.defjvp
def _difference_tangent(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    """A selected difference moves as the pair that it came from."""
    x, _, y, y_count, _ = primals
    ends = _select(*primals)[:, None]
    i = count_leading(x, lambda entry: y - entry > ends, (2, len(y)))
    j = jnp.argmax((jnp.arange(len(y)) < y_count) & (y - take(x, i) == ends), axis=1)
    moves = tangents[2][j] - take(tangents[0], i[jnp.arange(2), j])
    return select_difference(*primals), moves.mean()


def median_difference(x: Array, x_count: Array, y: Array, y_count: Array) -> Array:
    """The Hodges-Lehmann estimate from two sorted, padded samples."""
    return select_difference(x, x_count, y, y_count, x_count * y_count - 1)


def median_across(ranks: Ranks, split: Array) -> Array:
    """The median of x_j - x_i over i < split <= j."""
    before, after = sorted_parts(ranks, split)
    return median_difference(before, split, after, ranks.series.length - split)
