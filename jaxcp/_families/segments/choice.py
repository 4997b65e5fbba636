"""Model selection: by penalised likelihood or, near a unit root, by explained variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import in_any_lane
from jaxcp._base.series import take
from jaxcp._base.types import Values
from jaxcp._families.segments.columns import by_column, pooled, pooled_savings
from jaxcp._families.segments.likelihood import (
    Likelihood,
    likelihood,
    near_unit_root,
    parameter_penalty,
)
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import differences, noise_floor, robust_variance
from jaxcp._partition.lines import LineCost, as_edge
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import Stage, first_stage, long_enough, next_stage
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


# A search keeps four models: the null one, the best with one change, the least penalised deviance
# with one or more, and the least penalised share of unexplained variance.
_NULL, _SINGLE, _CHANGED, _DESCRIPTIVE = range(4)


class _Search(NamedTuple):
    stage: Stage
    best: Model  # Those four, along a first axis.
    null_deviances: Array
    goes_on: Array


class _Candidates(NamedTuple):
    """What all three searches share."""

    positions: Array
    tables: Array  # Each column's, of the edges there.
    rows: Array  # The same with a row for each edge, which one gather fetches whole.
    walk_deviances: Array  # About that of a random walk with all its jumps fitted.


def with_model(costs: LineCost, lines: Array | bool, rho: Array | float) -> LineCost:
    """The columns' costs for levels or lines, with each column's autocorrelation."""
    shape = costs.times.shape[:1]
    return costs._replace(lines=jnp.broadcast_to(lines, shape), rho=jnp.broadcast_to(rho, shape))


def _best_models(
    costs: LineCost, candidates: _Candidates, most: int, rules: Rules, is_wanted: Array
) -> Model:
    """The best partitions under one cost. Changes are added until neither criterion can fall."""
    n, tuning, lines, columns = rules.length, rules.tuning, costs.lines[0], len(costs.lines)
    positions, tables, rows, walk_deviances = candidates
    savings = lax.cond(
        in_any_lane(is_wanted),
        lambda: long_enough(pooled_savings(costs, tables), positions, rules.min_size),
        lambda: jnp.zeros((len(positions),) * 2),
    )
    total_variances = costs.total_squares / n + noise_floor()
    varies = total_variances > 2 * noise_floor()

    def add_change(search: _Search) -> _Search:
        stage, best, count = search.stage, search.best, search.stage.count
        chosen = stage.chosen(most)

        def of_column(cost: LineCost, own: Array) -> Likelihood:
            edges = take(own, chosen)
            start, stop = (as_edge(jnp.unstack(each, axis=1)) for each in (edges[:-1], edges[1:]))
            return likelihood(cost, start, stop, count, rules)

        fit = by_column(of_column, costs, rows)
        deviances = fit.deviance + parameter_penalty(lines, count, columns, rules)
        # Several columns are pooled by what each gains over its null model; they have no lines.
        null_deviances = jnp.where((count == 0) & (columns > 1), deviances, search.null_deviances)
        gain = pooled(null_deviances - deviances, costs.weight)
        criterion = location_penalty(count, n, rules.min_size) - gain

        unexplained = jnp.mean(fit.variance / total_variances, where=varies)
        complexity = tuning.visible_share * (count + lines * (count + 1) / 2)
        kind = jnp.arange(4)
        criteria = jnp.where(kind == _DESCRIPTIVE, unexplained + complexity, criterion)
        is_allowed = jnp.where(rules.n_changes < 0, count > 0, count == rules.n_changes)
        is_better = (criteria < best.criterion) & (is_allowed | (kind == _DESCRIPTIVE))
        wins = search.goes_on & jnp.where(kind <= _SINGLE, count == kind, is_better)
        model = Model(criteria, Partition(take(positions, chosen)), lines, fit)
        best = jax.tree.map(
            lambda new, old: jnp.where(jnp.expand_dims(wins, range(1, old.ndim)), new, old),
            model,
            best,
        )

        least = jnp.minimum(best.criterion[_NULL], best.criterion[_CHANGED])
        patience = 1.5 + tuning.patience * jnp.maximum(fit.rho.max(), 0)
        may_fit_better = criterion < least + patience * 2 * jnp.log(n.astype(float))
        # Many equal jumps pass for dependence until most are fitted, but the differences show them.
        may_fit_better |= criterion + (walk_deviances - fit.deviance).mean() < least
        may_describe_better = near_unit_root(best.noise.rho[_NULL], rules).any() & (
            complexity + tuning.visible_share < best.criterion[_DESCRIPTIVE]
        )
        stage = next_stage(stage, savings)
        is_feasible = jnp.isfinite(stage.saving) & (stage.count < len(chosen) - 1)
        goes_on = jnp.where(
            rules.n_changes < 0, may_fit_better | may_describe_better, count < rules.n_changes
        )
        return _Search(stage, best, null_deviances, search.goes_on & goes_on & is_feasible)

    whole = Partition(jnp.full_like(positions[: most + 2], n).at[0].set(0))
    none = Model(jnp.array(jnp.inf), whole, lines, Likelihood(*jnp.zeros((4, columns))))
    best = jax.tree.map(lambda each: jnp.broadcast_to(each, (4, *jnp.shape(each))), none)
    start = _Search(first_stage(savings), best, jnp.zeros(columns), is_wanted)
    return lax.while_loop(lambda search: in_any_lane(search.goes_on), add_change, start).best


def _calm_evidence(costs: LineCost, levels: Model, rules: Rules) -> Array:
    """What more levels gain over one line if each part has its own variance, up to 2 log n.

    Where rare events begin, a line misses the calm part by far more than the noise there.
    """
    cost = jax.tree.map(lambda each: each[0], with_model(costs, False, 0.0))
    # The model has one change.
    rows, sizes = cost.edges_at(levels.partition.bounds[:3]), levels.partition.sizes[:2]
    start, stop, first, last = (as_edge([row[j] for row in rows]) for j in np.s_[:2, 1:, :1, 2:])
    whole = cost._replace(lines=True).fit(first, last)[0]
    y, ty, yy, w, t, tt, *_ = map(jnp.subtract, stop.sums, start.sums)
    a, b = whole.at(0), whole.slope
    own = cost.squares(start, stop)
    excess = yy - 2 * (a * y + b * ty) + a * a * w + 2 * a * b * t + b * b * tt - own
    variance, rho = levels.noise.variance[0] + noise_floor(), jnp.maximum(levels.noise.rho[0], 0)
    # A part's variance is shrunk towards the whole's, or a few equal values would be certain.
    prior = rules.tuning.local_half_width
    local = (own + prior * variance) / (sizes + prior)
    gain = excess @ (1 / local - 1 / variance) * (1 - rho) / (1 + rho)
    return jnp.clip(gain, 0, 2 * jnp.log(rules.length))


class Choice(NamedTuple):
    """Some models along a first axis, and the indices of those that matter."""

    models: Model
    null: Array
    simplest: Array  # The null model, or one step in level if that beats it.
    selected: Array  # By penalised likelihood. It may be the null model.
    descriptive: Array
    is_persistent: Array  # Whether each column is near a unit root under the null model.

    def model(self, index: Array | int) -> Model:
        return jax.tree.map(lambda each: take(each, index), self.models)


def choose(costs: LineCost, positions: Array, most: int, rules: Rules, shapes: Shapes) -> Choice:
    """The best of three searches, each for at most `most` changes.

    Two are by ordinary least squares, for levels and for lines. Near a unit root those follow the
    noise and miss the jumps, so the third takes such noise for a random walk.
    """
    steps = by_column(
        lambda cost: differences(cost.series.values, cost.series) * cost.calmness, costs
    )
    tables = by_column(lambda cost: jnp.stack(cost.edges_at(positions)), costs)
    walk_deviances = rules.length * jnp.log(jax.vmap(robust_variance)(steps))
    shared = _Candidates(positions, tables, tables.mT, walk_deviances)

    def search(is_persistent: Array, setting: tuple[Array, ...]) -> tuple[Array, Model]:
        lines, is_walk, is_wanted = setting
        is_wanted &= ~is_walk | is_persistent.any()
        rho = (is_walk & is_persistent).astype(float)
        best = _best_models(with_model(costs, lines, rho), shared, most, rules, is_wanted)
        is_near = near_unit_root(best.noise.rho[_NULL], rules)
        return jnp.where(is_wanted, is_near, is_persistent), best

    lines, is_walk = jnp.array([False, True, shapes.lines]), jnp.array([False, False, True])
    settings = lines, is_walk, jnp.array([shapes.levels, shapes.lines, True])
    is_persistent, found = lax.scan(search, jnp.zeros(len(costs.times), bool), settings)
    null, _, changed, descriptive = 4 * found.criterion.argmin(axis=0) + jnp.arange(4)
    of_null, _, of_changed, _ = found.criterion.min(axis=0)
    models = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), found)
    step = jax.tree.map(lambda each: each[_SINGLE], models)
    of_step = step.criterion - take(models.lines, null) * _calm_evidence(costs, step, rules)
    margin = 2 * jnp.log(_USUAL_ALPHA / rules.alpha)
    simplest = jnp.where(of_step + margin < of_null, _SINGLE, null)
    is_changed = of_changed < jnp.minimum(of_null - margin, of_step)
    selected = jnp.where(is_changed | (rules.n_changes >= 0), changed, simplest)
    return Choice(models, null, simplest, selected, descriptive, is_persistent)
