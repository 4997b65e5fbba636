"""A robust score test of each change between its two neighbours, and pruning by it.

The judge takes the noise to be normal, with one variance. This test takes it to be neither.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcp._base.scans import as_columns, for_each, in_any_lane, select, stored
from jaxcp._base.series import take
from jaxcp._noise.octaves import LongRun, Octaves
from jaxcp._noise.whitening import Autoregression, noise_floor, usable_lags, with_lags
from jaxcp._partition.columns import by_column
from jaxcp._partition.cost import Cost
from jaxcp._partition.judge import Model
from jaxcp._partition.locations import Profile, at_medians, intervals, profile_of
from jaxcp._partition.partitions import Partition, weakest
from jaxcp._partition.rules import Rules


class Changes(NamedTuple):
    """The changes that a search has found. Arrays have an entry for each bound."""

    partition: Partition
    lows: Array
    highs: Array
    log_pvalues: Array  # The least of the columns', adjusted for their number.
    walds: Array  # (columns, bounds)
    noise: Autoregression  # Of each column, as is the next.
    long_run: LongRun


class _Round(NamedTuple):
    partition: Partition
    profile: Profile
    walds: Array
    inflations: Array
    goes_on: Array


def as_normal(values: Array, degrees: Array | float) -> Array:
    """About the normal deviate with the same tail as Student's t has there (Wallace 1959)."""
    return jnp.sign(values) * jnp.sqrt(degrees * jnp.log1p(values**2 / degrees))


def sup_wald_log_sf(x: Array, degrees: Array, length: Array, min_size: Array) -> Array:
    """The log chance that a χ² exceeds x at some allowed split, by its leading terms (DeLong)."""
    span = 2 * jnp.log(jnp.maximum(length / min_size - 1, 1))
    density = degrees / 2 * jnp.log(x / 2) - x / 2 - gammaln(degrees / 2)
    crossings = (1 - degrees / x) * span + 4 / x
    is_in_tail = x > degrees + jnp.sqrt(2 * degrees)
    return jnp.where(is_in_tail, jnp.minimum(density + jnp.log(crossings), 0), 0)


def _tests(
    cost: Cost,
    partition: Partition,
    clipped_off: Array,
    noise: Autoregression,
    long_run: LongRun,
    rules: Rules,
) -> tuple[Array, Array]:
    """For each column and change, (Σ d ψ(e))² / Σ d² ψ² as a χ²; and slow noise's share in that.

    e are the innovations without the change, and d is how the change moves their mean. A shock that
    decays is one innovation, which ψ = `as_normal` tames, while a shift moves them all. Changes of
    one parity share no part, so two fits without them serve all.
    """
    n, size, count = rules.length, clipped_off.shape[-1], len(partition.bounds)
    parts, index, observed = partition.parts(size), jnp.arange(count), jnp.arange(size) < n
    fitted = cost.residuals(partition, parts)

    def sums_for(parity: Array) -> Array:
        # Each part of this partition holds one change that was dropped, but perhaps for the ends.
        merged = (parts + 1 - parity) // 2
        bounds = take(partition.bounds, 2 * index - 1 + parity)
        nulls, order = cost.residuals(Partition(bounds), merged), usable_lags(merged)

        def of_column(null: Array, fit: Array, clipped_off: Array, noise: Autoregression) -> Array:
            d, e = (
                noise.standardised(with_lags(v), order) for v in (null - fit, null + clipped_off)
            )
            psi_null, psi = (as_normal(v, rules.tuning.tail_degrees) for v in (e, e - d))
            mean = jnp.mean(psi, where=observed)
            d, psi_null, psi = stored(*(observed * v for v in (d, psi_null - mean, psi - mean)))
            terms = [
                d * psi_null,
                d**2,
                d**4,
                d * with_lags(d)[1],
                psi**2,
                psi**4,
                (d * psi) ** 2,
            ]
            return jax.ops.segment_sum(as_columns(terms), merged, count, indices_are_sorted=True)

        return by_column(of_column, nulls, fitted, clipped_off, noise)

    sums = for_each(sums_for, jnp.arange(2))
    pooled, quartic = (sums[0, ..., j].sum(axis=1, keepdims=True) + noise_floor() for j in (4, 5))
    sums = jnp.moveaxis(sums[index % 2, :, index // 2], 0, -1)
    score, information, fourth, lagged, squares, _, sandwich = jnp.unstack(
        sums + noise_floor(), axis=1
    )

    span = (partition.following - partition.previous).astype(float)
    free = jnp.maximum(n - partition.count - (partition.count + 1) * cost.parameters, 1)
    usual = information * pooled / free
    # A value that holds a share of the information fits itself. Its noise is then that of a value
    # which is not zero, Σ ψ⁴ / 3 Σ ψ², since most may be.
    leverage = fourth / information**2
    sandwich += leverage * (information * quartic / (3 * pooled) - sandwich)
    # As in Welch's test, a short part in a volatile spell must not borrow the calm rest's variance.
    local = jnp.maximum(
        information * squares / jnp.maximum(span - 2 * cost.parameters - 1, 1), sandwich
    )
    variance = jnp.where(rules.is_dependent, local, usual)
    # Satterthwaite's degrees of freedom: the local excess of variance rests on the few largest d.
    degrees = 1 / (1 / free + jnp.maximum(1 - usual / variance, 0) ** 2 * leverage)
    # What the autoregression leaves of the slow noise counts as far as d is smooth.
    left = jax.vmap(lambda each: each.over(span / 2).value)(long_run) / noise.inflation[:, None]
    smoothness = rules.is_dependent * jnp.maximum(lagged / information, 0)
    inflations = 1 + smoothness * jnp.maximum(left - 1, 0)
    ratios = jnp.maximum(score, 0) ** 2 / (variance * degrees)
    # Bartlett's transform, from F to χ².
    robust = (degrees + cost.parameters / 2 - 1) * jnp.log1p(ratios)
    return jnp.minimum(robust, information / inflations), inflations


def confirm(
    cost: Cost,
    model: Model,
    clipped_off: Array,
    octaves: Octaves,
    rules: Rules,
    prunes: Array | bool = True,
    moves: Array | bool = True,
) -> Changes:
    """Place and test the model's changes, and drop the weakest until all pass.

    The noise is not fitted again, or a weak change that is dropped would take the next with it.
    """
    (columns, size), noise, count = clipped_off.shape, model.noise, model.partition.count
    parameters = count + (count + 1) * cost.parameters - 1
    long_run = by_column(lambda each: octaves.long_run(each, parameters), model.energies)

    def log_pvalues(partition: Partition, walds: Array) -> Array:
        span, degrees = partition.following - partition.previous, 1.0 * cost.parameters
        logs = sup_wald_log_sf(walds.max(axis=0), degrees, span, rules.min_size)
        return jnp.minimum(logs + jnp.log(columns), 0)

    def examine(last: _Round) -> _Round:
        profile = profile_of(cost, last.partition, noise, rules, clipped_off)
        partition = select(moves, at_medians(profile, last.partition), last.partition)
        walds, inflations = _tests(cost, partition, clipped_off, noise, long_run, rules)
        # A false change could lie anywhere, so each stretch has its share of alpha.
        share = (partition.following - partition.previous) / rules.length
        level = rules.alpha * jnp.where(rules.is_dependent, share, 1)
        fails = partition.is_change & (log_pvalues(partition, walds) > jnp.log(level))
        fails &= prunes & (rules.n_changes < 0)
        kept = partition.keeping(~weakest(fails, walds.max(axis=0)))
        found = _Round(kept, profile, walds, inflations, fails.any() & (kept.count > 0))
        return select(last.goes_on, found, last)

    zeros = jnp.zeros((columns, len(model.partition.bounds)))
    blank = Profile(jnp.zeros(size, jnp.int32), jnp.zeros(size), zeros[0])
    first = _Round(model.partition, blank, zeros, zeros, count > 0)
    partition, profile, walds, inflations, _ = lax.while_loop(
        lambda last: in_any_lane(last.goes_on), examine, first
    )
    of_strongest = jnp.take_along_axis(inflations, walds.argmax(axis=0)[None], 0)[0]
    ends = intervals(profile, partition, of_strongest, rules.min_size)
    return Changes(partition, *ends, log_pvalues(partition, walds), walds, noise, long_run)
