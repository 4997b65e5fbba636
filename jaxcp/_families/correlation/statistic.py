"""The correlation test on one pair of padded series."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, centre, is_constant, rounding_error, unit_variance
from jaxcp._families.correlation.kendall import taus_of_parts
from jaxcp._families.correlation.result import CorrelationResult
from jaxcp._inference.score_tests import Draws, conclude, without_level_shift
from jaxcp._laws.cusum import cusum_of_products
from jaxcp._ranks.ranks import Ranks
from jaxcp._ranks.splits import Search

# Added to each pair's mean square, since the direction of a pair near the centre is mostly noise.
_RIDGE = 0.35


def _levelled(x: Series, y: Series, search: Search) -> list[Ranks]:
    return [without_level_shift(each, search.min_size) for each in (x, y)]


def _influence(x: Ranks, y: Ranks) -> Array:
    """(ab - c s) / (s + ridge) for normal scores a, b and s = (a² + b²) / 2; c makes the mean zero.

    Dividing by s keeps a burst of joint extremes from passing for a change, and makes a common
    spread matter little.
    """
    series = x.series
    a, b = (unit_variance(centre(each.normal_scores, series.observed), series) for each in (x, y))
    size = (a**2 + b**2) / 2
    agreement, weight = a * b / (size + _RIDGE), size / (size + _RIDGE)
    c = agreement.sum() / weight.sum()
    # Series with equal or opposite ranks leave only rounding error.
    return jnp.where(1 - jnp.abs(c) > rounding_error(c), agreement - c * weight, 0)


def correlation_test(x: Series, y: Series, *, search: Search, variance: str) -> CorrelationResult:
    ranks = _levelled(x, y, search)
    test = cusum_of_products(_influence(*ranks), x, search, variance)
    fields = conclude(test, x, search, is_constant(x) | is_constant(y))
    before, after = taus_of_parts(ranks[0], ranks[1], test.location)
    return CorrelationResult(**fields, before=before, after=after)


def _scores(x: Series, y: Series, search: Search) -> Array:
    return _influence(*_levelled(x, y, search))


correlation_draws = Draws(_scores, cusum_of_products)
