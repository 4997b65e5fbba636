"""The best partition for each number of changes: segment neighbourhood search over candidates."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.series import rounding_error, take
from jaxcp._partition.partitions import Partition


class Cost(Protocol):
    """What the search needs of a model for one part."""

    def saving(self, start: Array, stop: Array) -> Array:
        """How much fitting ``x[start:stop]`` lowers a cost that sums over parts. It broadcasts."""


def savings_between(cost: Cost, positions: Array, min_size: Array) -> Array:
    """Entry (i, j) is the saving of the stretch from candidate i to candidate j."""
    return long_enough(cost.saving(positions[:, None], positions[None, :]), positions, min_size)


def long_enough(savings: Array, positions: Array, min_size: Array) -> Array:
    return jnp.where(positions - positions[:, None] >= min_size, savings, -jnp.inf)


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


def _best_rows(totals: Array) -> tuple[Array, Array]:
    """Each column's maximum, and the first row that has it, to within rounding."""
    # A CPU finds the least of floats several times as fast as that of integers.
    rows, none = lax.broadcasted_iota(totals.dtype, totals.shape, 0), len(totals)

    def first_at(best: Array, total: Array, row: Array) -> Array:
        return lax.select(total >= best - rounding_error(best), row, lax.full_like(row, none))

    def better(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        best = lax.max(a[0], b[0])
        return best, lax.min(first_at(best, *a), first_at(best, *b))

    return by_platform(
        cpu=lambda: (best := totals.max(axis=0), first_at(best, totals, rows).min(axis=0)),
        accelerator=lambda: lax.reduce(
            (totals, rows), tuple(np.array([-np.inf, none], totals.dtype)), better, [0]
        ),
    )


def next_stage(stage: Stage, savings: Array) -> Stage:
    """Bellman's recursion, S_k(j) = max_i S_{k-1}(i) + saving(i, j). Ties take the first i."""
    best, last = _best_rows(stage.savings[:, None] + savings)
    last = last.astype(jnp.int32)
    is_new = jnp.arange(stage.bounds.shape[1]) == stage.count + 1
    bounds = jnp.where(is_new, last.astype(stage.bounds.dtype)[:, None], take(stage.bounds, last))
    return Stage(stage.count + 1, best, bounds)
