"""Several changes in one padded series: prepare, score, fit, describe."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcp._base.scans import stored
from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import Flags, flags
from jaxcp._base.types import PyTree
from jaxcp._families.segments import kinds
from jaxcp._families.segments.choice import Shapes
from jaxcp._families.segments.columns import by_column, column_weights
from jaxcp._families.segments.description import (
    bends,
    date_intervals,
    jump_errors,
    levels_at,
    margins,
    percent_bases,
    spreads,
)
from jaxcp._families.segments.fit import Changes, fit_changes
from jaxcp._families.segments.likelihood import likelihood, unbiased_rho
from jaxcp._families.segments.preparation import Cycles, Prepared, hold_of, prepare, settled
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.seasonal import fit_seasonal
from jaxcp._families.segments.tuning import Options, Rules
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.whitening import innovations, noise_floor, usable_lags, with_lags
from jaxcp._partition.lines import LineCost, cost_of
from jaxcp._partition.selection import as_normal, strongest

# The search has two candidates for each change that a result can hold, within these limits.
_CANDIDATES = (256, 2048)


def _candidates(capacity: int) -> int:
    return min(max(_CANDIDATES[0], 2 * capacity), _CANDIDATES[1])


def _levels_only() -> Shapes:
    return Shapes(levels=jnp.array(True), lines=jnp.array(False))


def _costs(scores: kinds.Scores, series: Series) -> LineCost:
    weights = column_weights(kinds.clipped_differences(scores.clipped, series)[0], series.length)
    calmness = jnp.broadcast_to(scores.calmness * series.observed, scores.clipped.shape)
    costs = by_column(
        lambda y, each: cost_of(series._replace(values=y), each), scores.clipped, calmness
    )
    return costs._replace(weight=weights)


def _fit(
    scores: kinds.Scores, series: Series, shapes: Shapes, rules: Rules, capacity: int
) -> Changes:
    costs = _costs(scores, series)
    return fit_changes(costs, scores.unclipped, shapes, rules, _candidates(capacity))


def _residuals(data: Prepared, cost: LineCost, fit: Changes) -> Array:
    parts, index = cost.parts_of(fit.partition), fit.partition.parts(len(cost.times))
    return data.unclipped - cost._replace(lines=fit.lines).fitted(parts, index)


def _fit_spread(
    data: Prepared, cost: LineCost, series: Series, shapes: Shapes, rules: Rules, capacity: int
) -> tuple[Changes, Array]:
    """The changes in spread, and the noise that has them.

    The level is fitted first, and then the spread around it. One loop compiles the fit only once.
    """

    def fit_next(state: tuple[kinds.Scores, Shapes], count: Array) -> tuple[PyTree, PyTree]:
        fit = _fit(state[0], series, state[1], rules._replace(n_changes=count), capacity)
        parts, rho = fit.partition.parts(len(cost.times)), fit.rho[0]
        residuals = _residuals(data, cost, fit)
        errors = innovations(with_lags(residuals), usable_lags(parts), rho)
        # Near a unit root only the innovations have a spread.
        noise = jnp.where(fit.is_persistent[0], errors, residuals)
        sizes = kinds.of_spread(errors, series, data.clean.unit)
        return (sizes._replace(calmness=jnp.ones_like(sizes.clipped)), _levels_only()), (fit, noise)

    fits, noises = lax.scan(
        fit_next, (kinds.of_level(data), shapes), jnp.array([-1, rules.n_changes])
    )[1]
    return jax.tree.map(lambda each: each[1], fits), noises[0]


def _status(
    series: Series, fit: Changes, reported: Array, options: Options, capacity: int
) -> Flags:
    is_exact = (fit.variance <= 2 * noise_floor()).all()
    is_full = fit.partition.count >= _candidates(capacity) // 2
    return flags(
        too_short=(series.length < jnp.maximum(2 * options.min_sizes[0], SHORTEST))
        | (reported < options.n_changes),
        constant=is_constant(series),
        bad_variance=~((options.alpha > 0) & (options.alpha < 1)),
        separated=is_exact & (fit.partition.count > 0),
        persistent=fit.is_persistent.any() & ~is_exact,
        max_changes=((reported >= options.max_changes) | is_full) & (options.n_changes < 0),
    )


def find_seasons(series: Series, cycles: Cycles, *, least_length: Array, **_: object) -> Array:
    """What was taken out, at each row of the input."""
    seasons = settled(series, least_length).values - cycles.data.adjusted
    return jnp.zeros_like(series.values).at[series.rows].add(seasons)


def find_changes(
    series: Series,
    cycles: Cycles,
    *,
    options: Options,
    kind: str,
    shapes: Shapes,
    min_shift: Array,
    is_relative: Array,
    seeks_seasons: Array,
    least_length: Array,
    capacity: int,
    most_breaks: int,
) -> Segmentation:
    """The result's arrays hold `capacity` changes. A series under `least_length` had gaps."""
    series, data = settled(series, least_length), cycles.data
    rules = options.rules(series.length)._replace(hold=hold_of(series))
    costs = _costs(kinds.of_level(data), series)
    cost = jax.tree.map(lambda each: each[0], costs)
    if kind == "spread":
        fit, noise = _fit_spread(data, cost, series, shapes, rules, capacity)
    elif kind == "distribution":
        scores = kinds.of_distribution(series._replace(values=data.adjusted))
        fit = _fit(scores, series, shapes, rules, capacity)
    else:
        free = rules._replace(n_changes=jnp.array(-1)) if kind == "season" else rules
        fit = fit_changes(costs, data.unclipped[None], shapes, free, _candidates(capacity))
    noise = noise if kind == "spread" else _residuals(data, cost, fit)
    fitted, logs, ends = fit.partition, fit.log_pvalues.min(axis=0), date_intervals(fit, rules)
    if kind == "season":
        noise = series.observed * (noise + cycles.main.values / data.clean.unit)
        rest = series._replace(values=noise)
        found = fit_seasonal(rest, cycles.main, seeks_seasons, rules, most_breaks)
        fitted, logs, ends = found.partition, found.log_pvalues, (found.lows, found.highs)

    cost, unit = cost._replace(lines=fit.lines), data.clean.unit
    parts = cost.parts_of(fitted)
    is_walk = fit.is_persistent[0] & ~fit.is_description & (kind == "level")
    shifts = unit * cost._replace(rho=is_walk * fit.rho[0]).jumps(parts)
    jumps, slopes = jump_errors(cost, parts, fit.rho[0], fit.noise.kappa[0])
    # A walk's jump is known to within one innovation.
    jumps = jnp.where(is_walk, fit.noise.unit[0] ** 2, jumps)
    shifts, half_widths, bases = stored(
        shifts, unit * margins(jumps, fit.noise.degrees[0]), percent_bases(data, cost, parts)
    )
    is_small = jnp.abs(shifts) < min_shift * jnp.where(is_relative, bases, 1)
    is_eligible = ~is_small | bends(cost, parts, slopes) | (fit.lines & fit.is_description)
    report = strongest(fitted, logs, is_eligible, options.max_changes, capacity)
    reported = cost.parts_of(report.partition)
    lacks_percent = (fitted.is_change & jnp.isnan(bases)).any()
    return Segmentation(
        **report.fields(*ends, logs),
        shifts=report.of_changes(shifts),
        _margins=report.of_changes(half_widths),
        periods=cycles.periods,
        trend=fit.lines,
        _kind=kind,
        levels=report.of_parts(levels_at(data, cost, reported)),
        slopes=report.of_parts(unit * cost.ordinary.lines_of(reported).slope / series.step),
        spreads=report.of_parts(unit * spreads(noise, report.partition)),
        _percents=report.of_changes(100 * shifts / bases),
        status=_status(series, fit, report.partition.count, options, capacity)
        | flags(missing=series.length < least_length[0], no_percent=is_relative & lacks_percent),
    )


def find_joint_changes(
    series: Series, *, options: Options, capacity: int
) -> MultivariateSegmentation:
    rules, rows = options.rules(series.length), series._replace(baseline=0.0)
    baselines = jnp.broadcast_to(series.baseline, series.values.shape[1:])
    data = by_column(
        lambda column, baseline: prepare(series._replace(values=column, baseline=baseline), rules),
        series.values.T,
        baselines,
    )
    scores = kinds.of_coordinates(
        by_column(lambda each: kinds.without_drift(each, rows, rules), data), rows
    )
    fit = _fit(scores, rows, _levels_only(), rules, capacity)
    logs = fit.log_pvalues.min(axis=0)
    report = strongest(fit.partition, logs, fit.partition.is_change, options.max_changes, capacity)
    fitted, reported = fit.partition, report.partition

    def describe(data: Prepared, baseline: Array) -> tuple[Array, ...]:
        column, unit = series._replace(values=data.clean.values, baseline=baseline), data.clean.unit
        cost = cost_of(column, data.clean.calmness)
        parts = cost.parts_of(fitted)
        noise = likelihood(cost, parts.start, parts.stop, fitted.count, rules)
        rho = unbiased_rho(noise.rho, fit.lines, fitted, rules)
        kappa, degrees = jnp.maximum(noise.kappa, 0) * rules.is_dependent, fit.noise.degrees.min()
        jumps, variances = cost.jumps(parts), jump_errors(cost, parts, rho, kappa)[0]
        return (
            as_normal(jnp.abs(jumps) / jnp.sqrt(variances + noise_floor()), degrees),
            unit * jumps,
            unit * margins(variances, degrees),
            levels_at(data, cost, cost.parts_of(reported)),
            unit * spreads(_residuals(data, cost, fit), reported),
        )

    z, shifts, half_widths, levels, deviations = by_column(describe, data, baselines)

    def is_significant(z: Array) -> Array:
        return log_ndtr(-z) <= jnp.log(rules.alpha / (2 * len(z)))

    # Where shared noise hides a change in every raw coordinate, the whitened ones name it.
    moved = is_significant(z)
    moved = jnp.where(moved.any(axis=0), moved, is_significant(fit.z[:-1]))
    return MultivariateSegmentation(
        **report.fields(*date_intervals(fit, rules), logs),
        shifts=report.of_changes(shifts.T),
        _margins=report.of_changes(half_widths.T),
        moved=report.of_changes(moved.T, False),
        levels=report.of_parts(levels.T),
        spreads=report.of_parts(deviations.T),
        status=_status(series, fit, reported.count, options, capacity),
    )
