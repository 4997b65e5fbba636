"""The best partition for each number of changes: segment neighbourhood search over candidates."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.series import rounding_error, take
from jaxcp._partition.cost import Cost


def reductions_between(cost: Cost, positions: Array, min_size: Array) -> Array:
    """Entry (i, j) is the reduction for the stretch from candidate i to candidate j."""
    is_long_enough = positions - positions[:, None] >= min_size
    return jnp.where(is_long_enough, cost.reductions(positions), -jnp.inf)


class Stage(NamedTuple):
    """For each candidate, the best partition with `count` changes of the values before it."""

    count: Array  # type: ignore[assignment]
    reductions: Array
    members: Array  # Its bounds, as a bit for each candidate, since each stage copies them all.

    @property
    def reduction(self) -> Array:
        """That of the whole series."""
        return self.reductions[-1]

    def chosen(self, most: int) -> Array:
        """The whole series' bounds, as indices of candidates, with room for `most` changes."""
        index = np.arange(len(self.reductions), dtype=np.int32)
        is_bound = (jnp.unpackbits(self.members[-1], count=len(index)) == 1) | (index == 0)
        return lax.sort(jnp.where(is_bound, index, index[-1]), is_stable=False)[: most + 2]


def first_stage(reductions: Array) -> Stage:
    """The partitions without a change."""
    return Stage(jnp.array(0), reductions[0], jnp.asarray(_own_bits(len(reductions))))


def _own_bits(size: int) -> np.ndarray:
    return np.packbits(np.eye(size, dtype=bool), axis=1)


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


def next_stage(stage: Stage, reductions: Array) -> Stage:
    """Bellman's recursion, S_k(j) = max_i S_{k-1}(i) + reduction(i, j). Ties take the first i."""
    best, last = _best_rows(stage.reductions[:, None] + reductions)
    members = take(stage.members, last.astype(jnp.int32)) | _own_bits(len(reductions))
    return Stage(stage.count + 1, best, members)
