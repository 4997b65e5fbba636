"""Several changes in the levels of many coordinates, and which of them moved."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import flags
from jaxcp._families.segments import kinds
from jaxcp._families.segments.description import (
    Units,
    errors_of,
    spreads,
)
from jaxcp._families.segments.fits import (
    fit_columns,
    line_cost,
    long_run_of,
    most_changes,
    residuals_of,
    status_of,
)
from jaxcp._families.segments.preparation import Prepared, Reading, prepare
from jaxcp._families.segments.result import MultivariateSegmentation
from jaxcp._noise.whitening import (
    noise_floor,
)
from jaxcp._partition.columns import by_column
from jaxcp._partition.evidence import as_normal
from jaxcp._partition.report import strongest
from jaxcp._partition.rules import Rules


def find_joint_changes(
    series: Series, *, reading: Reading, rules: Rules, max_changes: Array, capacity: int
) -> MultivariateSegmentation:
    rules = rules._replace(length=series.length, min_size=reading.min_size(series))
    rows = series._replace(baseline=0.0)
    baselines = jnp.broadcast_to(series.baseline, series.values.shape[1:])

    def prepared(column: Array, baseline: Array) -> Prepared:
        return prepare(series._replace(values=column, baseline=baseline), rules.min_size)

    data = by_column(prepared, series.values.T, baselines)
    scores = kinds.of_coordinates(
        by_column(lambda each: kinds.without_drift(each, rows, rules), data), rows
    )
    fit = fit_columns(scores, rows, rules, most_changes(capacity))
    found, fitted = fit.changes, fit.changes.partition
    report = strongest(fitted, found.log_pvalues, fitted.is_change, max_changes, capacity)

    def describe(data: Prepared, baseline: Array) -> tuple[Array, ...]:
        cost, unit = line_cost(kinds.of_level(data), rows), data.clean.unit
        errors = errors_of(cost, fitted, long_run_of(cost, fitted, rules), rules.is_dependent)
        jumps, levels = cost.jumps(fitted), cost.lines_of(report.partition).level
        return (
            as_normal(jnp.abs(jumps) / jnp.sqrt(errors.jumps + noise_floor()), errors.jump_degrees),
            unit * jumps,
            unit * errors.jump_margins,
            Units(baseline, data.clean.offset, unit, False).of_levels(levels),
            unit * spreads(residuals_of(data, cost, fitted), report.partition),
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
        status=status_of(series, fit, report, rules, max_changes)
        | flags(constant=is_constant(series)),
    )
