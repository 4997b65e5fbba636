"""The distribution test on one padded series."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant
from jaxcp._families.distribution.result import DistributionResult
from jaxcp._inference.score_tests import Draws, conclude
from jaxcp._laws.combination import any_changes
from jaxcp._laws.cusum import ScoreTest
from jaxcp._ranks.scores import rank_polynomials
from jaxcp._ranks.splits import Search

# Simes' weights for the polynomials that see level, spread, skew and tails.
_WEIGHTS = (0.5, 0.3, 0.1, 0.1)


def _polynomials(series: Series, search: Search) -> Array:
    return rank_polynomials(series)


def _combined_test(scores: Array, series: Series, search: Search, variance: str) -> ScoreTest:
    weights = jnp.array(_WEIGHTS) * (scores != 0).any(axis=1)
    return any_changes(scores, weights, series, search, variance)[0]


def distribution_test(series: Series, *, search: Search, variance: str) -> DistributionResult:
    test = _combined_test(_polynomials(series, search), series, search, variance)
    evidence = test.process[:, test.location - 1] ** 2
    level, spread, skew, tails = evidence / evidence.sum()
    fields = conclude(test, series, search, is_constant(series))
    return DistributionResult(
        **fields, level_share=level, spread_share=spread, shape_share=skew + tails
    )


distribution_draws = Draws(_polynomials, _combined_test)
