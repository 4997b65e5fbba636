"""One test from several kinds of scores, any of which may change."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series
from jaxcp._calibration.cusum import ScoreTest, cusum_law, cusum_of_each
from jaxcp._calibration.laws import LARGEST_VARIANCE, soften
from jaxcp._ranks.splits import Search, highest, step_norms

# Among many p-values the far tail matters, and there the variance's own error does. It has about
# one degree of freedom for this many effective observations.
_OBSERVATIONS_A_DEGREE = 1.75
# The share of kinds that the location expects to change, as in Xie and Siegmund (2013).
_CHANGING_SHARE = 0.1


def any_changes(
    scores: Array, shares: Array, series: Series, search: Search, variance: str
) -> tuple[ScoreTest, Array]:
    """Simes' rule on the rows' tests, with their `shares` of the level, and each row's log p-value.

    The statistic is minus the log of the combined p-value.
    """
    each = cusum_of_each(scores, series, search, variance)
    heights = each.statistic
    if variance == "auto":
        effective = series.length / jnp.maximum(each.noise.dependence.inflation, 1)
        heights = soften(heights, LARGEST_VARIANCE["bridge"], effective / _OBSERVATIONS_A_DEGREE)
    log_pvalues = jax.vmap(cusum_law(search, variance).log_sf)(heights)
    order = jnp.argsort(log_pvalues)
    combined = (log_pvalues[order] - jnp.log(jnp.cumsum(shares[order]) / shares.sum())).min()

    squares = each.process**2 * series.length / jnp.maximum(step_norms(series, False), 0.5)
    evidence = jnp.logaddexp(math.log(1 / _CHANGING_SHARE - 1), squares / 2).sum(axis=0)
    location = highest(evidence, series, search)[0]
    return each._replace(statistic=jnp.maximum(-combined, 0), location=location), log_pvalues
