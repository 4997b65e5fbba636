"""One test from several kinds of scores, any of which may change."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series
from jaxcp._laws.cusum import ScoreTest, cusum_of_each
from jaxcp._ranks.splits import Search, highest, step_norms

# The prior share of rows that change, in the mixture likelihood of Xie and Siegmund (2013).
_CHANGING_SHARE = 0.1


def _simes(log_pvalues: Array, weights: Array) -> tuple[Array, Array]:
    """The combined log p-value, and the row that decides it."""
    order = jnp.argsort(log_pvalues)
    adjusted = log_pvalues[order] - jnp.log(jnp.cumsum(weights[order]) / weights.sum())
    return jnp.minimum(adjusted.min(), 0), order[adjusted.argmin()]


def any_changes(
    scores: Array, weights: Array, series: Series, search: Search, variance: str
) -> tuple[ScoreTest, Array]:
    """The rows' tests combined by Simes' rule with these weights, and each row's log p-value.

    The statistic is minus the log of the combined p-value, and the degrees of freedom are those of
    the row that decides it.
    """
    each = cusum_of_each(scores, series, search, variance)
    combined, decisive = _simes(each.log_pvalue, weights)
    lasting, degrees = _simes(each.long_memory_log_pvalue, weights)[0], each.degrees[decisive]
    squares = each.process**2 * series.length / jnp.maximum(step_norms(series, False), 0.5)
    evidence = jnp.logaddexp(math.log(1 / _CHANGING_SHARE - 1), squares / 2).sum(axis=0)
    location = highest(evidence, series, search)[0]
    test = ScoreTest(0 - combined, combined, lasting, degrees, location, each.noise, each.process)
    return test, each.log_pvalue
