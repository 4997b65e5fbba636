"""One partition from all: by likelihood or, where the series wanders, by what is plain to see."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._families.segments.cost import Cost, select
from jaxcp._families.segments.likelihood import Rules, likelihood, penalty
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.search import Stage, first_stage, next_stage, savings_between

# The margin is set for this alpha, and moves with its logarithm.
_USUAL_ALPHA = 0.05


class Model(NamedTuple):
    """A partition, with its criterion: the less the better."""

    criterion: Array
    partition: Partition
    lines: Array
    fitted_rho: Array
    rho: Array


class Finalists(NamedTuple):
    unchanged: Model
    likeliest: Model  # With a change or more.
    plainest: Model


def finalists(cost: Cost, places: Array, rules: Rules, is_wanted: Array) -> Finalists:
    n, tuning = cost.series.length, rules.tuning
    savings = savings_between(cost, places, rules.min_size)
    start = first_stage(savings, places)
    total = cost.sums[-1, 2]
    first = 2 * jnp.log(n.astype(float))

    def advance(state: tuple[Stage, Finalists, Array]) -> tuple[Stage, Finalists, Array]:
        stage, best, _ = state
        count, partition = stage.count, stage.partition
        fit, rho = likelihood(cost, partition, rules)
        model = Model(fit + penalty(cost, count, rules), partition, cost.lines, cost.rho, rho)
        unexplained = jnp.where(cost.rho == 0, 1 - stage.saving / total, jnp.inf)
        plain = model._replace(
            criterion=unexplained + tuning.visible_share * (count + cost.lines * (count + 1) / 2)
        )
        best = Finalists(
            select(count == 0, model, best.unchanged),
            select(
                (count > 0) & (model.criterion < best.likeliest.criterion), model, best.likeliest
            ),
            select(plain.criterion < best.plainest.criterion, plain, best.plainest),
        )
        following = next_stage(stage, savings, places)
        least = jnp.minimum(best.unchanged.criterion, best.likeliest.criterion)
        is_hopeful = model.criterion < least + first * (1.5 + tuning.patience * jnp.maximum(rho, 0))
        may_be_plainer = tuning.visible_share * (count + 1) < jnp.minimum(
            best.plainest.criterion, 1
        ) * (cost.rho == 0) * (best.unchanged.rho > tuning.least_correlation)
        has_room = jnp.isfinite(following.saving) & (following.count < len(partition.bounds) - 1)
        return following, best, has_room & (is_hopeful | may_be_plainer)

    none = Model(jnp.array(jnp.inf), start.partition, cost.lines, cost.rho, jnp.zeros(()))
    return lax.while_loop(lambda s: s[2], advance, (start, Finalists(none, none, none), is_wanted))[
        1
    ]


def _best(models: Model) -> Model:
    index = jnp.argmin(models.criterion)
    return jax.tree.map(lambda each: each[index], models)


def wanders(rho: Array, length: Array, rules: Rules) -> Array:
    worth = rules.tuning.least_worth
    return rho > jnp.maximum((length - worth) / (length + worth), rules.tuning.least_correlation)


def choose(cost: Cost, places: Array, rules: Rules, kinds: Array) -> tuple[Model, Model, Array]:
    """`kinds` says whether levels, and whether lines, may be fitted."""
    n = cost.series.length

    def search(rho: Array, way: tuple[Array, ...]) -> tuple[Array, Finalists]:
        lines, fitted_rho, is_wanted = way
        is_wanted &= (fitted_rho == 0) | wanders(rho, n, rules)
        found = finalists(cost._replace(lines=lines, rho=fitted_rho), places, rules, is_wanted)
        return jnp.where(is_wanted & (fitted_rho == 0), found.unchanged.rho, rho), found

    ways = (jnp.array([False, True, kinds[1]]), jnp.array([0.0, 0.0, 1.0]), jnp.append(kinds, True))
    rho, found = lax.scan(search, jnp.zeros(()), ways)
    unchanged, likeliest, plainest = map(_best, found)
    margin = rules.tuning.margin + 2 * jnp.log(_USUAL_ALPHA / rules.alpha)
    winner = select(likeliest.criterion + margin < unchanged.criterion, likeliest, unchanged)
    return winner, plainest, wanders(rho, n, rules)
