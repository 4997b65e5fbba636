"""From scores to their partition: search, choose, and then place and test each cut."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._families.segments.choice import Model, choose, fitting
from jaxcp._families.segments.columns import by_column
from jaxcp._families.segments.cost import Cost
from jaxcp._families.segments.evidence import Noise, heights_of, log_pvalues, noise_of
from jaxcp._families.segments.likelihood import fitted_numbers, likelihood, wanders
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.placement import Profile, intervals, placed, profile_of
from jaxcp._families.segments.search import candidates
from jaxcp._families.segments.tuning import Rules


class Residuals(NamedTuple):
    """Of each column."""

    variance: Array
    rho: Array  # Without the bias of the fit.
    wanders: Array


class Fit(NamedTuple):
    partition: Partition
    lines: Array
    heights: Array  # For each column and cut, its test as a normal deviate,
    log_pvalues: Array  # and with the search allowed for.
    lows: Array
    highs: Array
    residuals: Residuals
    is_description: Array  # Whether the cuts are the main turns of a wandering series, untested.


class _Round(NamedTuple):
    model: Model
    is_new: Array  # Whether no cut of the model has been dropped yet.
    is_description: Array
    is_done: Array
    noise: Noise
    profile: Profile
    heights: Array
    residuals: Residuals


def _visible(
    cost: Cost, is_slow: Array, partition: Partition, rules: Rules
) -> tuple[Array, Residuals]:
    """Enough lines follow any smooth or wandering curve, so each cut must matter to the picture."""
    n, share = rules.length, rules.tuning.visible_share
    _, variance, rho, _ = likelihood(cost, partition, rules)
    # Each number that was fitted lowers the correlation by about (1 + ρ) / n.
    rho += (fitted_numbers(cost.lines, partition.count) * (1 + rho) + 2 * rho) / n
    rho = jnp.minimum(rho, 1 - 1 / n) * rules.is_dependent
    is_wandering = is_slow & wanders(rho, rules)

    gains = cost._replace(rho=0.0).gains(partition)
    is_turn = gains > share * cost.sums[-1, 2]
    # Two lines through a parabola leave 1/16 of what one does, and through a corner nothing.
    is_corner = gains > (1 - share) * cost.squares(partition.previous, partition.following)
    is_jump = cost.jumps(partition) ** 2 > rules.tuning.visible_jump**2 * variance
    is_signal = is_wandering & ~rules.is_conservative
    is_visible = is_jump | jnp.where(is_signal, is_corner, is_turn | ~cost.lines)
    return is_visible, Residuals(variance, rho, is_wandering)


def _weakest(fails: Array, heights: Array) -> Array:
    """Of neighbours that fail, only the weaker goes, since the other may then stand."""
    heights = jnp.where(fails, heights, jnp.inf)
    return fails & (heights < jnp.roll(heights, 1)) & (heights <= jnp.roll(heights, -1))


def fit_partition(costs: Cost, unclipped: Array, shapes: Array, rules: Rules, most: int) -> Fit:
    """`most` bounds the number of candidates."""
    choice = choose(costs, candidates(costs, rules, most), most // 2, rules, shapes)

    @jax.jit
    def examine(model: Model, is_new: Array, is_description: Array, noise: Noise) -> _Round:
        fit = fitting(costs, model.lines, model.rho * (rules.is_dependent & ~is_description))
        profile = profile_of(fit, unclipped, model.partition, rules)
        partition = placed(profile, model.partition)
        # The noise is that of the model as chosen. Otherwise one weak change that is dropped
        # would pass for dependence, and take the next weakest with it.
        given: dict[str, Any] = {"partition": partition, "rules": rules}
        noise = lax.cond(
            is_new, lambda: by_column(partial(noise_of, **given), fit, unclipped), lambda: noise
        )
        heights = by_column(partial(heights_of, **given), fit, unclipped, noise)
        is_visible, residuals = by_column(partial(_visible, **given), fit, choice.is_slow)
        logs = jnp.where(is_visible, log_pvalues(heights, partition, model.lines, rules), 0)
        # A false cut could lie anywhere, so each stretch has its share of alpha.
        share = (partition.following - partition.previous) / rules.length
        level = rules.alpha * jnp.where(rules.is_dependent, share, 1)
        fails = partition.is_cut & (logs.min(axis=0) > jnp.log(level)) & ~is_description
        kept = partition.keeping(~_weakest(fails, heights.max(axis=0)))

        is_settled = ~fails.any()
        describes = (
            is_settled
            & ~(is_description | rules.is_conservative)
            & (2 * residuals.wanders.sum() > len(heights))
            & (choice.plainest.partition.count >= partition.count)
        )
        model = select(kept.count > 0, model._replace(partition=kept), choice.unchanged)
        model = select(describes, choice.plainest, model)
        flags = describes, is_description | describes, is_settled & ~describes
        return _Round(model, *flags, noise, profile, heights, residuals)

    no_noise = Noise(*[jnp.zeros(len(unclipped))] * len(Noise._fields))._replace(
        local=0 * unclipped
    )
    start = choice.winner, jnp.array(True), jnp.array(False), no_noise
    blank = jax.tree.map(jnp.zeros_like, examine.eval_shape(*start))
    # Each round but the last two drops a cut.
    last = lax.while_loop(
        lambda last: ~last.is_done,
        lambda last: examine(last.model, last.is_new, last.is_description, last.noise),
        blank._replace(model=choice.winner, is_new=jnp.array(True)),
    )
    partition, lines, rho = last.model.partition, last.model.lines, last.residuals.rho
    logs = log_pvalues(last.heights, partition, lines, rules)
    # Turns were placed by least squares, in noise with all its dependence.
    inflation = last.noise.inflation * jnp.where(last.is_description, (1 + rho) / (1 - rho), 1)
    ends = intervals(last.profile, partition, inflation[jnp.argmin(logs, axis=0)], rules)
    residuals = last.residuals._replace(wanders=last.residuals.wanders | last.is_description)
    return Fit(partition, lines, last.heights, logs, *ends, residuals, last.is_description)
