"""Several changes in one padded series: prepare, score, fit, describe."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import flags
from jaxcp._base.types import Values
from jaxcp._families.segments import kinds
from jaxcp._families.segments.choice import Shapes
from jaxcp._families.segments.columns import by_column, column_weights
from jaxcp._families.segments.description import bends, levels_at, spreads
from jaxcp._families.segments.evidence import noise_of, z_scores
from jaxcp._families.segments.fit import Changes, fit_partition
from jaxcp._families.segments.preparation import Prepared, prepare, prepare_seasonal
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.tuning import Rules, Tuning
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.whitening import innovations, noise_floor, usable_lags, with_lags
from jaxcp._partition.lines import LineCost, cost_of
from jaxcp._partition.selection import strongest
from jaxcp._seasons.cycles import named_cycles

# The search has two candidates for each change that a result can hold, within these limits.
_CANDIDATES = (256, 2048)


class Options(NamedTuple):
    alpha: Values
    min_sizes: Values  # `min_size` is an eighth of the length, clipped to these limits.
    is_dependent: Values
    is_conservative: Values
    max_changes: Values
    tuning: Tuning

    def rules(self, length: Array) -> Rules:
        min_size = jnp.clip(length // 8, *self.min_sizes).astype(jnp.int32)
        assumptions = self.is_dependent, self.is_conservative
        return Rules(length, self.alpha, min_size, *assumptions, self.tuning)


def _candidates(capacity: int) -> int:
    return min(max(_CANDIDATES[0], 2 * capacity), _CANDIDATES[1])


def _levels_only() -> Shapes:
    return Shapes(levels=jnp.array(True), lines=jnp.array(False))


def _costs(columns: Array, series: Series) -> LineCost:
    return by_column(lambda column: cost_of(series._replace(values=column)), columns)


def _fit(
    scores: kinds.Scores, series: Series, shapes: Shapes, rules: Rules, capacity: int
) -> Changes:
    weights = column_weights(kinds.clipped_differences(scores.clipped, series)[0], series.length)
    costs = _costs(scores.clipped, series)._replace(weight=weights)
    return fit_partition(costs, scores.unclipped, shapes, rules, _candidates(capacity))


def _residuals(data: Prepared, cost: LineCost, fit: Changes) -> Array:
    parts = fit.partition.parts(len(cost.times))
    return data.unclipped - cost._replace(lines=fit.lines).fitted(fit.partition, parts)


def _fit_spread(
    data: Prepared, cost: LineCost, series: Series, shapes: Shapes, rules: Rules, capacity: int
) -> tuple[Changes, Array]:
    """The changes in spread, and the noise that has them.

    The level is fitted first, and then the spread around it. One loop compiles the fit only once.
    """

    def fit_next(state: tuple[kinds.Scores, Shapes], _: None) -> tuple[Any, tuple[Changes, Array]]:
        fit = _fit(state[0], series, state[1], rules, capacity)
        parts, rho = fit.partition.parts(len(cost.times)), fit.residuals.rho[0]
        residuals = _residuals(data, cost, fit)
        errors = innovations(with_lags(residuals), usable_lags(parts), rho)
        # Near a unit root only the innovations have a spread.
        noise = jnp.where(fit.residuals.is_persistent[0], errors, residuals)
        return (kinds.of_spread(errors, series, data.unit), _levels_only()), (fit, noise)

    fits, noises = lax.scan(fit_next, (kinds.of_level(data), shapes), length=2)[1]
    return jax.tree.map(lambda each: each[1], fits), noises[0]


def _status(
    series: Series, fit: Changes, reported: Array, options: Options, capacity: int
) -> Array:
    is_exact = (fit.residuals.variance <= 2 * noise_floor()).all()
    is_full = fit.partition.count >= _candidates(capacity) // 2
    return flags(
        too_short=series.length < jnp.maximum(2 * options.min_sizes[0], SHORTEST),
        constant=is_constant(series),
        bad_variance=~((options.alpha > 0) & (options.alpha < 1)),
        separated=is_exact & (fit.partition.count > 0),
        persistent=fit.residuals.is_persistent.any() & ~is_exact,
        max_changes=(reported >= options.max_changes) | is_full,
    )


def find_changes(
    series: Series,
    *,
    options: Options,
    kind: str,
    shapes: Shapes,
    min_shift: Array,
    is_relative: Array,
    seeks_seasons: bool,
    capacity: int,
    **calendar: Array,
) -> Segmentation:
    """The result's arrays hold `capacity` changes."""
    rules = options.rules(series.length)
    data = prepare_seasonal(series, named_cycles(series, calendar), seeks_seasons, rules)
    cost = cost_of(data.scores)
    if kind == "spread":
        fit, noise = _fit_spread(data, cost, series, shapes, rules, capacity)
    else:
        scores = kinds.of_level(data) if kind == "level" else kinds.of_distribution(data)
        fit = _fit(scores, series, shapes, rules, capacity)
        noise = _residuals(data, cost, fit)
    cost, fitted = cost._replace(lines=fit.lines), fit.partition
    is_walk = fit.residuals.is_persistent[0] & ~fit.is_description & (kind == "level")
    shifts = data.unit * cost._replace(rho=is_walk * fit.residuals.rho[0]).jumps(fitted)

    before = jnp.roll(levels_at(data, cost, fitted, fitted.following), 1)
    # A level that is zero to rounding, or changes sign, has no percentage.
    is_zero = jnp.abs(before) <= data.unit * jnp.sqrt(noise_floor())
    has_percent = ~is_zero & (shifts / before > -1 - jnp.sqrt(noise_floor()))
    percents = jnp.where(has_percent, 100 * shifts / jnp.abs(before), jnp.nan)
    least = min_shift * jnp.where(is_relative, has_percent * jnp.abs(before), 1)
    is_eligible = (jnp.abs(shifts) >= least) | bends(cost, fit)
    report = strongest(
        fit.partition, fit.log_pvalues.min(axis=0), is_eligible, options.max_changes, capacity
    )
    parts = report.partition
    return Segmentation(
        **report.fields(fit.lows, fit.highs, fit.log_pvalues.min(axis=0)),
        shifts=report.of_changes(shifts),
        trend=fit.lines,
        _kind=kind,
        levels=report.of_parts(levels_at(data, cost, parts, parts.bounds)),
        slopes=report.of_parts(data.unit * cost.lines_of(parts).slope / series.step),
        spreads=report.of_parts(data.unit * spreads(noise, parts)),
        _percents=report.of_changes(percents),
        status=_status(series, fit, parts.count, options, capacity)
        | flags(no_percent=is_relative & (fitted.is_change & ~has_percent).any()),
    )


def find_joint_changes(
    series: Series, *, options: Options, capacity: int
) -> MultivariateSegmentation:
    rules, rows = options.rules(series.length), series._replace(baseline=0.0)
    data = by_column(
        lambda column, baseline: prepare(series._replace(values=column, baseline=baseline), rules),
        series.values.T,
        jnp.broadcast_to(series.baseline, series.values.shape[1:]),
    )
    unclipped = by_column(lambda each: each.unclipped, data)
    scores = kinds.of_coordinates(kinds.Scores(data.scores.values, unclipped), rows)
    fit = _fit(scores, rows, _levels_only(), rules, capacity)
    report = strongest(
        fit.partition,
        fit.log_pvalues.min(axis=0),
        fit.partition.is_change,
        options.max_changes,
        capacity,
    )
    fitted, parts = fit.partition, report.partition

    def describe(data: Prepared, cost: LineCost) -> tuple[Array, ...]:
        noise = noise_of(cost, data.unclipped, fitted, rules)
        return (
            z_scores(cost, data.unclipped, noise, fitted, rules),
            data.unit * cost.jumps(fitted),
            levels_at(data, cost, parts, parts.bounds),
            data.unit * spreads(_residuals(data, cost, fit), parts),
        )

    z, shifts, levels, deviations = by_column(describe, data, _costs(data.scores.values, rows))

    def is_significant(z: Array) -> Array:
        return log_ndtr(-z) <= jnp.log(rules.alpha / (2 * len(z)))

    # Where shared noise hides a change in every raw coordinate, the whitened ones name it.
    moved = is_significant(z)
    moved = jnp.where(moved.any(axis=0), moved, is_significant(fit.z[:-1]))
    return MultivariateSegmentation(
        **report.fields(fit.lows, fit.highs, fit.log_pvalues.min(axis=0)),
        shifts=report.of_changes(shifts.T),
        moved=report.of_changes(moved.T, False),
        levels=report.of_parts(levels.T),
        spreads=report.of_parts(deviations.T),
        status=_status(series, fit, parts.count, options, capacity),
    )
