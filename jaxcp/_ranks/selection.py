"""Order statistics of all the differences between two samples, in linear memory."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import take
from jaxcp._base.types import Scalar
from jaxcp._ranks.bracketing import Probe, Selection
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.ranks import Ranks, sorted_parts


def among_differences(
    x: Array, x_count: Scalar, y: Array, y_count: Scalar, twice_place: Scalar
) -> Selection:
    """The search for the differences on either side of the place."""
    pairs = x_count * y_count
    in_y = jnp.arange(len(y)) < y_count

    def probe(trial: Scalar) -> Probe:
        larger = count_leading(x, lambda entry: y - entry > trial, y.shape)
        at_most = jnp.where(in_y & (larger < x_count), y - take(x, larger), -jnp.inf).max()
        above = jnp.where(in_y & (larger > 0), y - take(x, larger - 1), jnp.inf).min()
        return Probe(pairs - jnp.where(in_y, larger, 0).sum(dtype=int), at_most, above)

    # The extremes, quartiles and median of each sample give the first bracket and guess.
    quarters = jnp.arange(5)
    x_summary = take(x, ((x_count - 1) * quarters + 2) // 4)
    y_summary = take(y, ((y_count - 1) * quarters + 2) // 4)
    gaps = y_summary - x_summary[::-1]
    guess, width = (gaps[1] + gaps[2] + gaps[3]) / 3, 1.3 * (gaps[3] - gaps[1])
    return Selection(probe, pairs, twice_place, gaps[::4], guess, width)


@jax.custom_jvp
def select_difference(
    x: Array, x_count: Scalar, y: Array, y_count: Scalar, twice_place: Scalar
) -> Scalar:
    """The value at a zero-based place among the sorted differences y_j - x_i.

    An odd `twice_place` lies between two differences and gives their mean. The samples are
    sorted and padded with infinities.
    """
    low, high = among_differences(x, x_count, y, y_count, twice_place).ends()
    return low / 2 + high / 2


@select_difference.defjvp
def _difference_tangent(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """A selected difference moves as the pair that it came from."""
    x, _, y, y_count, _ = primals
    ends = among_differences(*primals).ends()[:, None]
    i = count_leading(x, lambda entry: y - entry > ends, (2, len(y)))
    j = jnp.argmax((jnp.arange(len(y)) < y_count) & (y - take(x, i) == ends), axis=1)
    moves = tangents[2][j] - take(tangents[0], i[jnp.arange(2), j])
    return select_difference(*primals), moves.mean()


def median_difference(x: Array, x_count: Scalar, y: Array, y_count: Scalar) -> Scalar:
    """The Hodges-Lehmann estimate from two sorted, padded samples."""
    return select_difference(x, x_count, y, y_count, x_count * y_count - 1)


def samples_across(ranks: Ranks, split: Scalar) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """The two parts as sorted samples with their counts, and whether the later comes first."""
    parts, n = sorted_parts(ranks, split), ranks.series.length
    # Each step searches once for each value of the second sample, so that is the shorter part.
    swaps = 2 * split < n
    short, index = jnp.minimum(split, n - split), jnp.arange(len(parts))
    half = index[: len(parts) // 2]
    first = jnp.where(index < n - short, take(parts, index + swaps * split), jnp.inf)
    second = jnp.where(half < short, take(parts, half + ~swaps * split), jnp.inf)
    return (first, n - short, second, short), swaps


def median_across(ranks: Ranks, split: Scalar) -> Scalar:
    """The median of x_j - x_i over i < split <= j."""
    samples, swaps = samples_across(ranks, split)
    median = median_difference(*samples)
    return jnp.where(swaps, 0 - median, median)
