"""Model selection: by penalised likelihood or, near a unit root, by explained variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._base.series import take
from jaxcp._base.types import Values
from jaxcp._families.segments.columns import PooledCost, by_column, pooled
from jaxcp._families.segments.likelihood import (
    Likelihood,
    likelihood,
    near_unit_root,
    parameter_penalty,
)
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import differences, noise_floor, robust_variance
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import Stage, first_stage, next_stage, savings_between
from jaxcp._partition.selection import location_penalty

# The penalties suit this alpha. Another adds 2 log(0.05 / alpha) to that of the first change.
_USUAL_ALPHA = 0.05


class Shapes(NamedTuple):
    """Which fits to a part are allowed."""

    levels: Values
    lines: Values


class Model(NamedTuple):
    criterion: Array  # Lower is better.
    partition: Partition
    lines: Array
    noise: Likelihood  # Of each column's residuals.


class BestModels(NamedTuple):
    null: Model  # Without a change.
    single: Model  # With one.
    changed: Model  # The least penalised deviance with one change or more.
    descriptive: Model  # The least penalised share of unexplained variance.


class _Search(NamedTuple):
    stage: Stage
    best: BestModels
    null_deviances: Array
    goes_on: Array


def with_model(costs: LineCost, lines: Array | bool, rho: Array | float) -> LineCost:
    """The columns' costs for levels or lines, with each column's autocorrelation."""
    shape = costs.times.shape[:1]
    return costs._replace(lines=jnp.broadcast_to(lines, shape), rho=jnp.broadcast_to(rho, shape))


def best_models(
    costs: LineCost, positions: Array, most: int, rules: Rules, is_wanted: Array
) -> BestModels:
    """The best partitions under one cost. Changes are added until neither criterion can fall."""
    n, tuning, lines, columns = rules.length, rules.tuning, costs.lines[0], len(costs.lines)
    savings = lax.cond(
        is_wanted,
        lambda: savings_between(PooledCost(costs), positions, rules.min_size),
        lambda: jnp.zeros((len(positions),) * 2),
    )
    total_variances = costs.sums[:, -1, 2] / n + noise_floor()
    varies = total_variances > 2 * noise_floor()
    # About the deviance of a random walk with all its jumps fitted.
    steps = by_column(
        lambda cost: differences(cost.series.values, cost.series) * cost.calmness, costs
    )
    walk_deviances = n * jnp.log(jax.vmap(robust_variance)(steps))

    def add_change(search: _Search) -> _Search:
        stage, best = search.stage, search.best
        count, partition = stage.count, stage.partition(positions)
        fit = by_column(lambda cost: likelihood(cost, partition, rules), costs)
        deviances = fit.deviance + parameter_penalty(lines, count, columns, rules)
        # Several columns are pooled by what each gains over its null model; they have no lines.
        null_deviances = jnp.where((count == 0) & (columns > 1), deviances, search.null_deviances)
        gain = pooled(null_deviances - deviances, costs.weight)
        criterion = location_penalty(count, n, rules.min_size) - gain
        model = Model(criterion, partition, lines, fit)

        unexplained = jnp.mean(fit.variance / total_variances, where=varies)
        complexity = tuning.visible_share * (count + lines * (count + 1) / 2)
        description = model._replace(criterion=unexplained + complexity)
        describes_better = description.criterion < best.descriptive.criterion
        is_allowed = jnp.where(rules.n_changes < 0, count > 0, count == rules.n_changes)
        best = BestModels(
            select(count == 0, model, best.null),
            select(count == 1, model, best.single),
            select(is_allowed & (criterion < best.changed.criterion), model, best.changed),
            select(describes_better, description, best.descriptive),
        )

        least = jnp.minimum(best.null.criterion, best.changed.criterion)
        patience = 1.5 + tuning.patience * jnp.maximum(fit.rho.max(), 0)
        may_fit_better = criterion < least + patience * 2 * jnp.log(n.astype(float))
        # Many equal jumps pass for dependence until most are fitted, but the differences show them.
        may_fit_better |= criterion + (walk_deviances - fit.deviance).mean() < least
        may_describe_better = near_unit_root(best.null.noise.rho, rules).any() & (
            complexity + tuning.visible_share < best.descriptive.criterion
        )
        stage = next_stage(stage, savings)
        is_feasible = jnp.isfinite(stage.saving) & (stage.count < len(partition.bounds) - 1)
        goes_on = jnp.where(
            rules.n_changes < 0, may_fit_better | may_describe_better, count < rules.n_changes
        )
        return _Search(stage, best, null_deviances, goes_on & is_feasible)

    stage = first_stage(savings, most)
    none = Model(
        jnp.array(jnp.inf), stage.partition(positions), lines, Likelihood(*jnp.zeros((4, columns)))
    )
    start = _Search(stage, BestModels(none, none, none, none), jnp.zeros(columns), is_wanted)
    return lax.while_loop(lambda search: search.goes_on, add_change, start).best


def _least(models: Model) -> Model:
    index = jnp.argmin(models.criterion)
    return jax.tree.map(lambda each: each[index], models)


def _calm_evidence(costs: LineCost, levels: Model, rules: Rules) -> Array:
    """What more levels gain over one line if each part has its own variance, up to 2 log n.

    Where rare events begin, a line misses the calm part by far more than the noise there.
    """
    cost, parts = (
        jax.tree.map(lambda each: each[0], with_model(costs, False, 0.0)),
        levels.partition,
    )
    whole = cost._replace(lines=True).fit(
        cost.edges(parts.bounds[0]), cost.edges(parts.bounds[-1])
    )[0]
    y, ty, yy, w, t, tt, *_ = (take(cost.sums, parts.following) - take(cost.sums, parts.bounds)).T
    a, b = whole.at(0), whole.slope
    own = cost.squares(parts.bounds, parts.following)
    excess = yy - 2 * (a * y + b * ty) + a * a * w + 2 * a * b * t + b * b * tt - own
    variance, rho = levels.noise.variance[0] + noise_floor(), jnp.maximum(levels.noise.rho[0], 0)
    # A part's variance is shrunk towards the whole's, or a few equal values would be certain.
    local = (own + rules.tuning.local_half_width * variance) / (
        parts.sizes + rules.tuning.local_half_width
    )
    gain = excess @ (1 / local - 1 / variance) * (1 - rho) / (1 + rho)
    return jnp.clip(gain, 0, 2 * jnp.log(rules.length))


class Choice(NamedTuple):
    null: Model
    simplest: Model  # The null model, or one step in level if that beats it.
    selected: Model  # By penalised likelihood. It may be the null model.
    descriptive: Model
    is_persistent: Array  # Whether each column is near a unit root under the null model.


def choose(costs: LineCost, positions: Array, most: int, rules: Rules, shapes: Shapes) -> Choice:
    """The best of three searches, each for at most `most` changes.

    Two are by ordinary least squares, for levels and for lines. Near a unit root those follow the
    noise and miss the jumps, so the third takes such noise for a random walk.
    """

    def search(is_persistent: Array, setting: tuple[Array, ...]) -> tuple[Array, BestModels]:
        lines, is_walk, is_wanted = setting
        is_wanted &= ~is_walk | is_persistent.any()
        rho = (is_walk & is_persistent).astype(float)
        best = best_models(with_model(costs, lines, rho), positions, most, rules, is_wanted)
        return jnp.where(is_wanted, near_unit_root(best.null.noise.rho, rules), is_persistent), best

    lines, is_walk = jnp.array([False, True, shapes.lines]), jnp.array([False, False, True])
    settings = lines, is_walk, jnp.array([shapes.levels, shapes.lines, True])
    is_persistent, found = lax.scan(search, jnp.zeros(len(costs.times), bool), settings)
    null, _, changed, descriptive = map(_least, found)
    step, margin = (
        jax.tree.map(lambda each: each[0], found.single),
        2 * jnp.log(_USUAL_ALPHA / rules.alpha),
    )
    step = step._replace(criterion=step.criterion - null.lines * _calm_evidence(costs, step, rules))
    simplest = select(step.criterion + margin < null.criterion, step, null)
    is_changed = changed.criterion < jnp.minimum(null.criterion - margin, step.criterion)
    selected = select(is_changed | (rules.n_changes >= 0), changed, simplest)
    return Choice(null, simplest, selected, descriptive, is_persistent)
