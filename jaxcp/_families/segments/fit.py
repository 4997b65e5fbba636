"""From scores to their partition: search, choose, and then place and test each cut."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._families.segments.choice import Model, choose, fitting
from jaxcp._families.segments.columns import by_column, select
from jaxcp._families.segments.cost import Cost
from jaxcp._families.segments.evidence import Evidence, evidence_of, log_pvalues
from jaxcp._families.segments.likelihood import wanders
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.placement import Profile, intervals, placed, profile_of
from jaxcp._families.segments.search import candidates
from jaxcp._families.segments.tuning import Rules


class Fit(NamedTuple):
    partition: Partition
    lines: Array
    log_pvalues: Array  # For each column and cut.
    lows: Array
    highs: Array
    evidence: Evidence
    wanders: Array  # Whether each column does,
    is_description: Array  # and whether the cuts are therefore its main turns, untested.


class _Round(NamedTuple):
    model: Model
    is_description: Array
    is_done: Array
    profile: Profile
    evidence: Evidence


def _weakest(fails: Array, heights: Array) -> Array:
    """Of neighbours that fail, only the weaker goes, since the other may then stand."""
    heights = jnp.where(fails, heights, jnp.inf)
    return fails & (heights < jnp.roll(heights, 1)) & (heights <= jnp.roll(heights, -1))


def fit_partition(costs: Cost, unclipped: Array, shapes: Array, rules: Rules, most: int) -> Fit:
    """`most` bounds the number of candidates."""
    choice = choose(costs, candidates(costs, rules, most), rules, shapes)

    def examine(model: Model, is_description: Array) -> _Round:
        rho = model.rho * (rules.is_dependent & ~is_description)
        fit = fitting(costs, model.lines, rho)
        profile = profile_of(fit, unclipped, model.partition, rules)
        partition = placed(profile, model.partition)
        evidence = by_column(lambda *each: evidence_of(*each, partition, rules), fit, unclipped)

        is_wandering = choice.is_slow & wanders(evidence.rho, rules) & ~rules.is_conservative
        # Enough lines follow any smooth or wandering curve, so each must matter to the picture.
        is_visible = evidence.is_jump | jnp.where(
            is_wandering[:, None], evidence.is_corner, evidence.is_turn | ~model.lines
        )
        level = rules.alpha / jnp.maximum(partition.count, 1) ** jnp.where(rules.is_dependent, rules.tuning.power, 0)
        is_significant = log_pvalues(evidence.heights, partition, model.lines, rules) <= jnp.log(level)
        fails = partition.is_cut & ~(is_significant & is_visible).any(axis=0) & ~is_description
        kept = partition.keeping(~_weakest(fails, evidence.heights.max(axis=0)))

        is_settled = ~fails.any()
        describes = (
            is_settled
            & ~is_description
            & (2 * is_wandering.sum() > len(is_wandering))
            & (choice.plainest.partition.count >= partition.count)
        )
        model = select(kept.count > 0, model._replace(partition=kept), choice.unchanged)
        model = select(describes, choice.plainest, model)
        return _Round(model, is_description | describes, is_settled & ~describes, profile, evidence)

    # Each round but the last two drops a cut.
    start = choice.winner, jnp.array(False)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(examine := jax.jit(examine), *start))
    model, is_description, _, profile, evidence = lax.while_loop(
        lambda last: ~last.is_done,
        lambda last: examine(last.model, last.is_description),
        blank._replace(model=choice.winner),
    )
    partition, rho = model.partition, evidence.rho
    logs = log_pvalues(evidence.heights, partition, model.lines, rules)
    # Turns were placed by least squares, in noise with all its dependence.
    inflation = evidence.inflation * jnp.where(is_description, (1 + rho) / (1 - rho), 1)
    lows, highs = intervals(profile, partition, inflation[jnp.argmin(logs, axis=0)], rules)
    is_wandering = choice.is_slow & wanders(rho, rules) | is_description
    return Fit(partition, model.lines, logs, lows, highs, evidence, is_wandering, is_description)
