"""The best partition for each number of changes: segment neighbourhood search over candidates."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import rounding_error, take
from jaxcp._partition.partitions import Partition


class Cost(Protocol):
    """What the search needs of a model for one part."""

    def saving(self, start: Array, stop: Array) -> Array:
        """How much fitting ``x[start:stop]`` lowers a cost that sums over parts. It broadcasts."""


def gains(cost: Cost, partition: Partition) -> Array:
    """For each change, the cost of its two parts merged, less their cost apart."""
    own = cost.saving(partition.bounds, partition.following)
    return jnp.roll(own, 1) + own - cost.saving(partition.previous, partition.following)


def savings_between(cost: Cost, positions: Array, min_size: Array) -> Array:
    """Entry (i, j) is the saving of the stretch from candidate i to candidate j."""
    starts, stops = positions[:, None], positions[None, :]
    return jnp.where(stops - starts >= min_size, cost.saving(starts, stops), -jnp.inf)


class Stage(NamedTuple):
    """For each candidate, the best partition with `count` changes of the values before it."""

    count: Array  # type: ignore[assignment]
    savings: Array
    bounds: Array  # Indices among the candidates, in few bits, since each stage copies them all.

    @property
    def saving(self) -> Array:
        """That of the whole series."""
        return self.savings[-1]

    def partition(self, positions: Array) -> Partition:
        return Partition(take(positions, self.bounds[-1].astype(jnp.int32)))


def first_stage(savings: Array, most: int) -> Stage:
    """The partitions without a change, in arrays that can hold `most` changes."""
    last = len(savings) - 1
    bounds = jnp.full((last + 1, min(last + 1, most + 2)), last, np.min_scalar_type(last))
    return Stage(jnp.array(0), savings[0], bounds.at[:, 0].set(0))


def next_stage(stage: Stage, savings: Array) -> Stage:
    """Bellman's recursion, S_k(j) = max_i S_{k-1}(i) + saving(i, j). Ties take the first i."""
    totals = stage.savings[:, None] + savings
    best, index = totals.max(axis=0), jnp.arange(len(savings), dtype=jnp.int32)
    is_best = totals >= best - rounding_error(best)
    last = jnp.where(is_best, index[:, None], len(savings)).min(axis=0)
    is_new = jnp.arange(stage.bounds.shape[1]) == stage.count + 1
    bounds = jnp.where(is_new, last.astype(stage.bounds.dtype)[:, None], take(stage.bounds, last))
    return Stage(stage.count + 1, best, bounds)
