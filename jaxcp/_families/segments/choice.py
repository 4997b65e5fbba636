"""One partition from all: by likelihood or, where the series wanders, by what is plain to see."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._families.segments.columns import by_column, pooled
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import (
    likelihood,
    penalty_for_fit,
    penalty_for_places,
    wanders,
)
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.search import Stage, first_stage, next_stage, savings_between
from jaxcp._families.segments.tuning import Rules

# The penalties suit this alpha. Another moves the first change's by twice the log of the ratio.
_USUAL_ALPHA = 0.05


class Model(NamedTuple):
    criterion: Array  # The less the better.
    partition: Partition
    lines: Array
    rho: Array  # Of each column's residuals.


class Finalists(NamedTuple):
    unchanged: Model
    likeliest: Model  # With a change or more.
    plainest: Model  # Leaves the least share of the variance, after a penalty for each change.


def fitting(costs: Cost, lines: Array | bool, rho: Array | float) -> Cost:
    """The columns' costs for levels or lines, and for each one's correlation."""
    shape = costs.times.shape[:1]
    return costs._replace(lines=jnp.broadcast_to(lines, shape), rho=jnp.broadcast_to(rho, shape))


def finalists(costs: Cost, places: Array, most: int, rules: Rules, is_wanted: Array) -> Finalists:
    """The best partitions under one cost. Changes are added until neither criterion can gain."""
    n, tuning, lines, columns = rules.length, rules.tuning, costs.lines[0], len(costs.lines)
    savings = lax.cond(
        is_wanted,
        lambda: savings_between(costs, places, rules.min_size),
        lambda: jnp.zeros((len(places),) * 2),
    )
    start = first_stage(savings, most)
    variances = costs.sums[:, -1, 2] / n + noise_floor()
    of_steps = n * jnp.log(by_column(lambda cost: cost.usual_squared_step, costs))
    varies = variances > 2 * noise_floor()

    def advance(
        state: tuple[Stage, Finalists, Array, Array],
    ) -> tuple[Stage, Finalists, Array, Array]:
        stage, best, null, _ = state
        count, partition = stage.count, stage.partition(places)
        fit = by_column(lambda cost: likelihood(cost, partition, rules), costs)
        deviances = fit.deviance + penalty_for_fit(lines, count, columns, rules)
        # Several columns are pooled by what each gains, and are fitted with levels only.
        null = jnp.where((count == 0) & (columns > 1), deviances, null)
        criterion = penalty_for_places(count, rules) - pooled(null - deviances, costs.share)
        model = Model(criterion, partition, lines, fit.rho)
        unexplained = jnp.mean(fit.variance / variances, where=varies)
        details = tuning.visible_share * (count + lines * (count + 1) / 2)
        plain = model._replace(criterion=unexplained + details)
        best = Finalists(
            select(count == 0, model, best.unchanged),
            select((count > 0) & (criterion < best.likeliest.criterion), model, best.likeliest),
            select(plain.criterion < best.plainest.criterion, plain, best.plainest),
        )
        least = jnp.minimum(best.unchanged.criterion, best.likeliest.criterion)
        patience = 1.5 + tuning.patience * jnp.maximum(fit.rho.max(), 0)
        is_hopeful = criterion < least + patience * 2 * jnp.log(n.astype(float))
        # Many equal jumps pass for dependence until most are fitted, but they show in the steps.
        is_hopeful |= criterion + (of_steps - fit.deviance).mean() < least
        may_be_plainer = wanders(best.unchanged.rho, rules).any() & (
            details + tuning.visible_share < best.plainest.criterion
        )
        stage = next_stage(stage, savings)
        has_room = jnp.isfinite(stage.saving) & (stage.count < len(partition.bounds) - 1)
        return stage, best, null, has_room & (is_hopeful | may_be_plainer)

    none = Model(jnp.array(jnp.inf), start.partition(places), lines, jnp.zeros(columns))
    state = (start, Finalists(none, none, none), jnp.zeros(columns), is_wanted)
    return lax.while_loop(lambda state: state[-1], advance, state)[1]


def _best(models: Model) -> Model:
    index = jnp.argmin(models.criterion)
    return jax.tree.map(lambda each: each[index], models)


class Choice(NamedTuple):
    unchanged: Model
    winner: Model
    plainest: Model
    is_slow: Array  # Whether each column wanders around one level or line.


def choose(costs: Cost, places: Array, most: int, rules: Rules, shapes: Array) -> Choice:
    """Among partitions of at most `most` changes. `shapes` allows levels, and lines.

    Each is searched by least squares. That follows a wandering series and misses its jumps, so a
    third search takes such noise for a random walk.
    """

    def search(is_slow: Array, entry: tuple[Array, ...]) -> tuple[Array, Finalists]:
        lines, for_walks, is_wanted = entry
        is_wanted &= ~for_walks | is_slow.any()
        rho = (for_walks & is_slow).astype(float)
        found = finalists(fitting(costs, lines, rho), places, most, rules, is_wanted)
        return jnp.where(is_wanted, wanders(found.unchanged.rho, rules), is_slow), found

    lines, for_walks = jnp.array([False, True, shapes[1]]), jnp.array([False, False, True])
    entries = lines, for_walks, jnp.append(shapes, True)
    is_slow, found = lax.scan(search, jnp.zeros(len(costs.times), bool), entries)
    unchanged, likeliest, plainest = map(_best, found)
    margin = 2 * jnp.log(_USUAL_ALPHA / rules.alpha)
    winner = select(likeliest.criterion + margin < unchanged.criterion, likeliest, unchanged)
    return Choice(unchanged, winner, plainest, is_slow)
