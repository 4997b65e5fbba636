"""Several changes in one padded series: score it, search the scores, and describe the parts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._base.types import Values
from jaxcp._families.segments import kinds
from jaxcp._families.segments.description import (
    Shifts,
    Units,
    bends,
    errors_of,
    spreads,
    without_small_shifts,
)
from jaxcp._families.segments.fits import (
    fit_columns,
    fit_level,
    fit_spread,
    line_cost,
    long_run_of,
    most_changes,
    residuals_of,
    status_of,
)
from jaxcp._families.segments.preparation import Cycles, Reading
from jaxcp._families.segments.result import Segmentation
from jaxcp._families.segments.seasonal import fit_seasonal
from jaxcp._families.segments.shapes import Shapes
from jaxcp._partition.partitions import Partition
from jaxcp._partition.report import strongest
from jaxcp._partition.rules import Rules


class LeastShift(NamedTuple):
    size: Values
    is_relative: Values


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
    series, data, most = reading.of(given, least_length), cycles.data, most_changes(capacity)
    rules = rules._replace(length=series.length, min_size=reading.min_size(series))
    # If readings repeat h times, a false change gains a step with h times the variance.
    penalty = rules.tuning.size_penalty + 2 * (kinds.repeat_length(series) - 1)
    rules = rules._replace(tuning=rules.tuning._replace(size_penalty=penalty))
    cost = line_cost(kinds.of_level(data), series)
    if kind == "spread" and shapes is not None:
        fit, noise = fit_spread(data, series, shapes, rules, most)
    elif kind == "distribution":
        scores = kinds.of_distribution(series._replace(values=data.adjusted))
        fit = fit_columns(scores, series, rules, most)
        noise = residuals_of(data, cost, fit.changes.partition)
    else:
        free = rules._replace(n_changes=jnp.array(-1)) if kind == "season" else rules
        cost, fit = fit_level(kinds.of_level(data), series, shapes, free, most)
        noise = residuals_of(data, cost, fit.changes.partition)
    found = fit.changes
    if kind == "season":
        noise = series.observed * (noise + cycles.main.values / data.clean.unit)
        rest = series._replace(values=noise)
        found = fit_seasonal(rest, cycles.main, reading.seeks_seasons, rules, most_breaks)

    units = Units(series.baseline, data.clean.offset, data.clean.unit, reading.is_log)
    if kind == "level":
        long_run = jax.tree.map(lambda each: each[0], found.long_run)
    else:
        long_run = long_run_of(cost, found.partition, rules)
    fitted, is_walk = found.partition, fit.is_walk & (kind == "level")
    # A walk's jump is known to within one innovation.
    of_walk = jnp.sqrt(fit.changes.noise.innovation_variance[0])
    jumping = cost if shapes is None else cost.shaped(cost.has_slopes, is_walk)

    def shifts_of(partition: Partition) -> Shifts:
        errors = errors_of(cost, partition, long_run, rules.is_dependent)
        margins = jnp.where(is_walk, 1.96 * of_walk, errors.jump_margins) * (shapes is not None)
        return Shifts.of(jumping, partition, units, margins)

    if least_shift is None:
        remains, shifts = fitted.is_change, shifts_of(fitted)
    else:
        stays = bends(cost, fitted, errors_of(cost, fitted, long_run, rules.is_dependent))
        stays |= fit.has_slopes & fit.is_description
        remains, shifts = without_small_shifts(shifts_of, fitted, stays, *least_shift)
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
        status=status_of(series, fit, report, rules, max_changes)
        | flags(
            missing=series.length < least_length[0],
            constant=is_constant(series) & ~reading.is_not_positive(given),
            not_positive=reading.is_not_positive(given),
            no_percent=is_relative & (remains & jnp.isnan(shifts.shares)).any(),
        ),
    )
