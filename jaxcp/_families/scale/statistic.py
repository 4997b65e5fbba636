"""The scale test on one padded series."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxcp._base.series import Series, centre, is_constant, take, unit_variance
from jaxcp._families.scale.result import ScaleResult
from jaxcp._inference.score_tests import Draws, conclude, without_level_shift
from jaxcp._laws.cusum import cusum_of_products
from jaxcp._ranks.ranks import Ranks, rank, share_below, sorted_parts
from jaxcp._ranks.splits import Search, splits
from jaxcp._ranks.ties import mended

# Deviations are winsorised at this quantile of their part, so that outliers do not set the ratio.
_CAP = 0.9
# The power of the half-normal scores. 2 is best for normal noise, and 1 for heavy tails.
_POWER = 1.2
# The trial shift, in interquartile ranges. No lattice of values is a multiple of it.
_NUDGE = 1 / math.pi


def _outlyingness(ranks: Ranks, given: Series) -> Array:
    """Half-normal scores of the distances from the median, made blind to a small shift.

    In skewed noise a shift moves those distances too. It also moves the ranks, so a multiple of
    the ranks cancels it.
    """
    series = ranks.series
    offsets = series.values - ranks.median
    # The median, and any shift that was taken out, bring the rounding of other values.
    size = jnp.abs(ranks.median) + jnp.abs(given.values - series.values).max()
    distances = rank(mended(given, jnp.abs(offsets), 2 * (size + ranks.interquartile_range)))

    def half_normal(shares: Array) -> Array:
        edge = 0.5 / series.length
        return ndtri(0.5 + jnp.minimum(shares, 1 - edge) / 2) ** _POWER

    def totals(nudge: Array) -> Array:
        scores = half_normal(share_below(jnp.abs(offsets + nudge), distances))
        both = jnp.stack([scores, share_below(series.values + nudge, ranks)])
        return jnp.where(series.observed, both, 0).sum(axis=1)

    nudge = _NUDGE * ranks.interquartile_range
    by_scores, by_ranks = totals(nudge) - totals(-nudge)
    multiple = jnp.where(by_ranks > 0, by_scores / jnp.where(by_ranks > 0, by_ranks, 1), 0)
    scores = half_normal(distances.scores + 0.5) - multiple * ranks.scores
    # Equal distances must give zeros: the CUSUM of a mean's rounding error is a ramp.
    return unit_variance(centre(scores, series.observed), series)


def _spread_ratio(ranks: Ranks, split: Array) -> Array:
    series = ranks.series
    part = (splits(series) > split).astype(int)
    starts, sizes = jnp.stack([0, split]), jnp.stack([split, series.length - split])
    parts = sorted_parts(ranks, split)
    medians = take(parts, starts + (sizes - 1) // 2) / 2 + take(parts, starts + sizes // 2) / 2
    deviations = jnp.where(series.observed, jnp.abs(series.values - medians[part]), 0)
    ordered = sorted_parts(rank(series._replace(values=deviations)), split)
    caps = take(ordered, starts + (_CAP * (sizes - 1)).astype(int))
    # Where nearly all values are equal, the few others are all the spread that there is.
    capped = jnp.where(
        caps.min() > ranks.resolution, jnp.minimum(deviations, caps[part]), deviations
    )
    means = jnp.where(part == jnp.arange(2)[:, None], capped, 0).sum(axis=1) / sizes
    return jnp.where(means.max() > 0, means[1] / means[0], 1)


def scale_test(series: Series, *, search: Search, variance: str) -> ScaleResult:
    ranks = without_level_shift(series, search.min_size)
    test = cusum_of_products(_outlyingness(ranks, series), series, search, variance)
    fields = conclude(test, series, search, is_constant(series))
    return ScaleResult(**fields, ratio=_spread_ratio(ranks, test.location))


def _scores(series: Series, search: Search) -> Array:
    return _outlyingness(without_level_shift(series, search.min_size), series)


scale_draws = Draws(_scores, cusum_of_products)
