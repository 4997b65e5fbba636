"""Changes in a linear model's coefficients: search, choose, then confirm each or drop it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.scans import for_each, select, window_means
from jaxcp._base.series import Series, take
from jaxcp._base.types import PyTree, Values
from jaxcp._noise.dependence import autoregressive_deviance
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.candidates import peaks
from jaxcp._partition.confirmation import evidence, sup_wald_log_sf
from jaxcp._partition.linear import LinearCost, linear_cost, residuals
from jaxcp._partition.locations import (
    Profile,
    intervals,
    neighbourhoods,
    relocated,
    sandwich_ratios,
)
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import Stage, first_stage, next_stage, savings_between
from jaxcp._partition.selection import weakest
from jaxcp._ranks.ordering import quantile, sort

# Up to this length, the named recipe tries every position.
EXACT_UP_TO = 2000
_CANDIDATES = 256
# A value is wild beyond this multiple of this quantile of the sizes: 3.3σ of normal noise.
_WILD_MULTIPLE, _WILD_QUANTILE = 2.6, 0.8
# A spell is volatile where the variance within so many values exceeds this many typical ones.
_HALF_WIDTH, _VOLATILE = 12, 1.3
# A part has this many more values than coefficients, or in a short series an eighth of its length.
_SPARE_VALUES = (3, 8)


class BreakOptions(NamedTuple):
    alpha: Values
    min_size: Values  # 0 for automatic.
    is_dependent: Values
    n_changes: Values  # -1 to choose the number.


class Breaks(NamedTuple):
    partition: Partition
    log_pvalues: Array
    lows: Array
    highs: Array
    cost: LinearCost  # With the final weights and autocorrelation.
    is_too_short: Array


class _Round(NamedTuple):
    partition: Partition
    log_pvalues: Array
    profile: Profile
    inflation: Array
    goes_on: Array


def wild_limit(deviations: Array, observed: Array) -> Array:
    """Zeros are left out, so that ties or a sparse column do not make all else wild."""
    differs = observed & (deviations != 0)
    size = quantile(sort(jnp.abs(deviations), differs), differs.sum(), _WILD_QUANTILE)
    return jnp.where(differs.any(), _WILD_MULTIPLE * size, 1)


def _refitted(
    cost: LinearCost, rows: Array, partition: Partition, is_dependent: Array
) -> LinearCost:
    """The cost with the weights and the autocorrelation that a partition's residuals call for.

    A wild row is scaled down as a whole. Unlike clipping y, that keeps a change of any size.
    """
    n, parts, time = cost.length, partition.parts(len(rows)), jnp.arange(len(rows))
    errors = residuals(rows, cost.fit_parts(partition).contrasts, parts)
    limit = wild_limit(errors, time < n) + jnp.sqrt(noise_floor())
    weights = limit / jnp.maximum(jnp.abs(errors), limit)
    errors *= weights
    rho = errors[1:] @ errors[:-1] / (errors @ errors + n * noise_floor())
    # A volatile spell is scaled down too, or the search would spend its changes there.
    windows = jnp.clip(jnp.stack([time - _HALF_WIDTH, time + _HALF_WIDTH + 1]), 0, n)
    local = (
        jnp.abs(window_means((errors - rho * jnp.roll(errors, 1)) ** 2, *windows)) + noise_floor()
    )
    usual = _VOLATILE * jnp.exp(jnp.mean(jnp.log(local), where=time < n))
    weights *= jnp.sqrt(usual / jnp.maximum(local * is_dependent, usual))
    # Each fitted level or date lowers the autocorrelation by about (1 + ρ) / n.
    rho += ((2 * partition.count + 1) * (1 + rho) + 2 * rho) / n
    rho = jnp.clip(rho, 1 / n - 1, 1 - 1 / n) * is_dependent
    return linear_cost(weights[:, None] * rows, n, rho, cost.changing)


def _split_savings(cost: LinearCost, start: Array, stop: Array) -> Array:
    """For each position, the saving of a stretch that is split there."""
    position = jnp.arange(len(cost.rows))
    return cost.saving(jnp.stack([start, position]), jnp.stack([position, stop])).sum(axis=0)


def _of_changing(cost: LinearCost, partition: Partition) -> LinearCost:
    """The cost with the shared coefficients held. Taking out the first part's fit keeps digits."""
    rest = cost.rows @ cost.fit_parts(partition).contrasts[:, 0]
    rows = jnp.column_stack([cost.rows[:, : cost.changing], rest])
    return linear_cost(rows, cost.length, cost.rho, cost.changing)


def _candidates(cost: LinearCost, min_size: Array, is_exact: bool) -> Array:
    """Where splitting a moving window gains most, which is at a large change to the very value."""
    n, position = cost.length, jnp.arange(len(cost.rows))
    if is_exact:
        index = jnp.arange(min(len(position), EXACT_UP_TO) + 1)
        spacing = jnp.maximum(quotient(n, EXACT_UP_TO), 1)
        return jnp.minimum(jnp.round(index * spacing), n).astype(jnp.int32)
    start, stop = jnp.maximum(position - min_size, 0), jnp.minimum(position + min_size, n)
    gains = jnp.maximum(_split_savings(cost, start, stop) - cost.saving(start, stop), 0)
    return peaks(jnp.sqrt(gains), jnp.sqrt(noise_floor()), n, min_size, _CANDIDATES)


def _choose(
    cost: LinearCost, last: Partition, rank: Array, options: BreakOptions, is_exact: bool
) -> Partition:
    """The partition with the least deviance, plus the sup-Wald critical value for each change."""
    n, min_size, search = cost.length, options.min_size, _of_changing(cost, last)
    positions, capacity = _candidates(search, min_size, is_exact), len(last.bounds) - 2
    savings = savings_between(search, positions, min_size)
    grid = rank + jnp.geomspace(1, 2000, 64)
    logs = sup_wald_log_sf(grid, rank, n, min_size)
    critical = jnp.interp(-jnp.log(options.alpha), -logs, grid)

    def add_change(stage: Stage, _: None) -> tuple[Stage, tuple[Array, Array]]:
        bounds = take(positions, take(stage.chosen(capacity), jnp.arange(capacity + 2)))
        return next_stage(stage, savings), (bounds, jnp.isfinite(stage.saving))

    bounds, exist = lax.scan(add_change, first_stage(savings), length=capacity + 1)[1]
    fit, counts = cost.fit(cost.grams(bounds[:, :-1].T, bounds[:, 1:].T)), jnp.arange(capacity + 1)
    # With the unbiased variance, coefficients that fit mere noise gain nothing on average.
    penalties = counts * (critical - rank) - n * jnp.log(jnp.maximum(n - fit.rank, 1))
    deviances = n * jnp.log(jnp.abs(fit.shared[-1, -1]) / n + noise_floor())
    plain = jnp.where(exist, penalties + deviances, jnp.inf)

    def in_any_noise(bounds: Array, contrasts: Array) -> Array:
        errors = residuals(cost.rows, contrasts, Partition(bounds).parts(len(cost.rows)))
        return autoregressive_deviance(errors, n)

    # That takes a pass over the data, which only a plausible partition is worth.
    is_plausible = options.is_dependent & (plain < lax.cummin(plain) + critical)
    deviances = for_each(
        lambda each: lax.cond(each[0], in_any_noise, lambda *_: jnp.inf, *each[1:]),
        (is_plausible, bounds, jnp.moveaxis(fit.contrasts, -1, 0)),
    )
    best = jnp.argmin(jnp.where(options.is_dependent, penalties + deviances, plain))
    best = jnp.where(options.n_changes >= 0, options.n_changes, best)
    return Partition(take(bounds, best * take(exist, best)))


def find_breaks(
    rows: Array,
    n: Array,
    changing: int,
    options: BreakOptions,
    capacity: int,
    is_exact: bool = False,
) -> Breaks:
    """At most `capacity` changes in the coefficients of the first `changing` columns.

    `rows` are as in `LinearCost`. `is_exact` asks for plain least squares over all positions.
    """
    size, whole = len(rows), Partition(jnp.full(capacity + 2, n, jnp.int32).at[0].set(0))
    first = linear_cost(rows, n, jnp.zeros(()), changing)
    fit = first.fit_parts(whole)
    rank, shared = jnp.maximum(fit.ranks[0], 1).astype(float), fit.rank - fit.ranks[0]
    automatic = fit.ranks[0] + jnp.clip(n // 8, *_SPARE_VALUES)
    min_size = jnp.where(options.min_size > 0, options.min_size, automatic).astype(jnp.int32)
    options = options._replace(min_size=min_size)

    def refitted(cost: LinearCost, partition: Partition, is_dependent: Array) -> LinearCost:
        return first if is_exact else _refitted(cost, rows, partition, is_dependent)

    def search(last: tuple[LinearCost, Partition], is_dependent: Array) -> tuple[PyTree, None]:
        cost = refitted(*last, is_dependent)
        return (cost, _choose(cost, last[1], rank, options, is_exact)), None

    # Changes that are not yet fitted pass for dependence or volatility, so the first search
    # allows for neither.
    passes = jnp.array([False] if is_exact else [False, options.is_dependent])
    cost, chosen = lax.scan(search, (first, whole), passes)[0]
    # The noise is not fitted again, or a weak change that is dropped would take the next with it.
    cost = refitted(cost, chosen, options.is_dependent)
    held = _of_changing(cost, chosen)
    variance = jnp.abs(held.saving(chosen.bounds, chosen.following).sum()) / n + noise_floor()

    def prune(last: _Round) -> _Round:
        partition = last.partition
        nearest, is_allowed = neighbourhoods(partition, size, min_size)
        ends = take(partition.previous, nearest), take(partition.following, nearest)
        gains = jnp.where(is_allowed, _split_savings(held, *ends) / variance, -jnp.inf)
        moved = relocated(last.profile._replace(change=nearest, gains=gains), partition)
        partition = select(is_exact & (n <= EXACT_UP_TO), partition, moved)
        found = evidence(cost, partition, nearest, min_size, options.is_dependent)
        scores, information = found.effects * found.errors / variance, found.effects**2 / variance
        profile = Profile(
            nearest, gains, sandwich_ratios(scores, information, nearest, capacity + 2)
        )
        # A false change could lie anywhere, so each stretch has its share of alpha.
        level = options.alpha * (partition.following - partition.previous) / n
        fails = partition.is_change & (found.log_pvalues > jnp.log(level)) & (options.n_changes < 0)
        kept = partition.keeping(~weakest(fails, -found.log_pvalues))
        return _Round(kept, found.log_pvalues, profile, found.inflation, fails.any())

    blank = Profile(jnp.zeros(size, jnp.int32), jnp.zeros(size), jnp.zeros(capacity + 2))
    start = _Round(chosen, jnp.zeros(capacity + 2), blank, jnp.ones(()), jnp.array(True))
    last = lax.while_loop(lambda last: last.goes_on, prune, start)
    lows, highs = intervals(last.profile, last.partition, last.inflation, min_size)
    is_short = (n < jnp.maximum(options.n_changes + 1, 2) * min_size + shared) | (min_size < rank)
    return Breaks(last.partition, last.log_pvalues, lows, highs, cost, is_short)


def find_season_changes(
    series: Series, harmonics: Array, options: BreakOptions, capacity: int
) -> Breaks:
    """Changes in the size or timing of the `harmonics`, in a series without its fitted levels."""
    unit = wild_limit(series.values, series.observed)
    rows = jnp.column_stack([harmonics, series.observed, series.values / unit])
    rows = jnp.where(series.observed[:, None], rows, 0)
    return find_breaks(rows, series.length, harmonics.shape[1], options, capacity)
