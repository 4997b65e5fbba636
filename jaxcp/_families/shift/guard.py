"""Where the ranks overrule the medians in the automatic Hodges-Lehmann test."""

import jax.numpy as jnp
from jax import Array


def tie_step(tied_share: Array, length: Array) -> Array:
    """One step of a median of tied differences, in the unit of the Wilcoxon process."""
    return tied_share * jnp.sqrt(length.astype(float)) / 4


def reconcile_with_ranks(
    by_median: Array, by_ranks: Array, peak: Array, tied_share: Array, length: Array
) -> Array:
    """The Hodges-Lehmann maximum times u(0), guarded by the Wilcoxon maximum, which has its limit.

    Ties leave a median uncertain by a step or two, and within those the ranks decide. They also
    decide above a ceiling that is low near the ends, where one burst of heavy-tailed noise can
    carry the median of a few values anywhere.
    """
    slack = 2 * tie_step(tied_share, length)
    k, n = peak.astype(float), length.astype(float)
    ceiling = 0.225 * jnp.sqrt(k * (n - k) / n)
    return jnp.clip(by_ranks, jnp.minimum(by_median - slack, ceiling), by_median + slack)
