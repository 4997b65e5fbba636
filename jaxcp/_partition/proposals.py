"""The penalty for each partition on the dynamic programme's path, and those worth judging."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxcp._partition.cost import Cost
from jaxcp._partition.programme import Path, least_rows
from jaxcp._partition.rules import Rules

# The penalties suit this alpha. Another adds 2 log(0.05 / alpha) to that of the first change.
_USUAL_ALPHA = 0.05
# A partition is proposed if it would win in white noise with one of so many variances.
_RUNGS = 20


class Proposals(NamedTuple):
    """An entry for each cost and rung. Those of one cost have ever fewer changes."""

    shapes: Array  # The index of the cost.
    counts: Array
    is_made: Array


def penalties_of(cost: Cost, k: Array, rules: Rules) -> tuple[Array, Array]:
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
    p = cost.fitted_by(k) + 2
    small_sample = rules.is_dependent * 2 * p * (p + 1) / jnp.maximum(n - p - 1, 1)
    # Beside each part, a cost pays for being chosen: one line then costs about as much as a step.
    return dates, sizes + (k + 2) * cost.penalty + small_sample


def propose(paths: Path, penalties: Array, variance: Array, rules: Rules) -> Proposals:
    """`paths` and `penalties` have a first axis of costs.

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
    is_made = leads & ~(is_repeat & leads[:, None]).any(axis=2)
    return Proposals(jnp.arange(len(least)).repeat(_RUNGS), counts.ravel(), is_made.ravel())
