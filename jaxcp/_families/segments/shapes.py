"""The search in one series, whose parts may be levels or lines, and whose noise may be a walk.

Near a unit root no test can tell a turn from noise. Such a series is described by its main turns.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._base.types import Values
from jaxcp._noise.octaves import Octaves
from jaxcp._noise.whitening import Autoregression, fit_autoregression, noise_floor, unbiased_rho
from jaxcp._partition.columns import by_column
from jaxcp._partition.evidence import Changes, confirm
from jaxcp._partition.judge import Model, choose
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.programme import Path, best_path, no_path, partition_of
from jaxcp._partition.rules import Rules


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


def _main_turns(paths: Path, total: Array, rules: Rules) -> tuple[Array, Array]:
    """The shape and the count with the least 1 - R² + `visible_share` (turns + slopes / 2)."""
    k = np.arange(paths.squares.shape[1])
    complexity = np.stack([k, k + (k + 1) / 2])
    criteria = paths.squares[:2] / total + rules.tuning.visible_share * complexity
    return jnp.divmod(criteria.argmin(), len(k))


def _is_visible(cost: LineCost, model: Model, rules: Rules) -> Array:
    """Whether each change is a plain jump or a corner, and no part of a curve."""
    partition, tuning = model.partition, rules.tuning
    squares = cost.fits(partition).squares
    gains = cost.split_gains(partition.previous, partition.bounds, partition.following)
    is_corner = squares + jnp.roll(squares, 1) < tuning.visible_share * gains
    is_jump = cost.jumps(partition) ** 2 > tuning.visible_jump**2 * squares.sum() / rules.length
    # Where even the residuals' steps are smooth, their jumps are the fit's own.
    is_smooth = -model.verdict.noise.kappa[0] > tuning.least_correlation
    return partition.is_change & (is_jump | is_corner) & ~is_smooth


def fit_shapes(
    cost: LineCost, clipped_off: Array, positions: Array, most: int, shapes: Shapes, rules: Rules
) -> Fitted:
    n, size, tuning = rules.length, len(cost.values), rules.tuning
    plain = cost.shaped(shapes.lines).residuals(Partition.whole(n, 2), jnp.zeros(size, int))[0]
    wanders = near_unit_root(fit_autoregression(plain, n, rules.is_dependent).rho, rules)
    # The lines of a series that wanders must also be plain to see, so they pay less.
    slope_penalty = jnp.where(wanders, 1, tuning.slope_penalty) * jnp.log(n.astype(float))
    cost = dataclasses.replace(cost, slope_penalty=slope_penalty)

    def cost_of(shape: Array) -> LineCost:
        """Levels, lines, a walk, or a walk that drifts."""
        return cost.shaped(shape % 2 == 1, shape >= 2)

    def path_of(shape: Array, is_allowed: Array) -> Path:
        path = functools.partial(best_path, cost_of(shape), positions, most, rules)
        return lax.cond(is_allowed, path, lambda: no_path(positions, most))

    octaves = Octaves.of(size, n, rules.prior)
    is_allowed = jnp.array([shapes.levels, shapes.lines])
    paths = by_column(path_of, jnp.arange(4), jnp.append(is_allowed, is_allowed & wanders))
    model, null = choose(cost_of, paths, positions, most, octaves, rules)
    shape = model.shape
    count, has_slopes = model.partition.count, cost_of(shape).has_slopes
    rho = unbiased_rho(model.verdict.noise.rho[0], cost_of(shape).fitted_by(count), n)

    # So many lines would follow any curve.
    is_crowded = has_slopes & (n < (count + 1) * tuning.least_effective_size)

    def described() -> tuple[Array, Model]:
        """The main turns, unless the model has more changes that are plain to see."""
        shape, count = _main_turns(paths, cost.sums[-1, -2] + noise_floor(), rules)
        turns = partition_of(paths.members[shape, count], positions, most)
        variance = cost.variance(paths.squares[shape, count], n)
        white = Autoregression(variance[None], jnp.zeros(1), jnp.zeros(1))
        visible = model.partition.keeping(_is_visible(cost.shaped(has_slopes), model, rules))
        return select(
            (visible.count > count) & ~is_crowded,
            (False, model._replace(partition=visible)),
            (True, Model(shape, turns, null.verdict._replace(noise=white))),
        )

    still_wanders = wanders & ((rho > tuning.least_correlation) | is_crowded)
    is_description, model = lax.cond(
        still_wanders & shapes.turns & (rules.n_changes < 0),
        described,
        lambda: (jnp.array(False), model),
    )
    shape = model.shape
    changes = confirm(cost_of(shape), model, clipped_off, octaves, rules, ~is_description)
    shape = jnp.where((changes.partition.count > 0) | is_description, shape, null.shape)
    is_persistent = is_description | wanders & near_unit_root(rho, rules)
    return Fitted(
        changes, cost_of(shape).has_slopes, cost_of(shape).is_walk, is_description, is_persistent
    )
