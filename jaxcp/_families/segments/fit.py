"""From scores to their partition: select a model, then prune it by backward elimination."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._families.segments.choice import Model, Shapes, choose, with_model
from jaxcp._families.segments.columns import by_column
from jaxcp._families.segments.evidence import ScoreNoise, log_pvalues, noise_of, z_scores
from jaxcp._families.segments.likelihood import likelihood, near_unit_root, parameter_count
from jaxcp._families.segments.profile import profile_of
from jaxcp._families.segments.tuning import Rules
from jaxcp._partition.candidates import candidates
from jaxcp._partition.lines import LineCost
from jaxcp._partition.locations import Profile, intervals, relocated
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import gains
from jaxcp._partition.selection import weakest


class Residuals(NamedTuple):
    """Each field has an entry for each column."""

    variance: Array
    rho: Array  # Corrected for the bias of the fit.
    is_persistent: Array  # Near a unit root, both with and without the changes.


class Changes(NamedTuple):
    partition: Partition
    lines: Array
    z: Array  # For each column and change.
    log_pvalues: Array  # Likewise.
    lows: Array
    highs: Array
    residuals: Residuals
    is_description: Array  # Whether the changes are a persistent series' main turns, untested.


class _Round(NamedTuple):
    model: Model
    is_new: Array  # Whether no change has been dropped from the model yet.
    is_description: Array
    is_done: Array
    noise: ScoreNoise
    profile: Profile
    z: Array
    residuals: Residuals


def _residuals(
    cost: LineCost, was_persistent: Array, partition: Partition, rules: Rules
) -> Residuals:
    n = rules.length
    _, variance, rho, _ = likelihood(cost, partition, rules)
    # Each fitted parameter lowers the autocorrelation by about (1 + ρ) / n.
    rho += (parameter_count(cost.lines, partition.count) * (1 + rho) + 2 * rho) / n
    rho = jnp.minimum(rho, 1 - 1 / n) * rules.is_dependent
    return Residuals(variance, rho, was_persistent & near_unit_root(rho, rules))


def _is_visible(cost: LineCost, residuals: Residuals, partition: Partition, rules: Rules) -> Array:
    """Whether each change is large enough, since enough lines follow any curve significantly."""
    share, gain = rules.tuning.visible_share, gains(cost._replace(rho=0.0), partition)
    is_turn = gain > share * cost.sums[-1, 2]
    # Two lines leave 1/16 of one line's squared error on a parabola, and nothing on a corner.
    is_corner = gain > (1 - share) * cost.squares(partition.previous, partition.following)
    is_jump = cost.jumps(partition) ** 2 > rules.tuning.visible_jump**2 * residuals.variance
    may_be_described = residuals.is_persistent & ~rules.is_conservative
    return is_jump | jnp.where(may_be_described, is_corner, is_turn | ~cost.lines)


def fit_partition(
    costs: LineCost, unclipped: Array, shapes: Shapes, rules: Rules, most: int
) -> Changes:
    """The search has at most `most` candidates, and half as many changes."""
    totals = by_column(lambda cost: cost.sums[:, 0] / jnp.sqrt(cost.noise_variance), costs)
    choice = choose(
        costs, candidates(totals, rules.length, rules.min_size, most), most // 2, rules, shapes
    )

    @jax.jit
    def prune(model: Model, is_new: Array, is_description: Array, noise: ScoreNoise) -> _Round:
        fit = with_model(costs, model.lines, model.rho * (rules.is_dependent & ~is_description))
        profile = profile_of(fit, unclipped, model.partition, rules)
        partition = relocated(profile, model.partition)
        given: dict[str, Any] = {"partition": partition, "rules": rules}
        # The noise is estimated once. Otherwise a weak change that is dropped would pass for
        # dependence, and take the next weakest with it.
        noise = lax.cond(
            is_new, lambda: by_column(partial(noise_of, **given), fit, unclipped), lambda: noise
        )
        z = by_column(partial(z_scores, **given), fit, unclipped, noise)
        residuals = by_column(partial(_residuals, **given), fit, choice.is_persistent)
        is_visible = by_column(partial(_is_visible, **given), fit, residuals)
        logs = jnp.where(is_visible, log_pvalues(z, partition, model.lines, rules), 0)
        # A false change could lie anywhere, so each stretch has its share of alpha.
        share = (partition.following - partition.previous) / rules.length
        level = rules.alpha * jnp.where(rules.is_dependent, share, 1)
        fails = partition.is_change & (logs.min(axis=0) > jnp.log(level)) & ~is_description
        kept = partition.keeping(~weakest(fails, z.max(axis=0)))

        all_pass = ~fails.any()
        turns_to_description = (
            all_pass
            & ~(is_description | rules.is_conservative)
            & (2 * residuals.is_persistent.sum() > len(z))
            & (choice.descriptive.partition.count >= partition.count)
        )
        model = select(kept.count > 0, model._replace(partition=kept), choice.null)
        return _Round(
            model=select(turns_to_description, choice.descriptive, model),
            is_new=turns_to_description,
            is_description=is_description | turns_to_description,
            is_done=all_pass & ~turns_to_description,
            noise=noise,
            profile=profile,
            z=z,
            residuals=residuals,
        )

    no_noise = ScoreNoise(*[jnp.zeros(len(unclipped))] * len(ScoreNoise._fields))
    no_noise = no_noise._replace(local_variance=0 * unclipped)
    shapes_of_round = prune.eval_shape(choice.selected, jnp.array(True), jnp.array(False), no_noise)
    blank = jax.tree.map(jnp.zeros_like, shapes_of_round)
    # Each round but the last two drops a change.
    last = lax.while_loop(
        lambda last: ~last.is_done,
        lambda last: prune(last.model, last.is_new, last.is_description, last.noise),
        blank._replace(model=choice.selected, is_new=jnp.array(True)),
    )
    partition, lines, rho = last.model.partition, last.model.lines, last.residuals.rho
    logs = log_pvalues(last.z, partition, lines, rules)
    # Turns were located by ordinary least squares, so their noise has all its dependence.
    inflation = last.noise.inflation * jnp.where(last.is_description, (1 + rho) / (1 - rho), 1)
    ends = intervals(last.profile, partition, inflation[jnp.argmin(logs, axis=0)], rules.min_size)
    is_persistent = last.residuals.is_persistent | last.is_description
    residuals = last.residuals._replace(is_persistent=is_persistent)
    return Changes(partition, lines, last.z, logs, *ends, residuals, last.is_description)
