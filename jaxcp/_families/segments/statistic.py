"""Several changes in one padded series: score it, search the scores, and describe the parts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import Flags, flags
from jaxcp._base.types import PyTree, Values
from jaxcp._families.segments import kinds
from jaxcp._families.segments.description import (
    Shifts,
    Units,
    bends,
    errors_of,
    spreads,
    without_small_shifts,
)
from jaxcp._families.segments.preparation import Cycles, Prepared, Reading, prepare
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.seasonal import fit_seasonal
from jaxcp._families.segments.shapes import (
    Fitted,
    Shapes,
    fit_shapes,
    near_unit_root,
    unbiased_rho,
)
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.octaves import LongRun, Octaves, energies
from jaxcp._noise.whitening import (
    differences,
    fit_autoregression,
    innovations,
    noise_floor,
    usable_lags,
    with_lags,
)
from jaxcp._partition.candidates import candidates
from jaxcp._partition.columns import ColumnsCost, by_column, column_weights
from jaxcp._partition.evidence import Changes, as_normal
from jaxcp._partition.joined import JoinedCost
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.report import Report, strongest
from jaxcp._partition.rules import Rules
from jaxcp._partition.search import search

# The search has two candidates for each change that a result can hold, within these limits.
_CANDIDATES = (256, 2048)


class LeastShift(NamedTuple):
    size: Values
    is_relative: Values


def _most_changes(capacity: int) -> int:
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


def _line_cost(scores: kinds.Scores, series: Series) -> LineCost:
    return LineCost.of(series._replace(values=scores.clipped[0]), scores.sqrt_weights[0])


def _as_fitted(changes: Changes, has_slopes: bool, rules: Rules) -> Fitted:
    rho = unbiased_rho(changes.noise.rho, 2 * changes.partition.count + 1, rules)
    no = jnp.array(False)
    return Fitted(changes, jnp.array(has_slopes), no, no, near_unit_root(rho, rules).any())


def _fit_level(
    scores: kinds.Scores, series: Series, shapes: Shapes | None, rules: Rules, most: int
) -> tuple[LineCost, Fitted]:
    """Without `shapes`, the lines are joined."""
    cost, positions = _line_cost(scores, series), _candidates(scores, series, rules, most)
    if shapes is not None:
        fit = fit_shapes(cost, scores.clipped_off, positions, most, shapes, rules)
        return cost.shaped(fit.has_slopes), fit
    penalty = jnp.log(rules.length.astype(float))
    cost = JoinedCost(**vars(cost) | {"has_slopes": True, "slope_penalty": penalty})
    return cost, _as_fitted(search(cost, positions, most, rules, scores.clipped_off), True, rules)


def _fit_columns(scores: kinds.Scores, series: Series, rules: Rules, most: int) -> Fitted:
    weights = column_weights(kinds.clipped_differences(scores.clipped, series)[0], series.length)
    # In the unit of its steps, a column that wanders would decide every proposal.
    units = by_column(lambda each: kinds.long_run_spread(each, series), scores.clipped)[:, None]
    cost = ColumnsCost.of(scores.clipped / units, scores.sqrt_weights, weights)
    positions = _candidates(scores, series, rules, most)
    return _as_fitted(
        search(cost, positions, most, rules, scores.clipped_off / units), False, rules
    )


def _residuals(data: Prepared, cost: LineCost, partition: Partition) -> Array:
    """Of the values as they were before clipping, and without weights."""
    fitted = cost.lines_of(partition).of(partition.parts(len(cost.times))).at(cost.times)
    return data.unclipped - fitted


def _fit_spread(
    data: Prepared, series: Series, shapes: Shapes, rules: Rules, most: int
) -> tuple[Fitted, Array]:
    """The changes in spread, and the noise that has them.

    The level is fitted first, and then the spread around it. One loop compiles the fit only once.
    """

    def fit_next(state: tuple[kinds.Scores, Shapes], own: PyTree) -> tuple[PyTree, PyTree]:
        tuning = rules.tuning._replace(occam_window=own[1])
        cost, fit = _fit_level(
            state[0], series, state[1], rules._replace(n_changes=own[0], tuning=tuning), most
        )
        partition = fit.changes.partition
        residuals = series.observed * _residuals(data, cost, partition)
        order = usable_lags(partition.parts(len(residuals)))
        rho = fit_autoregression(
            residuals * cost.sqrt_weights, series.length, rules.is_dependent
        ).rho
        errors = innovations(with_lags(residuals), order, rho)
        levels_only = Shapes(jnp.array(True), jnp.array(False), state[1].turns)
        # Near a unit root only the innovations have a spread.
        noise = jnp.where(fit.is_persistent, errors, residuals)
        return (kinds.of_spread(errors, series, data.clean.unit), levels_only), (fit, noise)

    # A slow drift in the spread is no noise, so its further changes need no margin.
    counts = jnp.array([-1, rules.n_changes]), jnp.array([rules.tuning.occam_window, 0])
    fits, noises = lax.scan(fit_next, (kinds.of_level(data), shapes), counts)[1]
    return jax.tree.map(lambda each: each[1], fits), noises[0]


def _status(
    series: Series, fit: Fitted, report: Report, rules: Rules, most_reported: Array
) -> Flags:
    is_exact = (fit.changes.noise.variance <= 2 * noise_floor()).all()
    count, reported = fit.changes.partition.count, report.partition.count
    is_full = (reported >= most_reported) | (count >= _most_changes(report.capacity))
    return flags(
        too_short=(series.length < jnp.maximum(2 * rules.min_size, SHORTEST))
        | (reported < rules.n_changes),
        bad_variance=~((rules.alpha > 0) & (rules.alpha < 1)),
        separated=is_exact & (count > 0),
        persistent=fit.is_persistent & ~is_exact,
        max_changes=is_full & (rules.n_changes < 0),
    )


def find_seasons(given: Series, cycles: Cycles, *, reading: Reading, least_length: Array) -> Array:
    """What was taken out, at each row of the input."""
    seasons = reading.of(given, least_length).values - cycles.data.adjusted
    return jnp.zeros_like(given.values).at[given.rows].add(seasons)


def find_changes(
    given: Series,
    cycles: Cycles,
    *,
    reading: Reading,
    rules: Rules,
    kind: str,
    shapes: Shapes | None,
    least_shift: LeastShift | None,
    max_changes: Array,
    capacity: int,
    most_breaks: int,
    least_length: Array,
) -> Segmentation:
    """The result's arrays hold `capacity` changes."""
    series, data, most = reading.of(given, least_length), cycles.data, _most_changes(capacity)
    rules = rules._replace(length=series.length, min_size=reading.min_size(series))
    # If readings repeat h times, a false change gains a step with h times the variance.
    penalty = rules.tuning.size_penalty + 2 * (kinds.repeat_length(series) - 1)
    rules = rules._replace(tuning=rules.tuning._replace(size_penalty=penalty))
    cost = _line_cost(kinds.of_level(data), series)
    if kind == "spread":
        fit, noise = _fit_spread(data, series, shapes, rules, most)
    elif kind == "distribution":
        scores = kinds.of_distribution(series._replace(values=data.adjusted))
        fit = _fit_columns(scores, series, rules, most)
        noise = _residuals(data, cost, fit.changes.partition)
    else:
        free = rules._replace(n_changes=jnp.array(-1)) if kind == "season" else rules
        cost, fit = _fit_level(kinds.of_level(data), series, shapes, free, most)
        noise = _residuals(data, cost, fit.changes.partition)
    found = fit.changes
    if kind == "season":
        noise = series.observed * (noise + cycles.main.values / data.clean.unit)
        rest = series._replace(values=noise)
        found = fit_seasonal(rest, cycles.main, reading.seeks_seasons, rules, most_breaks)

    units = Units(series.baseline, data.clean.offset, data.clean.unit, reading.is_log)
    if kind == "level":
        long_run = jax.tree.map(lambda each: each[0], found.long_run)
    else:
        long_run = _long_run_of(cost, found.partition, rules)
    fitted, is_walk = found.partition, fit.is_walk & (kind == "level")
    # A walk's jump is known to within one innovation.
    of_walk = jnp.sqrt(fit.changes.noise.innovation_variance[0])
    jumping = cost if shapes is None else cost.shaped(cost.has_slopes, is_walk)

    def shifts_of(partition: Partition) -> Shifts:
        errors = errors_of(cost, partition, long_run, rules.is_dependent)
        margins = jnp.where(is_walk, 1.96 * of_walk, errors.jump_margins) * (shapes is not None)
        stays = bends(cost, partition, errors) | fit.has_slopes & fit.is_description
        return Shifts.of(jumping, partition, units, margins, stays)

    if least_shift is None:
        remains, shifts = fitted.is_change, shifts_of(fitted)
    else:
        remains, shifts = without_small_shifts(shifts_of, fitted, *least_shift)
    report = strongest(fitted, found.log_pvalues, remains, max_changes, capacity)

    if series.weights is not None:
        noise *= jnp.sqrt(series.weights * series.length / series.weights.sum())
    reported, per_step = report.partition, data.clean.unit / series.step
    lines, errors = cost.lines_of(reported), errors_of(cost, reported, long_run, rules.is_dependent)
    is_relative = least_shift is not None and least_shift.is_relative
    return Segmentation(
        **report.fields(found.lows, found.highs, found.log_pvalues),
        shifts=report.of_changes(shifts.sizes),
        _shift_lows=report.of_changes(shifts.lows),
        _shift_highs=report.of_changes(shifts.highs),
        _percents=report.of_changes(100 * shifts.shares),
        periods=cycles.periods,
        trend=fit.has_slopes,
        levels=report.of_parts(units.of_levels(lines.at(take(cost.times, reported.bounds)))),
        slopes=report.of_parts(per_step * lines.slope),
        _slope_margins=report.of_parts(per_step * errors.slope_margins),
        spreads=report.of_parts(data.clean.unit * spreads(noise, reported)),
        _kind=kind,
        _is_log=reading.is_log,
        _is_joined=shapes is None,
        status=_status(series, fit, report, rules, max_changes)
        | flags(
            missing=series.length < least_length[0],
            constant=is_constant(series) & ~reading.is_not_positive(given),
            not_positive=reading.is_not_positive(given),
            no_percent=is_relative & (remains & jnp.isnan(shifts.shares)).any(),
        ),
    )


def _long_run_of(cost: LineCost, partition: Partition, rules: Rules) -> LongRun:
    """That of the level's noise, around a partition that was found in other scores."""
    size = len(cost.values)
    residuals = cost.residuals(partition, partition.parts(size))[0]
    octaves = Octaves.of(size, rules.length, rules.prior)
    return octaves.long_run(energies(residuals, rules.length), partition.count)


def find_joint_changes(
    series: Series, *, reading: Reading, rules: Rules, max_changes: Array, capacity: int
) -> MultivariateSegmentation:
    rules = rules._replace(length=series.length, min_size=reading.min_size(series))
    rows, baselines = (
        series._replace(baseline=0.0),
        jnp.broadcast_to(series.baseline, series.values.shape[1:]),
    )
    data = by_column(
        lambda column, baseline: prepare(
            series._replace(values=column, baseline=baseline), rules.min_size
        ),
        series.values.T,
        baselines,
    )
    scores = kinds.of_coordinates(
        by_column(lambda each: kinds.without_drift(each, rows, rules), data), rows
    )
    fit = _fit_columns(scores, rows, rules, _most_changes(capacity))
    found, fitted = fit.changes, fit.changes.partition
    report = strongest(fitted, found.log_pvalues, fitted.is_change, max_changes, capacity)

    def describe(data: Prepared, baseline: Array) -> tuple[Array, ...]:
        cost, unit = _line_cost(kinds.of_level(data), rows), data.clean.unit
        errors = errors_of(cost, fitted, _long_run_of(cost, fitted, rules), rules.is_dependent)
        jumps, levels = cost.jumps(fitted), cost.lines_of(report.partition).level
        return (
            as_normal(jnp.abs(jumps) / jnp.sqrt(errors.jumps + noise_floor()), errors.jump_degrees),
            unit * jumps,
            unit * errors.jump_margins,
            Units(baseline, data.clean.offset, unit, False).of_levels(levels),
            unit * spreads(_residuals(data, cost, fitted), report.partition),
        )

    z, shifts, margins, levels, deviations = by_column(describe, data, baselines)

    def is_significant(z: Array) -> Array:
        return log_ndtr(-z) <= jnp.log(rules.alpha / (2 * len(z)))

    # Where shared noise hides a change in every raw coordinate, the whitened ones name it.
    moved = is_significant(z)
    moved = jnp.where(moved.any(axis=0), moved, is_significant(jnp.sqrt(found.walds[:-1])))
    return MultivariateSegmentation(
        **report.fields(found.lows, found.highs, found.log_pvalues),
        shifts=report.of_changes(shifts.T),
        _margins=report.of_changes(margins.T),
        moved=report.of_changes(moved.T, False),
        levels=report.of_parts(levels.T),
        spreads=report.of_parts(deviations.T),
        status=_status(series, fit, report, rules, max_changes)
        | flags(constant=is_constant(series)),
    )
