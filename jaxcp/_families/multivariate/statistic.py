"""The multivariate test on one padded series, with a column for each coordinate."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, is_constant, unit_variance
from jaxcp._families.multivariate.result import MultivariateResult
from jaxcp._inference.score_tests import Draws, conclude
from jaxcp._laws.combination import any_changes
from jaxcp._laws.cusum import ScoreTest
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.scores import common_component
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import Search

# Simes' weight for the first principal component. The coordinates share the rest.
_COMMON_WEIGHT = 0.5


def _rank_each(series: Series) -> Ranks:
    return for_each(
        lambda column: rank(series._replace(values=column, baseline=0.0)), series.values.T
    )


def _scores(ranks: Ranks, series: Series) -> Array:
    return jax.vmap(lambda each: unit_variance(each.scores, series))(ranks)


def _tests(scores: Array, series: Series, search: Search, variance: str) -> tuple[ScoreTest, Array]:
    varies = (scores != 0).any(axis=1)
    weights = jnp.append(varies * (1 - _COMMON_WEIGHT) / varies.sum(), _COMMON_WEIGHT)
    rows = jnp.vstack([scores, common_component(scores, series)])
    test, log_pvalues = any_changes(rows, weights, series, search, variance)
    return test, log_pvalues[:-1]


def multivariate_test(series: Series, *, search: Search, variance: str) -> MultivariateResult:
    ranks = _rank_each(series)
    scores = _scores(ranks, series)
    test, log_pvalues = _tests(scores, series, search, variance)
    count = (scores != 0).any(axis=1).sum()
    return MultivariateResult(
        **conclude(test, series, search, is_constant(series)),
        shift=for_each(lambda each: median_across(each, test.location), ranks),
        # Šidák's adjustment keeps the order that Bonferroni's loses at 1.
        coordinate_pvalues=-jnp.expm1(count * jnp.log1p(-jnp.exp(log_pvalues))),
    )


def _scores_of(series: Series, search: Search) -> Array:
    return _scores(_rank_each(series), series)


def _combined_test(scores: Array, series: Series, search: Search, variance: str) -> ScoreTest:
    return _tests(scores, series, search, variance)[0]


multivariate_draws = Draws(_scores_of, _combined_test)
