"""The best of the proposed partitions: the likeliest under the noise model, less a penalty."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcp._base.scans import in_any_lane
from jaxcp._base.series import take
from jaxcp._noise.octaves import Octaves, energies
from jaxcp._noise.whitening import Autoregression, fit_autoregression
from jaxcp._partition.columns import by_column
from jaxcp._partition.cost import Cost
from jaxcp._partition.locations import at_modes, profile_of
from jaxcp._partition.partitions import Partition
from jaxcp._partition.programme import Path, least_rows, partition_of
from jaxcp._partition.rules import Rules

# The penalties suit this alpha. Another adds 2 log(0.05 / alpha) to that of the first change.
_USUAL_ALPHA = 0.05
# A partition is proposed if it would win in white noise with one of so many variances.
_RUNGS = 20


class Model(NamedTuple):
    """A partition under one of the costs, and the noise that it leaves in each column."""

    shape: Array  # The index of that cost.
    partition: Partition
    noise: Autoregression
    energies: Array


def _penalties(cost: Cost, k: Array, rules: Rules) -> tuple[Array, Array]:
    """For k changes: that for their dates, and that for the coefficients of each column."""
    n = rules.length
    # 2 log of the number of partitions, a binomial coefficient.
    free = jnp.maximum(n - 1 - (k + 1) * (rules.min_size - 1), k)
    all_places, taken, others = gammaln(jnp.stack([free, k, free - k]) + 1.0)
    dates = 2 * (all_places - taken - others) + (k > 0) * 2 * jnp.log(_USUAL_ALPHA / rules.alpha)
    # Independent noise cannot mimic a change, so Akaike's penalty is enough.
    size = jnp.where(rules.is_dependent, rules.tuning.size_penalty, 2)
    # A false change gains a χ² with d degrees of freedom in d columns: d, give or take √d.
    sizes = (1 + (size - 1) / cost.columns**0.5) * k
    # Hurvich and Tsai's correction, since a few parts can overfit a short series.
    p = k + (k + 1) * cost.parameters + 2
    small_sample = rules.is_dependent * 2 * p * (p + 1) / jnp.maximum(n - p - 1, 1)
    # Beside each part, a cost pays for being chosen: one line then costs about as much as a step.
    return dates, sizes + (k + 2) * cost.penalty + small_sample


def _proposals(paths: Path, penalties: Array, variance: Array, rules: Rules) -> tuple[Array, Array]:
    """For each cost and rung, a number of changes, and whether it is worth judging.

    Dependence acts about as a larger variance would, so the rungs rise from the least `variance`.
    The last has no change. A cost is passed over on a rung where an earlier, simpler one beats it.
    """
    ratio = jnp.where(rules.is_dependent, rules.tuning.rung_ratio, 1)
    precisions = ratio ** -np.arange(1.0 * _RUNGS) / variance
    k = jnp.arange(penalties.shape[1])[:, None]
    squares = jnp.where((rules.n_changes < 0) | (k == rules.n_changes), paths.squares.T, jnp.inf)
    criteria = squares[..., None] * precisions + penalties.T[..., None]
    least, counts = (each.reshape(-1, _RUNGS) for each in least_rows(criteria.reshape(len(k), -1)))
    counts = counts.astype(int).at[:, -1].set(0)
    is_earlier = np.tri(len(least), k=-1, dtype=bool)[..., None]
    leads = jnp.isfinite(least) & ~(is_earlier & (least <= least[:, None])).any(axis=1)
    leads = leads.at[:, -1].set(
        jnp.arange(len(least)) == jnp.isfinite(paths.squares[:, 0]).argmax()
    )
    is_repeat = np.tri(_RUNGS, k=-1, dtype=bool) & (counts[..., None] == counts[:, None])
    return counts, leads & ~(is_repeat & leads[:, None]).any(axis=2)


def choose(
    cost_of: Callable[[Array], Cost],
    paths: Path,
    positions: Array,
    most: int,
    octaves: Octaves,
    rules: Rules,
    moves: Array | bool = True,
) -> tuple[Model, Model]:
    """The best model, and the best without a change. `paths` has a first axis of costs.

    Each proposal's changes first move to their likeliest places, under the noise that the last one
    with the same cost has left.
    """
    n, (shapes, counts) = rules.length, paths.squares.shape
    cost = cost_of(jnp.array(0))
    dates, sizes = jax.vmap(
        lambda s: _penalties(cost_of(s), jnp.arange(counts, dtype=float), rules)
    )(jnp.arange(shapes))
    variance = cost.variance(jnp.minimum(paths.squares.min(), n), n)
    counts, is_proposed = (
        each.ravel() for each in _proposals(paths, dates + sizes, variance, rules)
    )
    shape_of = np.repeat(np.arange(shapes), _RUNGS)

    def assess(residuals: Array) -> Array:
        """One column's deviance, its autoregression and its energies."""
        noise, found = fit_autoregression(residuals, n, rules.is_dependent), energies(residuals, n)
        white = n * jnp.log(noise.variance)
        return jnp.hstack(
            [jnp.where(rules.is_dependent, octaves.deviance(found), white), *noise, found]
        )

    def judge_next(state: tuple[Array, ...]) -> tuple[Array, ...]:
        is_pending, last, verdicts, bounds = state
        i = is_pending.argmax()
        cost, count = cost_of(i // _RUNGS), counts[i]
        proposed = partition_of(paths.members[i // _RUNGS, count], positions, most)
        is_first = is_proposed[i] & ~(is_proposed & ~is_pending & (shape_of == i // _RUNGS)).any()
        noise = Autoregression(*jnp.where(is_first, white, last).T[1:4])
        partition = lax.cond(
            moves & (count > 0),
            lambda: at_modes(profile_of(cost, proposed, noise, rules, None), proposed),
            lambda: proposed,
        )
        found = by_column(assess, cost.residuals(partition, partition.parts(cost.size)))
        # Under `vmap` a series that has ended writes to a spare row.
        row = jnp.where(is_pending[i], i, len(counts))
        bounds = bounds.at[row].set(partition.bounds)
        return is_pending.at[i].set(False), found, verdicts.at[row].set(found), bounds

    white = jnp.zeros((cost.columns, 4 + len(octaves.counts))).at[:, 1].set(variance)
    whole = Partition.whole(n, min(most + 2, len(positions))).bounds
    blanks = (jnp.broadcast_to(each, (len(counts) + 1, *each.shape)) for each in (white, whole))
    *_, verdicts, bounds = lax.while_loop(
        lambda state: in_any_lane(state[0].any()), judge_next, (is_proposed, white, *blanks)
    )

    deviances = verdicts[:-1, :, 0].T + sizes[shape_of, counts]
    is_null = is_proposed & (counts == 0)
    # Several columns are pooled by what each gains over its null model.
    nulls = deviances[:, is_null.argmax(), None] if cost.columns > 1 else 0
    criteria = jnp.where(
        is_proposed, dates[shape_of, counts] - cost.pooled(nulls - deviances), jnp.inf
    )
    null = jnp.where(is_null, criteria, jnp.inf).argmin()
    criteria = jnp.where((rules.n_changes < 0) | (counts == rules.n_changes), criteria, jnp.inf)
    best = criteria.argmin()
    # Of the models with changes that come near the best, the simplest wins.
    window = rules.tuning.occam_window * rules.is_dependent
    is_near = (counts > 0) & (criteria < criteria[best] + window)
    simplest = jnp.where(is_near, (dates + sizes)[shape_of, counts], jnp.inf).argmin()
    best = jnp.where(is_near[best], simplest, best)

    def model(i: Array) -> Model:
        verdict = verdicts[i]
        return Model(
            i // _RUNGS, Partition(bounds[i]), Autoregression(*verdict.T[1:4]), verdict[:, 4:]
        )

    return model(best), model(null)
