"""The search in one series, whose parts may be levels or lines, and whose noise may be a walk.

Near a unit root no test can tell a turn from noise. Such a series is described by its main turns.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import for_each, select
from jaxcp._base.series import take
from jaxcp._base.types import Values
from jaxcp._noise.octaves import Octaves
from jaxcp._noise.whitening import Autoregression, fit_autoregression, noise_floor
from jaxcp._partition.evidence import Changes, confirm
from jaxcp._partition.judge import Model, choose
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.programme import Stage, first_stage, next_stage, reductions_between
from jaxcp._partition.rules import Rules

# A description has fewer turns than this. Each must explain `visible_share` of the variance.
_MOST_TURNS = 12


class Shapes(NamedTuple):
    """Which answers are allowed."""

    levels: Values
    lines: Values
    turns: Values


class Fitted(NamedTuple):
    changes: Changes
    has_slopes: Array
    is_walk: Array
    is_description: Array
    is_persistent: Array  # Near a unit root, both with and without the changes.


def near_unit_root(rho: Array, rules: Rules) -> Array:
    """Whether the effective size n (1 - ρ) / (1 + ρ) is too small to tell noise from changes."""
    n, least = rules.length, rules.tuning.least_effective_size
    return rho > jnp.maximum((n - least) / (n + least), rules.tuning.least_correlation)


def unbiased_rho(rho: Array, parameters: Array, rules: Rules) -> Array:
    """Each fitted parameter lowers the autocorrelation by about (1 + ρ) / n."""
    return rho + (parameters * (1 + rho) + 2 * rho) / rules.length


def _main_turns(
    cost: LineCost, positions: Array, most: int, shapes: Shapes, rules: Rules
) -> tuple[Array, Partition, Array]:
    """Whether lines describe the series best, with which turns, and their residual variance.

    They have the least 1 - R² + `visible_share` (turns + slopes / 2).
    """
    total = cost.sums[-1, -1] + noise_floor()

    def best_of(has_slopes: Array) -> tuple[Array, ...]:
        reductions = reductions_between(cost.shaped(has_slopes), positions, rules.min_size)

        def add_turn(stage: Stage, _: None) -> tuple[Stage, tuple[Array, Array]]:
            return next_stage(stage, reductions), (stage.reduction, stage.members[-1])

        explained, members = lax.scan(add_turn, first_stage(reductions), length=_MOST_TURNS)[1]
        k = jnp.arange(_MOST_TURNS)
        criteria = rules.tuning.visible_share * (k + has_slopes * (k + 1) / 2) - explained / total
        return criteria.min(), *(take(each, criteria.argmin()) for each in (explained, members))

    criteria, explained, members = for_each(best_of, jnp.array([False, True]))
    has_slopes = ~shapes.levels | shapes.lines & (criteria[1] < criteria[0])
    explained, members = (take(each, has_slopes.astype(int)) for each in (explained, members))
    chosen = Stage(jnp.array(0), positions, members[None]).chosen(most)
    variance = jnp.maximum(total - explained, 0) / rules.length + noise_floor()
    return has_slopes, Partition(take(positions, chosen)), variance


def _is_visible(cost: LineCost, model: Model, rules: Rules) -> Array:
    """Whether each change is a plain jump or a corner. Enough lines would follow any curve."""
    partition, tuning = model.partition, rules.tuning
    squares = cost.fits(partition).squares
    gains = cost.split_gains(partition.previous, partition.bounds, partition.following)
    is_corner = squares + jnp.roll(squares, 1) < tuning.visible_share * gains
    is_jump = cost.jumps(partition) ** 2 > tuning.visible_jump**2 * squares.sum() / rules.length
    # Where even the residuals' steps are smooth, their jumps are the fit's own.
    is_smooth = -model.noise.kappa[0] > tuning.smooth
    return partition.is_change & (is_jump | is_corner) & ~is_smooth


def fit_shapes(
    cost: LineCost, clipped_off: Array, positions: Array, most: int, shapes: Shapes, rules: Rules
) -> Fitted:
    n, size, tuning = rules.length, len(cost.values), rules.tuning
    plain = cost.shaped(shapes.lines).residuals(Partition.whole(n, 2), jnp.zeros(size, int))[0]
    wanders = near_unit_root(fit_autoregression(plain, n, rules.is_dependent).rho, rules)
    # A series that wanders is smooth, which flatters lines.
    slope_penalty = tuning.slope_penalty * jnp.log(n.astype(float)) * (1 + tuning.ps * wanders)
    cost = dataclasses.replace(cost, slope_penalty=slope_penalty)
    with_slopes = jnp.array([False, True, shapes.lines])

    def cost_of(shape: Array) -> LineCost:
        return cost.shaped(with_slopes[shape], shape == 2)

    octaves = Octaves.of(size, n, rules.prior)
    is_allowed = jnp.array([shapes.levels, shapes.lines, wanders])
    shape, model, null_shape, null = choose(cost_of, is_allowed, positions, most, octaves, rules)
    count, has_slopes = model.partition.count, with_slopes[shape]
    rho = unbiased_rho(model.noise.rho[0], count + (count + 1) * (1 + has_slopes), rules)

    def described() -> tuple[Array, Array, Model]:
        """The main turns, unless the model has more changes that are plain to see."""
        has_lines, turns, variance = _main_turns(cost, positions, most, shapes, rules)
        visible = model.partition.keeping(_is_visible(cost.shaped(has_slopes), model, rules))
        white = Autoregression(variance[None], jnp.zeros(1), jnp.zeros(1))
        return select(
            visible.count > turns.count,
            (False, shape, model._replace(partition=visible)),
            (True, has_lines.astype(shape.dtype), null._replace(partition=turns, noise=white)),
        )

    still_wanders = wanders & (rho > tuning.least_correlation)
    is_description, shape, model = lax.cond(
        still_wanders & shapes.turns & (rules.n_changes < 0),
        described,
        lambda: (jnp.array(False), shape, model),
    )
    changes = confirm(cost_of(shape), model, clipped_off, octaves, rules, ~is_description)
    shape = jnp.where((changes.partition.count > 0) | is_description, shape, null_shape)
    is_persistent = is_description | wanders & near_unit_root(rho, rules)
    return Fitted(changes, with_slopes[shape], shape == 2, is_description, is_persistent)
