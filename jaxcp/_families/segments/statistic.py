"""Several changes in one padded series: prepare, score, fit, describe."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import flags
from jaxcp._base.types import PyTree, Values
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
from jaxcp._families.segments.preparation import (
    Prepared,
    hold_of,
    named_cycles,
    prepare,
    prepare_seasonal,
)
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.seasonal import fit_seasonal
from jaxcp._families.segments.tuning import Rules, Tuning
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.whitening import innovations, noise_floor, usable_lags, with_lags
from jaxcp._partition.lines import LineCost, cost_of
from jaxcp._partition.selection import as_normal, strongest

# The search has two candidates for each change that a result can hold, within these limits.
_CANDIDATES = (256, 2048)


class Options(NamedTuple):
    alpha: Values
    min_sizes: Values  # `min_size` is an eighth of the length, clipped to these limits.
    is_dependent: Values
    is_conservative: Values
    max_changes: Values
    n_changes: Values
    tuning: Tuning

    def rules(self, length: Array) -> Rules:
        min_size = jnp.clip(length // 8, *self.min_sizes).astype(jnp.int32)
        assumptions = self.is_dependent, self.is_conservative
        return Rules(length, self.alpha, min_size, *assumptions, self.n_changes, self.tuning)


def _candidates(capacity: int) -> int:
    return min(max(_CANDIDATES[0], 2 * capacity), _CANDIDATES[1])


def _levels_only() -> Shapes:
    return Shapes(levels=jnp.array(True), lines=jnp.array(False))


def _fit(
    scores: kinds.Scores, series: Series, shapes: Shapes, rules: Rules, capacity: int
) -> Changes:
    weights = column_weights(kinds.clipped_differences(scores.clipped, series)[0], series.length)
    calmness = jnp.broadcast_to(scores.calmness * series.observed, scores.clipped.shape)
    costs = by_column(
        lambda y, each: cost_of(series._replace(values=y), each), scores.clipped, calmness
    )
    return fit_changes(
        costs._replace(weight=weights), scores.unclipped, shapes, rules, _candidates(capacity)
    )


def _residuals(data: Prepared, cost: LineCost, fit: Changes) -> Array:
    parts = fit.partition.parts(len(cost.times))
    return data.unclipped - cost._replace(lines=fit.lines).fitted(fit.partition, parts)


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
) -> Array:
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


def _settled(series: Series, is_void: Array) -> Series:
    """Constant if it is void, which costs little, or if its values differ only by rounding."""
    x, slack = series.values, 2 * series.epsilon * jnp.abs(series.values + series.baseline)
    is_flat = is_void | jnp.all(jnp.abs(x - x[0]) <= slack, where=series.observed)
    return series._replace(values=jnp.where(series.observed & is_flat, x[0], x))


def find_seasons(
    series: Series, *, options: Options, seeks_seasons: Array, **calendar: Array
) -> Array:
    """What `find_changes` takes out, at each row of the input."""
    rules = options.rules(series.length)
    data = prepare_seasonal(series, named_cycles(series, calendar), seeks_seasons, rules)
    return jnp.zeros_like(series.values).at[series.rows].add(series.values - data.adjusted.values)


def find_changes(
    series: Series,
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
    **calendar: Array,
) -> Segmentation:
    """The result's arrays hold `capacity` changes. A series under `least_length` had gaps."""
    has_gaps = series.length < least_length[0]
    series = _settled(series, has_gaps)
    rules = options.rules(series.length)._replace(hold=hold_of(series))
    data = prepare_seasonal(series, named_cycles(series, calendar), seeks_seasons, rules)
    cost = cost_of(data.clean.series, data.clean.calmness)
    if kind == "spread":
        fit, noise = _fit_spread(data, cost, series, shapes, rules, capacity)
    else:
        scores = kinds.of_distribution(data) if kind == "distribution" else kinds.of_level(data)
        free = rules._replace(n_changes=jnp.array(-1)) if kind == "season" else rules
        fit = _fit(scores, series, shapes, free, capacity)
        noise = _residuals(data, cost, fit)
    fitted, logs, ends = fit.partition, fit.log_pvalues.min(axis=0), date_intervals(fit, rules)
    if kind == "season":
        noise = series.observed * (noise + data.main.values / data.clean.unit)
        rest = series._replace(values=noise)
        found = fit_seasonal(rest, data.main, seeks_seasons, rules, most_breaks)
        fitted, logs, ends = found.partition, found.log_pvalues, (found.lows, found.highs)

    cost = cost._replace(lines=fit.lines)
    is_walk = fit.is_persistent[0] & ~fit.is_description & (kind == "level")
    shifts = data.clean.unit * cost._replace(rho=is_walk * fit.rho[0]).jumps(fitted)
    jumps, slopes = jump_errors(cost, fitted, fit.rho[0], fit.noise.kappa[0])
    # A walk's jump is known to within one innovation.
    jumps = jnp.where(is_walk, fit.noise.unit[0] ** 2, jumps)
    bases = percent_bases(data, cost, fitted)
    is_small = jnp.abs(shifts) < min_shift * jnp.where(is_relative, bases, 1)
    is_eligible = ~is_small | bends(cost, fitted, slopes) | (fit.lines & fit.is_description)
    report = strongest(fitted, logs, is_eligible, options.max_changes, capacity)
    parts, lacks_percent = report.partition, (fitted.is_change & jnp.isnan(bases)).any()
    return Segmentation(
        **report.fields(*ends, logs),
        shifts=report.of_changes(shifts),
        _margins=report.of_changes(data.clean.unit * margins(jumps, fit.noise.degrees[0])),
        periods=data.periods,
        trend=fit.lines,
        _kind=kind,
        levels=report.of_parts(levels_at(data, cost, parts, parts.bounds)),
        slopes=report.of_parts(data.clean.unit * cost.lines_of(parts).slope / series.step),
        spreads=report.of_parts(data.clean.unit * spreads(noise, parts)),
        _percents=report.of_changes(100 * shifts / bases),
        status=_status(series, fit, parts.count, options, capacity)
        | flags(missing=has_gaps, no_percent=is_relative & lacks_percent),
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
    scores = kinds.of_coordinates(
        by_column(lambda each: kinds.without_drift(each, rules), data), rows
    )
    fit = _fit(scores, rows, _levels_only(), rules, capacity)
    logs = fit.log_pvalues.min(axis=0)
    report = strongest(fit.partition, logs, fit.partition.is_change, options.max_changes, capacity)
    fitted, parts = fit.partition, report.partition

    def describe(data: Prepared) -> tuple[Array, ...]:
        cost, unit = cost_of(data.clean.series, data.clean.calmness), data.clean.unit
        noise = likelihood(cost, fitted, rules)
        rho = unbiased_rho(noise.rho, fit.lines, fitted, rules)
        jumps, variances = (
            cost.jumps(fitted),
            jump_errors(cost, fitted, rho, jnp.maximum(noise.kappa, 0) * rules.is_dependent)[0],
        )
        return (
            as_normal(
                jnp.abs(jumps) / jnp.sqrt(variances + noise_floor()), fit.noise.degrees.min()
            ),
            unit * jumps,
            unit * margins(variances, fit.noise.degrees.min()),
            levels_at(data, cost, parts, parts.bounds),
            unit * spreads(_residuals(data, cost, fit), parts),
        )

    z, shifts, half_widths, levels, deviations = by_column(describe, data)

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
        status=_status(series, fit, parts.count, options, capacity),
    )
