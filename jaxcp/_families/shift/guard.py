"""Where the ranks overrule the medians in the automatic Hodges-Lehmann test."""

import jax.numpy as jnp

from jaxcp._base.series import Series
from jaxcp._base.types import Scalar
from jaxcp._ranks.splits import splits

# Added to each absolute difference, in units of 1 / u(0), so that a tie has a logarithm.
_LOG_OFFSET = 0.05
# About two standard deviations of one log absolute difference.
_LOG_MARGIN = 1.5
# The offset, and a split that is not where the spread changes, about halve the log of the ratio.
_SPREAD_POWER = 2.0
# Above this many times √(k (n - k) / n), the Wilcoxon maximum decides. Chosen by simulation.
_CEILING = 0.225


def tie_step(tied_share: Scalar, length: Scalar) -> Scalar:
    """One step of a median of tied differences, in the unit of the Wilcoxon process."""
    return tied_share * jnp.sqrt(length.astype(float)) / 4


def reconcile_with_ranks(
    by_median: Scalar, by_ranks: Scalar, peak: Scalar, tied_share: Scalar, length: Scalar
) -> Scalar:
    """The Hodges-Lehmann maximum times u(0), guarded by the Wilcoxon maximum, which has its limit.

    Ties leave a median uncertain by a step or two, and within those the ranks decide. They also
    decide above a ceiling that is low near the ends, where one burst of heavy-tailed noise can
    carry the median of a few values anywhere.
    """
    slack = 2 * tie_step(tied_share, length)
    k, n = peak.astype(float), length.astype(float)
    ceiling = _CEILING * jnp.sqrt(k * (n - k) / n)
    return jnp.clip(by_ranks, jnp.minimum(by_median - slack, ceiling), by_median + slack)


def spread_ratio(series: Series, split: Scalar, density: Scalar) -> Scalar:
    """A lower confidence bound on the ratio of the two parts' spreads, and at least 1.

    With unequal spreads, a median of differences is that much noisier than the pooled u(0) says.
    """
    k, n = splits(series), series.length
    steps = jnp.abs(jnp.roll(series.values, -1) - series.values) * density
    logs = jnp.where((k < n) & (k != split), jnp.log(steps + _LOG_OFFSET), 0)
    sizes = jnp.maximum(jnp.stack([split - 1, n - split - 1]), 1)
    before = jnp.where(k < split, logs, 0).sum()
    difference = before / sizes[0] - (logs.sum() - before) / sizes[1]
    margin = _LOG_MARGIN * jnp.sqrt((1 / sizes).sum())
    return jnp.exp(_SPREAD_POWER * jnp.maximum(jnp.abs(difference) - margin, 0))
