"""From scores to their changes: select a model, then prune it by backward elimination."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import in_any_lane, select
from jaxcp._families.segments.choice import Choice, Shapes, choose, with_model
from jaxcp._families.segments.columns import by_column
from jaxcp._families.segments.evidence import (
    ScoreNoise,
    is_visible,
    log_pvalues,
    noise_of,
    z_scores,
)
from jaxcp._families.segments.likelihood import likelihood, near_unit_root, unbiased_rho
from jaxcp._families.segments.profile import profile_of
from jaxcp._families.segments.tuning import Rules
from jaxcp._partition.candidates import candidates
from jaxcp._partition.lines import LineCost
from jaxcp._partition.locations import Profile, relocated
from jaxcp._partition.partitions import Partition
from jaxcp._partition.selection import weakest

T = TypeVar("T")


class Changes(NamedTuple):
    """All but the first four fields have a first axis of columns."""

    partition: Partition
    lines: Array
    is_description: Array  # Whether the changes are a persistent series' main turns, untested.
    profile: Profile
    z: Array
    log_pvalues: Array
    is_visible: Array
    variance: Array  # Of the residuals.
    rho: Array
    is_persistent: Array  # Near a unit root, both with and without the changes.
    noise: ScoreNoise


class _Step(NamedTuple):
    """What to examine next."""

    model: Array  # Its index in the `Choice`.
    partition: Partition  # What is left of its changes.
    is_new: Array  # Whether no change has been dropped from the model yet.
    is_description: Array
    is_wanted: Array


def _examine(
    step: _Step, noise: ScoreNoise, costs: LineCost, unclipped: Array, choice: Choice, rules: Rules
) -> Changes:
    """Move each change to its likeliest place, and test it there."""
    model = choice.model(step.model)
    costs = with_model(
        costs, model.lines, model.noise.rho * (rules.is_dependent & ~step.is_description)
    )
    profile = profile_of(costs, unclipped, model.noise, step.partition, rules)
    partition = relocated(profile, step.partition)

    parts = by_column(lambda cost: cost.parts_of(partition, halves=True), costs)
    index, changes = partition.parts(unclipped.shape[-1]), partition.count

    def each(function: Callable[..., T], *columns: object, **shared: object) -> T:
        return by_column(partial(function, rules=rules, **shared), costs, *columns)

    fit = each(likelihood, parts.start, parts.stop, changes=changes)
    # The noise is estimated once. Otherwise a weak change that is dropped would pass for
    # dependence, and take the next weakest with it.
    noise = lax.cond(
        in_any_lane(step.is_new & step.is_wanted),
        lambda: select(
            step.is_new, each(noise_of, parts, unclipped, fit, index=index, changes=changes), noise
        ),
        lambda: noise,
    )
    z = each(z_scores, parts, unclipped, noise, index=index)
    rho = unbiased_rho(fit.rho, model.lines, partition, rules)
    is_persistent = choice.is_persistent & near_unit_root(rho, rules) | step.is_description
    logs = log_pvalues(z, partition, model.lines, rules)
    visible = each(is_visible, parts, fit.variance, is_persistent)
    return Changes(
        partition,
        model.lines,
        step.is_description,
        profile,
        z,
        logs,
        visible,
        fit.variance,
        rho,
        is_persistent,
        noise,
    )


def _next_step(step: _Step, found: Changes, choice: Choice, rules: Rules) -> _Step:
    """Drop the weakest changes. Once all pass, a series that still wanders is described instead."""
    partition, is_tested = found.partition, ~step.is_description & (rules.n_changes < 0)
    # A false change could lie anywhere, so each stretch has its share of alpha.
    share = jnp.where(
        rules.is_dependent, (partition.following - partition.previous) / rules.length, 1
    )
    passes = (found.is_visible & (found.log_pvalues <= jnp.log(rules.alpha * share))).any(axis=0)
    fails = is_tested & partition.is_change & ~passes
    kept = partition.keeping(~weakest(fails, found.z.max(axis=0)))
    # Lines that only followed the noise may have outbid a true step.
    is_outbid = is_tested & found.lines & (partition.count > 0) & (kept.count == 0)
    model = jnp.where(
        kept.count > 0, step.model, jnp.where(is_outbid, choice.simplest, choice.null)
    )

    wanders = (2 * found.is_persistent.sum() > len(found.z)) & ~rules.is_conservative
    has_turns = choice.model(choice.descriptive).partition.count >= partition.count
    turns = is_tested & ~fails.any() & wanders & has_turns
    model = jnp.where(turns, choice.descriptive, model)
    kept = select(turns | (kept.count == 0), choice.model(model).partition, kept)
    following = _Step(model, kept, turns | is_outbid, turns | step.is_description, jnp.array(True))
    # Under `vmap` a series that has ended repeats its last step, while others go on.
    return select(turns | fails.any(), following, step._replace(is_wanted=jnp.array(False)))


def fit_changes(
    costs: LineCost, unclipped: Array, shapes: Shapes, rules: Rules, most: int
) -> Changes:
    """The search has at most `most` candidates, and half as many changes."""
    totals = by_column(lambda cost: cost.totals, costs)
    positions = candidates(totals, rules.length, rules.min_size, most, costs.calmness)
    choice = choose(costs, positions, most // 2, rules, shapes)
    examine = jax.jit(
        partial(_examine, costs=costs, unclipped=unclipped, choice=choice, rules=rules)
    )

    def advance(state: tuple[_Step, Changes]) -> tuple[_Step, Changes]:
        found = examine(state[0], state[1].noise)
        return _next_step(state[0], found, choice, rules), found

    selected = choice.model(choice.selected).partition
    first = _Step(choice.selected, selected, *jnp.array([True, False, True]))
    no_noise = ScoreNoise._make([*jnp.zeros((8, len(unclipped))), 0 * unclipped])
    blank = jax.tree.map(jnp.zeros_like, examine.eval_shape(first, no_noise))
    return lax.while_loop(lambda state: in_any_lane(state[0].is_wanted), advance, (first, blank))[1]
