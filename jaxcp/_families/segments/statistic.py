"""Several changes in one padded series: prepare, score, fit, describe."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import flags
from jaxcp._calibration.noise import SHORTEST
from jaxcp._families.segments import kinds
from jaxcp._families.segments.columns import by_column, distinct_shares
from jaxcp._families.segments.cost import Cost, cost_of, noise_floor
from jaxcp._families.segments.cycles import named_cycles
from jaxcp._families.segments.description import bends, dates, levels_at, spreads, strongest
from jaxcp._families.segments.evidence import heights_of, noise_of
from jaxcp._families.segments.fit import Fit, fit_partition
from jaxcp._families.segments.preparation import Prepared, prepare, prepare_seasonal
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.tuning import Rules, Tuning
from jaxcp._families.segments.whitening import ages, innovations, with_past

# The search has two candidates for each change that may be reported, within these limits.
_CANDIDATES = (256, 2048)


class Options(NamedTuple):
    alpha: Any
    sizes: Any  # A part has an eighth of the series or more, within these limits.
    is_dependent: Any
    is_conservative: Any
    max_changes: Any
    tuning: Tuning

    def rules(self, length: Array) -> Rules:
        min_size = jnp.clip(length // 8, *self.sizes).astype(jnp.int32)
        assumptions = self.is_dependent, self.is_conservative
        return Rules(length, self.alpha, min_size, *assumptions, self.tuning)


def _candidates(room: int) -> int:
    return min(max(_CANDIDATES[0], 2 * room), _CANDIDATES[1])


def _costs(columns: Array, series: Series) -> Cost:
    return by_column(lambda column: cost_of(series._replace(values=column)), columns)


def _fit(scores: kinds.Scores, series: Series, shapes: Any, rules: Rules, room: int) -> Fit:
    shares = distinct_shares(kinds.clipped_steps(scores.clipped, series)[0], series.length)
    costs = _costs(scores.clipped, series)._replace(share=shares)
    return fit_partition(costs, scores.unclipped, jnp.asarray(shapes), rules, _candidates(room))


def _residuals(data: Prepared, cost: Cost, fit: Fit) -> Array:
    parts = fit.partition.parts(len(cost.times))
    return data.unclipped - cost._replace(lines=fit.lines).fitted(fit.partition, parts)


def _fit_spread(
    data: Prepared, cost: Cost, series: Series, shapes: Array, rules: Rules, room: int
) -> tuple[Fit, Array]:
    """The changes in spread, and the noise that has them. One loop fits the level, then these."""

    def fit_next(state: tuple[kinds.Scores, Array], _: None) -> tuple[Any, tuple[Fit, Array]]:
        fit = _fit(state[0], series, state[1], rules, room)
        parts, rho = fit.partition.parts(len(cost.times)), fit.residuals.rho[0]
        residuals = _residuals(data, cost, fit)
        fresh = innovations(with_past(residuals), ages(parts), rho)
        # A series that wanders has no spread around a level, but its steps have.
        noise = jnp.where(fit.residuals.wanders[0], fresh, residuals)
        return (kinds.of_spread(fresh, series, data.unit), jnp.array([True, False])), (fit, noise)

    fits, noises = lax.scan(fit_next, (kinds.of_level(data), shapes), length=2)[1]
    return jax.tree.map(lambda each: each[1], fits), noises[0]


def _status(series: Series, fit: Fit, found: Array, options: Options, room: int) -> Array:
    is_exact = (fit.residuals.variance <= 2 * noise_floor()).all()
    is_full = fit.partition.count >= _candidates(room) // 2
    return flags(
        too_short=series.length < jnp.maximum(2 * options.sizes[0], SHORTEST),
        constant=is_constant(series),
        bad_variance=~((options.alpha > 0) & (options.alpha < 1)),
        separated=is_exact & (fit.partition.count > 0),
        persistent=fit.residuals.wanders.any() & ~is_exact,
        max_changes=(found >= options.max_changes) | is_full,
    )


def find_changes(
    series: Series,
    *,
    options: Options,
    kind: str,
    shapes: Array,
    min_shift: Array,
    is_relative: Array,
    is_sought: bool,
    room: int,
    **calendar: Array,
) -> Segmentation:
    """Results have `room` for that many changes."""
    rules = options.rules(series.length)
    data = prepare_seasonal(series, named_cycles(series, calendar), is_sought, rules)
    cost = cost_of(data.scores)
    if kind == "spread":
        fit, noise = _fit_spread(data, cost, series, shapes, rules, room)
    else:
        scores = kinds.of_level(data) if kind == "level" else kinds.of_distribution(data)
        fit = _fit(scores, series, shapes, rules, room)
        noise = _residuals(data, cost, fit)
    cost, fitted = cost._replace(lines=fit.lines), fit.partition
    in_a_walk = fit.residuals.wanders[0] & ~fit.is_description & (kind == "level")
    shifts = data.unit * cost._replace(rho=in_a_walk * fit.residuals.rho[0]).jumps(fitted)

    before = jnp.roll(levels_at(data, cost, fitted, fitted.following), 1)
    # A level that is zero to rounding, or changes sign, has no percentage.
    is_zero = jnp.abs(before) <= data.unit * jnp.sqrt(noise_floor())
    is_ratio = ~is_zero & (shifts / before > -1 - jnp.sqrt(noise_floor()))
    least = min_shift * jnp.where(is_relative, is_ratio * jnp.abs(before), 1)
    matters = (jnp.abs(shifts) >= least) | bends(cost, fit)
    report = strongest(fit, matters, options.max_changes, room)
    parts = report.partition
    return Segmentation(
        **dates(fit, report),
        shifts=report.of_changes(shifts),
        trend=fit.lines,
        _kind=kind,
        levels=report.of_parts(levels_at(data, cost, parts, parts.bounds)),
        slopes=report.of_parts(data.unit * cost.lines_of(parts).slope / series.step),
        spreads=report.of_parts(data.unit * spreads(noise, parts)),
        _percents=report.of_changes(jnp.where(is_ratio, 100 * shifts / jnp.abs(before), jnp.nan)),
        status=_status(series, fit, parts.count, options, room)
        | flags(no_percent=is_relative & (fitted.is_cut & ~is_ratio).any()),
    )


def find_joint_changes(series: Series, *, options: Options, room: int) -> MultivariateSegmentation:
    rules, rows = options.rules(series.length), series._replace(baseline=0.0)
    data = by_column(
        lambda column, baseline: prepare(series._replace(values=column, baseline=baseline), rules),
        series.values.T,
        jnp.broadcast_to(series.baseline, series.values.shape[1:]),
    )
    unclipped = by_column(lambda each: each.unclipped, data)
    scores = kinds.of_coordinates(kinds.Scores(data.scores.values, unclipped), rows)
    fit = _fit(scores, rows, [True, False], rules, room)
    report = strongest(fit, fit.partition.is_cut, options.max_changes, room)
    fitted, parts = fit.partition, report.partition

    def describe(data: Prepared, cost: Cost) -> tuple[Array, ...]:
        noise = noise_of(cost, data.unclipped, fitted, rules)
        return (
            heights_of(cost, data.unclipped, noise, fitted, rules),
            data.unit * cost.jumps(fitted),
            levels_at(data, cost, parts, parts.bounds),
            data.unit * spreads(_residuals(data, cost, fit), parts),
        )

    heights, shifts, levels, sizes = by_column(describe, data, _costs(data.scores.values, rows))

    def is_significant(heights: Array) -> Array:
        return log_ndtr(-heights) <= jnp.log(rules.alpha / (2 * len(heights)))

    # A change that shared noise hides in its own coordinate shows once that noise is out.
    moved = is_significant(heights)
    moved = jnp.where(moved.any(axis=0), moved, is_significant(fit.heights[:-1]))
    return MultivariateSegmentation(
        **dates(fit, report),
        shifts=report.of_changes(shifts.T),
        moved=report.of_changes(moved.T, False),
        levels=report.of_parts(levels.T),
        spreads=report.of_parts(sizes.T),
        status=_status(series, fit, parts.count, options, room),
    )
