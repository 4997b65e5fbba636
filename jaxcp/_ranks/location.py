"""Where one shift lies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, centre
from jaxcp._base.types import ByTime, Scalar
from jaxcp._ranks.ranks import Ranks, part_quartiles
from jaxcp._ranks.splits import Search, highest, standardised_bridge


class Location(NamedTuple):
    split: Scalar
    scores: ByTime  # The centred, clipped values whose least-squares split it is.


def least_squares_split(
    scores: ByTime, series: Series, search: Search, tolerance: float | Array = 0.0
) -> Scalar:
    """The split at which two means fit the centred scores best."""
    return highest(standardised_bridge(scores, series, search.trend), series, search, tolerance)[0]


def locate(ranks: Ranks, search: Search) -> Location:
    """The least-squares split of the values, clipped around the levels of a first guess.

    Ranks give that guess. They resist outliers, but they shrink a large shift to the size of
    the noise; clipping resists outliers and keeps the shift.
    """
    series = ranks.series
    guess = least_squares_split(ranks.scores, series, search)

    sizes = jnp.stack([guess, series.length - guess])
    lower, median, upper = part_quartiles(ranks, guess)
    spread = ((upper - lower) * sizes).sum() / series.length
    width = jnp.maximum(jnp.abs(median[1] - median[0]) / 2, spread)
    clipped = jnp.clip((series.values - median[0] - (median[1] - median[0]) / 2) / width, -1, 1)

    # When most values are equal there is no width to clip at.
    has_width = width > ranks.resolution
    scores = centre(jnp.where(has_width, clipped, ranks.scores), series.observed)
    tolerance = jnp.where(has_width, ranks.resolution / (4 * width), 0)
    return Location(least_squares_split(scores, series, search, tolerance), scores)
