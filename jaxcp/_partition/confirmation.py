"""A robust score test of each change in a linear model, between its two neighbours."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcp._base.series import take
from jaxcp._noise.dependence import fit_dependence
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.linear import LinearCost, residuals
from jaxcp._partition.partitions import Partition
from jaxcp._partition.selection import as_normal

# The test takes the innovations to be Student's t with these degrees of freedom.
_TAIL_DEGREES = 4.0
# A chance change hides at most half of the variance where it acts.
_MOST_HIDDEN = 2.0


def sup_wald_log_sf(x: Array, degrees: Array, length: Array, min_size: Array) -> Array:
    """The log chance that a χ² exceeds x at some allowed split, by its leading terms (DeLong)."""
    span = 2 * jnp.log(jnp.maximum(length / min_size - 1, 1))
    density = degrees / 2 * jnp.log(x / 2) - x / 2 - gammaln(degrees / 2)
    crossings = (1 - degrees / x) * span + 4 / x
    is_in_tail = x > degrees + jnp.sqrt(2 * degrees)
    return jnp.where(is_in_tail, jnp.minimum(density + jnp.log(crossings), 0), 0)


class Evidence(NamedTuple):
    log_pvalues: Array
    effects: Array  # For each value, how the nearest change moves its whitened mean.
    errors: Array  # Its innovation.
    inflation: Array  # The long-run variance of their product, over its variance.


def evidence(
    cost: LinearCost, partition: Partition, nearest: Array, min_size: Array, is_dependent: Array
) -> Evidence:
    """For each change, (Σ d ψ(e))² / Σ d² ψ² over its two parts, as the largest of some χ².

    e are the innovations without the change, d is how it moves their mean, and ψ tames their tails.
    By Cauchy and Schwarz that is at most the Wald statistic with a whole sandwich matrix, and its
    variance is one number, which a short part can estimate.
    """
    n, count, parts = cost.length, len(partition.bounds), partition.parts(len(cost.rows))
    after = cost.grams(partition.bounds, partition.following)
    sides = jnp.stack([after, jnp.roll(after, 1, axis=2)], axis=2)
    apart, merged = cost.fit(sides), cost.fit(sides.sum(axis=2, keepdims=True))
    rows = cost.whitened(parts)
    # Each value lies after one change (side 0), and before the next (side 1).
    null, errors = (
        jnp.stack([residuals(rows, each[:, j % each.shape[1]], parts + j) for j in (0, 1)])
        for each in (merged.contrasts, apart.contrasts)
    )
    effects = null - errors

    def total(terms: list[Array]) -> Array:
        sums = jax.ops.segment_sum(jnp.stack(terms).T, parts, count, indices_are_sorted=True).T
        return sums[:, 0] + jnp.roll(sums[:, 1], 1, axis=1)

    def of_nearest(values: Array) -> Array:
        return jnp.where(nearest == parts, values[0], values[1])

    unit = jnp.sqrt((of_nearest(errors) ** 2).sum() / n + noise_floor())
    d, psi_null, psi = effects / unit, *(as_normal(e / unit, _TAIL_DEGREES) for e in (null, errors))
    terms = [d * psi_null, d**2, d**4, psi**2, (d * psi) ** 2, (d * psi_null) ** 2]
    score, information, fourth, squares, sandwich, null_sandwich = total(terms) + noise_floor()
    span = (partition.following - partition.previous).astype(float)
    free, degrees = (jnp.maximum(v, 1.0) for v in (span - apart.rank, apart.rank - merged.rank))
    # A true change is no noise, so the null's sandwich alone would miss every one in a short part.
    local = jnp.minimum(null_sandwich, _MOST_HIDDEN * sandwich) * is_dependent
    products = of_nearest(d * psi) * take(jnp.sqrt(span / information), nearest)
    left = fit_dependence(products, n, fitted=partition.count + 3).inflation
    # False changes come from variances that are too low, so neither allowance may lower it.
    inflation = jnp.maximum(left * is_dependent, 1)
    pooled = information * squares / free
    variance = jnp.maximum(local, pooled)
    # Satterthwaite's degrees of freedom: the sandwich's excess rests on the few largest d.
    nu = 1 / (1 / free + (1 - pooled / variance) ** 2 * fourth / information**2)
    ratio = jnp.maximum(score, 0) ** 2 / (inflation * variance * nu)
    wald = (nu + degrees / 2 - 1) * jnp.log1p(ratio)  # Bartlett's transform, from F to χ².
    logs = sup_wald_log_sf(wald, degrees, span, min_size)
    return Evidence(logs, of_nearest(effects), of_nearest(errors), inflation)
