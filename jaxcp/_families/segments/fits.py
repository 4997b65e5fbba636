"""The search for each kind of scores, and what their results share."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series
from jaxcp._base.status import Flags, flags
from jaxcp._base.types import PyTree
from jaxcp._families.segments import kinds
from jaxcp._families.segments.preparation import Prepared
from jaxcp._families.segments.shapes import Fitted, Shapes, fit_shapes, near_unit_root
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.octaves import LongRun, Octaves, energies
from jaxcp._noise.whitening import (
    differences,
    fit_autoregression,
    innovations,
    noise_floor,
    unbiased_rho,
    usable_lags,
    with_lags,
)
from jaxcp._partition.candidates import candidates
from jaxcp._partition.columns import ColumnsCost, by_column, column_weights
from jaxcp._partition.evidence import Changes
from jaxcp._partition.joined import JoinedCost
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.report import Report
from jaxcp._partition.rules import Rules
from jaxcp._partition.search import search

# The search has two candidates for each change that a result can hold, within these limits.
_CANDIDATES = (256, 2048)


def most_changes(capacity: int) -> int:
    return min(max(_CANDIDATES[0], 2 * capacity), _CANDIDATES[1]) // 2


def _noise_variances(scores: kinds.Scores, series: Series) -> Array:
    """Each column's, from its differences, which changes hardly raise."""
    weights = jnp.minimum(scores.sqrt_weights, jnp.roll(scores.sqrt_weights, 1, axis=1))
    steps = weights * differences(scores.clipped, series)
    return (steps**2).sum(axis=1) / jnp.maximum(2 * series.length - 2, 1) + noise_floor()


def _candidates(scores: kinds.Scores, series: Series, rules: Rules, most: int) -> Array:
    totals = by_column(lambda each: jnp.pad(running_sum(each), (1, 0)), scores.clipped)
    totals /= jnp.sqrt(_noise_variances(scores, series))[:, None]
    return candidates(totals, rules.length, rules.min_size, 2 * most, scores.sqrt_weights)


def line_cost(scores: kinds.Scores, series: Series) -> LineCost:
    return LineCost.of(series._replace(values=scores.clipped[0]), scores.sqrt_weights[0])


def _as_fitted(changes: Changes, has_slopes: bool, rules: Rules) -> Fitted:
    rho = unbiased_rho(changes.noise.rho, 2 * changes.partition.count + 1, rules.length)
    no = jnp.array(False)
    return Fitted(changes, jnp.array(has_slopes), no, no, near_unit_root(rho, rules).any())


def fit_level(
    scores: kinds.Scores, series: Series, shapes: Shapes | None, rules: Rules, most: int
) -> tuple[LineCost, Fitted]:
    """Without `shapes`, the lines are joined."""
    cost, positions = line_cost(scores, series), _candidates(scores, series, rules, most)
    if shapes is not None:
        fit = fit_shapes(cost, scores.clipped_off, positions, most, shapes, rules)
        return cost.shaped(fit.has_slopes), fit
    cost = dataclasses.replace(cost, has_slopes=True, slope_penalty=jnp.log(rules.length))
    cost = JoinedCost(**vars(cost))
    return cost, _as_fitted(search(cost, positions, most, rules, scores.clipped_off), True, rules)


def fit_columns(scores: kinds.Scores, series: Series, rules: Rules, most: int) -> Fitted:
    weights = column_weights(kinds.clipped_differences(scores.clipped, series)[0], series.length)
    # In the unit of its steps, a column that wanders would decide every proposal.
    units = by_column(lambda each: kinds.long_run_spread(each, series), scores.clipped)[:, None]
    cost = ColumnsCost.of(scores.clipped / units, scores.sqrt_weights, weights)
    positions = _candidates(scores, series, rules, most)
    changes = search(cost, positions, most, rules, scores.clipped_off / units)
    return _as_fitted(changes, False, rules)


def residuals_of(data: Prepared, cost: LineCost, partition: Partition) -> Array:
    """Of the values as they were before clipping, and without weights."""
    fitted = cost.lines_of(partition).of(partition.parts(len(cost.times))).at(cost.times)
    return data.unclipped - fitted


def fit_spread(
    data: Prepared, series: Series, shapes: Shapes, rules: Rules, most: int
) -> tuple[Fitted, Array]:
    """The changes in spread, and the noise that has them.

    The level is fitted first, and then the spread around it. One loop compiles the fit only once.
    """

    def fit_next(state: tuple[kinds.Scores, Shapes], own: Rules) -> tuple[PyTree, PyTree]:
        cost, fit = fit_level(state[0], series, state[1], own, most)
        partition = fit.changes.partition
        residuals = series.observed * residuals_of(data, cost, partition)
        order = usable_lags(partition.parts(len(residuals)))
        noise = fit_autoregression(residuals * cost.sqrt_weights, series.length, rules.is_dependent)
        errors = innovations(with_lags(residuals), order, noise.rho)
        levels_only = Shapes(jnp.array(True), jnp.array(False), state[1].turns)
        # Near a unit root only the innovations have a spread.
        spreading = jnp.where(fit.is_persistent, errors, residuals)
        return (kinds.of_spread(errors, series, data.clean.unit), levels_only), (fit, spreading)

    # Slow swings in the spread are what is sought, so its changes need less margin over them.
    tuning = rules.tuning._replace(occam_window=0.0, size_penalty=rules.tuning.size_penalty / 2)
    of_spread = rules._replace(tuning=tuning)
    both = jax.tree.map(lambda *each: jnp.array(each), rules._replace(n_changes=-1), of_spread)
    fits, noises = lax.scan(fit_next, (kinds.of_level(data), shapes), both)[1]
    return jax.tree.map(lambda each: each[1], fits), noises[0]


def status_of(
    series: Series, fit: Fitted, report: Report, rules: Rules, most_reported: Array
) -> Flags:
    is_exact = (fit.changes.noise.variance <= 2 * noise_floor()).all()
    count, reported = fit.changes.partition.count, report.partition.count
    is_full = (reported >= most_reported) | (count >= most_changes(report.capacity))
    return flags(
        too_short=(series.length < jnp.maximum(2 * rules.min_size, SHORTEST))
        | (reported < rules.n_changes),
        bad_variance=~((rules.alpha > 0) & (rules.alpha < 1)),
        separated=is_exact & (count > 0),
        persistent=fit.is_persistent & ~is_exact,
        max_changes=is_full & (rules.n_changes < 0),
    )


def long_run_of(cost: LineCost, partition: Partition, rules: Rules) -> LongRun:
    """That of the level's noise, around a partition that was found in other scores."""
    size = len(cost.values)
    residuals = cost.residuals(partition, partition.parts(size))[0]
    octaves = Octaves.of(size, rules.length, rules.prior)
    return octaves.long_run(energies(residuals, rules.length), partition.count)
