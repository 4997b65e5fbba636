"""The best of the proposed partitions: the likeliest under the noise model, less a penalty."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcp._base.scans import in_any_lane, select
from jaxcp._noise.octaves import Octaves, energies
from jaxcp._noise.whitening import Autoregression, fit_autoregression
from jaxcp._partition.columns import by_column
from jaxcp._partition.cost import Cost
from jaxcp._partition.locations import at_modes, profile_of
from jaxcp._partition.partitions import Partition
from jaxcp._partition.programme import Path, partition_of
from jaxcp._partition.proposals import Proposals, penalties_of, propose
from jaxcp._partition.rules import Rules


class Verdict(NamedTuple):
    """On the residuals of each column."""

    deviance: Array
    noise: Autoregression
    energies: Array


class Model(NamedTuple):
    """A partition under one of the costs."""

    shape: Array  # The index of that cost.
    partition: Partition
    verdict: Verdict


def _verdict(residuals: Array, octaves: Octaves, rules: Rules) -> Verdict:
    n, found = rules.length, energies(residuals, rules.length)
    noise = fit_autoregression(residuals, n, rules.is_dependent)
    deviance = jnp.where(rules.is_dependent, octaves.deviance(found), n * jnp.log(noise.variance))
    return Verdict(deviance, noise, found)


def _judged(
    cost_of: Callable[[Array], Cost],
    proposals: Proposals,
    proposed: Callable[[Array], Partition],
    variance: Array,
    octaves: Octaves,
    rules: Rules,
    moves: Array | bool,
) -> Model:
    """The proposals' models, along a first axis. Those that were not made mean nothing.

    Each one's changes first move to their likeliest places, in the noise that the last one with the
    same cost has left, or else in the noise that the cost assumes, whose innovations have this
    `variance`.
    """
    shapes, counts, is_made = proposals
    zeros = jnp.zeros(cost_of(shapes[0]).columns)
    # A verdict is packed into one vector, since a loop pays for each array that it carries.
    blank, unpack = ravel_pytree(
        Verdict(zeros, Autoregression(zeros, zeros, zeros), zeros[:, None] * octaves.counts)
    )

    def judge_next(state: tuple[Array, ...]) -> tuple[Array, ...]:
        is_pending, last, verdicts, bounds = state
        i = is_pending.argmax()
        cost, start = cost_of(shapes[i]), proposed(i)
        has_earlier = (is_made & ~is_pending & (shapes == shapes[i])).any()
        assumed = Autoregression(zeros + variance / (1 - cost.rho**2), zeros + cost.rho, zeros)
        noise = select(has_earlier, unpack(last).noise, assumed)
        partition = lax.cond(
            moves & (counts[i] > 0),
            lambda: at_modes(profile_of(cost, start, noise, rules, None), start),
            lambda: start,
        )
        residuals = cost.residuals(partition, partition.parts(cost.size))
        found = ravel_pytree(by_column(lambda each: _verdict(each, octaves, rules), residuals))[0]
        # Under `vmap` a series that has ended writes beyond the last row, which is dropped.
        row = jnp.where(is_pending[i], i, len(counts))
        verdicts = verdicts.at[row].set(found, mode="drop")
        bounds = bounds.at[row].set(partition.bounds, mode="drop")
        return is_pending.at[i].set(False), found, verdicts, bounds

    whole = Partition.whole(rules.length, jax.eval_shape(proposed, shapes[0]).bounds.size)
    tables = (jnp.tile(each, (len(counts), 1)) for each in (blank, whole.bounds))
    *_, verdicts, bounds = lax.while_loop(
        lambda state: in_any_lane(state[0].any()), judge_next, (is_made, blank, *tables)
    )
    return Model(shapes, Partition(bounds), jax.vmap(unpack)(verdicts))


def choose(
    cost_of: Callable[[Array], Cost],
    paths: Path,
    positions: Array,
    most: int,
    octaves: Octaves,
    rules: Rules,
    moves: Array | bool = True,
) -> tuple[Model, Model]:
    """The best model, and the best without a change. `paths` has a first axis of costs."""
    index, k = jnp.arange(len(paths.squares)), jnp.arange(paths.squares.shape[1], dtype=float)
    dates, sizes = jax.vmap(lambda shape: penalties_of(cost_of(shape), k, rules))(index)
    cost = cost_of(index[0])
    variance = cost.variance(jnp.nan_to_num(paths.squares.min(), posinf=0), rules.length)
    shapes, counts, is_made = proposals = propose(paths, dates + sizes, variance, rules)
    dates, sizes = dates[shapes, counts], sizes[shapes, counts]

    def proposed(i: Array) -> Partition:
        return partition_of(paths.members[shapes[i], counts[i]], positions, most)

    models = _judged(cost_of, proposals, proposed, variance, octaves, rules, moves)
    deviances, is_null = models.verdict.deviance.T + sizes, is_made & (counts == 0)
    # Several columns are pooled by what each gains over its null model.
    nulls = deviances[:, is_null.argmax(), None] if cost.columns > 1 else 0
    criteria = dates - cost.pooled(nulls - deviances)
    null = jnp.where(is_null, criteria, jnp.inf).argmin()
    is_allowed = is_made & ((rules.n_changes < 0) | (counts == rules.n_changes))
    best = jnp.where(is_allowed, criteria, jnp.inf).argmin()
    # Of the models with changes that come near the best, the simplest wins.
    window = rules.tuning.occam_window * rules.is_dependent
    is_near = is_allowed & (counts > 0) & (criteria < criteria[best] + window)
    penalties = jnp.where(is_near, dates + sizes, jnp.inf)
    simplest = jnp.where(penalties == penalties.min(), criteria, jnp.inf).argmin()
    best = jnp.where(is_near[best], simplest, best)
    return jax.tree.map(lambda each: each[best], models), jax.tree.map(
        lambda each: each[null], models
    )
