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
from jaxcp._noise.whitening import (
    Autoregression,
    local_variance,
    noise_floor,
    usable_lags,
    with_lags,
)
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


class _Sums(NamedTuple):
    """Over the two parts beside each change. `_tests` explains d and ψ."""

    score: Array  # Σ d ψ, without the change.
    information: Array  # Σ d²
    fourth: Array  # Σ d⁴
    lagged: Array  # Σ d_t d_{t-1}
    sandwich: Array  # Σ d² ψ², with it.
    local: Array  # The same, with the mean of ψ² around each value.


def _sums(
    cost: Cost, partition: Partition, clipped_off: Array, noise: Autoregression, rules: Rules
) -> tuple[_Sums, Array, Array]:
    """For each column and change, and each column's Σ ψ² and Σ ψ⁴ in the whole series.

    Changes of one parity share no part, so two fits without them serve all.
    """
    n, time, index = rules.length, jnp.arange(cost.size), jnp.arange(len(partition.bounds))
    parts, observed, degrees = partition.parts(cost.size), time < n, rules.tuning.tail_degrees

    def scores(residuals: Array, noise: Autoregression) -> tuple[Array, ...]:
        psi = as_normal(noise.standardised(with_lags(residuals), time), degrees)
        mean = jnp.mean(psi, where=observed)
        squares = observed * (psi - mean) ** 2
        return mean, squares, local_variance(squares, n)

    fitted = cost.residuals(partition, parts)
    means, squares, local = by_column(scores, fitted + clipped_off, noise)

    def without(parity: Array) -> Array:
        # Each part of this partition holds one change that was dropped, but perhaps for the ends.
        merged = (parts + 1 - parity) // 2
        nulls = cost.residuals(Partition(take(partition.bounds, 2 * index - 1 + parity)), merged)
        order = usable_lags(merged)

        def of_column(
            d: Array, e: Array, noise: Autoregression, mean: Array, *squares: Array
        ) -> Array:
            d, e = stored(*(observed * noise.standardised(with_lags(v), order) for v in (d, e)))
            score = d * (as_normal(e, degrees) - mean)
            terms = _Sums(
                score, d**2, d**4, d * with_lags(d)[1], *(d**2 * each for each in squares)
            )
            return jax.ops.segment_sum(
                as_columns(terms), merged, len(index), indices_are_sorted=True
            )

        return by_column(
            of_column, nulls - fitted, nulls + clipped_off, noise, means, squares, local
        )

    sums = for_each(without, jnp.arange(2))[index % 2, :, index // 2].T + noise_floor()
    second, fourth = (jnp.sum(squares**p, axis=1, keepdims=True) + noise_floor() for p in (1, 2))
    return _Sums(*sums), second, fourth


def _tests(
    cost: Cost,
    partition: Partition,
    clipped_off: Array,
    noise: Autoregression,
    long_run: LongRun,
    rules: Rules,
) -> tuple[Array, Array, Array]:
    """For each column and change: (Σ d ψ(e))² / Σ d² ψ² as a χ², how slow noise inflates it, and
    the share of its variance by which the noise there exceeds the usual.

    e are the innovations without the change, and d is how the change moves their mean. A shock that
    decays is one innovation, which ψ = `as_normal` tames, while a shift moves them all.
    """
    sums, squares, quartics = _sums(cost, partition, clipped_off, noise, rules)
    information = sums.information
    free = jnp.maximum(rules.length - cost.fitted_by(partition.count), 1)
    usual = information * squares / free
    # A value that holds a share of the information fits itself. Its noise is then that of a value
    # which is not zero, Σ ψ⁴ / 3 Σ ψ², since most may be.
    leverage = sums.fourth / information**2
    sandwich = sums.sandwich + leverage * (information * quartics / (3 * squares) - sums.sandwich)
    # As in Welch's test, a short part in a volatile spell must not borrow the calm rest's variance.
    local = jnp.maximum(sums.local * rules.length / free, sandwich)
    variance = jnp.where(rules.is_dependent, local, usual)
    excess = jnp.maximum(1 - usual / variance, 0)
    # Satterthwaite's degrees of freedom: the local excess of variance rests on the few largest d.
    degrees = 1 / (1 / free + excess**2 * leverage)
    ratios = jnp.maximum(sums.score, 0) ** 2 / (variance * degrees)
    # Bartlett's transform, from F to χ².
    robust = (degrees + cost.parameters / 2 - 1) * jnp.log1p(ratios)

    # What the autoregression leaves of the slow noise counts as far as d is smooth.
    lengths = (partition.following - partition.previous) / 2
    left = jax.vmap(lambda each: each.over(lengths).value)(long_run) / noise.inflation[:, None]
    smoothness = rules.is_dependent * jnp.maximum(sums.lagged / information, 0)
    inflations = 1 + smoothness * jnp.maximum(left - 1, 0)
    # ψ already lowers a large change, so the inflation applies to the untamed statistic, Σ d².
    return jnp.minimum(robust, information / inflations), inflations, excess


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
    (columns, size), noise, count = clipped_off.shape, model.verdict.noise, model.partition.count
    parameters = cost.fitted_by(count) - 1
    long_run = by_column(lambda each: octaves.long_run(each, parameters), model.verdict.energies)

    def log_pvalues(partition: Partition, walds: Array) -> Array:
        span, degrees = partition.following - partition.previous, 1.0 * cost.parameters
        logs = sup_wald_log_sf(walds.max(axis=0), degrees, span, rules.min_size)
        return jnp.minimum(logs + jnp.log(columns), 0)

    def examine(last: _Round) -> _Round:
        profile = profile_of(cost, last.partition, noise, rules, clipped_off)
        partition = select(jnp.asarray(moves), at_medians(profile, last.partition), last.partition)
        walds, inflations, excess = _tests(cost, partition, clipped_off, noise, long_run, rules)
        # A false change could lie anywhere, so each stretch has its share of alpha. The judge has
        # charged too little for a spell in loud noise, so there only the shorter side counts.
        span, sizes = partition.following - partition.previous, partition.sizes
        shorter = jnp.minimum(sizes, jnp.roll(sizes, 1)) / jnp.maximum(span, 1)
        share = span / rules.length * shorter ** jnp.minimum(2 * excess.min(axis=0), 1)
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
