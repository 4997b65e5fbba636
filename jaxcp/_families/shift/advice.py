"""The flags `TREND` and `AT_EDGE`: signs that one step at an allowed split is the wrong model."""

import jax.numpy as jnp

from jaxcp._base.series import centre
from jaxcp._base.types import Scalar
from jaxcp._noise.model import NoiseModel
from jaxcp._ranks.ranks import Ranks
from jaxcp._ranks.splits import (
    Search,
    allowed_splits,
    centred_times,
    coefficient,
    splits,
    standardised_bridge,
)

# A line must explain this many long-run variances, or noise would often count as one.
_EVIDENT_LINE = 4.0
# Values are clipped at this many interquartile ranges, so that one spike is never a change.
_CLIP = 4.0
# The squared t statistic that a change at an edge must reach.
_EVIDENT_EDGE = 14.0


def line_fits_better(ranks: Ranks, noise: NoiseModel) -> Scalar:
    series, times = ranks.series, centred_times(ranks.series.in_order)
    by_line = coefficient(ranks.scores, times) ** 2 * (times**2).sum()
    by_step = jnp.where(
        allowed_splits(series, 1), standardised_bridge(ranks.scores, series) ** 2, 0
    )
    # In the unit of the ranks, whichever scores the noise is of.
    variance = ((ranks.scores**2).sum() - by_step.max()) / series.length
    return by_line > jnp.maximum(
        by_step.max(), _EVIDENT_LINE * variance * noise.dependence.inflation
    )


def changes_at_edge(ranks: Ranks, noise: NoiseModel, search: Search) -> Scalar:
    series, n = ranks.series, ranks.series.length
    spread = jnp.maximum(ranks.interquartile_range, ranks.resolution)
    clipped = jnp.clip(series.values - ranks.median, -_CLIP * spread, _CLIP * spread) / spread
    scores = centre(clipped, series.observed)
    gains = jnp.maximum(search.orient(standardised_bridge(scores, series)), 0) ** 2
    inside = allowed_splits(series, search.min_size)
    # The mean of a few values cannot vary more than one of them does.
    few = jnp.minimum(splits(series), n - splits(series))
    variance = ((scores**2).sum() - gains) / n * jnp.clip(noise.dependence.inflation, 1, few)
    # One clipped spike gains at most _CLIP².
    least = jnp.maximum(jnp.where(inside, gains, 0).max(), 1.05 * _CLIP**2)
    is_evident = gains > jnp.maximum(least, _EVIDENT_EDGE * variance)
    return (allowed_splits(series, 2) & ~inside & is_evident).any()
