"""The best partition for each number of changes: segment neighbourhood search over candidates."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_any_lane
from jaxcp._base.series import rounding_error, take
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.rules import Rules

# The path ends once two more changes gain less than this times log n variances, as in white noise.
# It takes two to fit an episode. Noise that is known to be independent can show many changes, each
# of which gains little until the others are fitted.
_LEAST_GAIN, _OF_INDEPENDENT = 3.0, 1.0
# So few counts have a loop of fixed length, and an accelerator need not ask whether to go on.
_FEW_COUNTS = 12


class Path(NamedTuple):
    """The cheapest partition with 0, 1, 2... changes."""

    squares: Array  # Its cost. That is infinite where there is none, or the path has ended.
    members: Array  # Its bounds, as a bit for each candidate.


class _Progress(NamedTuple):
    changes: Array
    goes_on: Array
    ends: Path  # For each candidate: the best partition with so many changes of the values before.
    path: Path


def _own_bits(count: int) -> np.ndarray:
    """A row of words for each candidate, with its bit set."""
    return np.packbits(np.eye(count, count + -count % 32, dtype=bool), axis=1).view(np.uint32)


def no_path(positions: Array, most: int) -> Path:
    counts, words = min(most + 1, len(positions) - 1), _own_bits(len(positions)).shape[1]
    return Path(jnp.full(counts, jnp.inf, float), jnp.zeros((counts, words), np.uint32))


def partition_of(members: Array, positions: Array, most: int) -> Partition:
    """From one entry of a path, with room for `most` changes."""
    is_bound = (members & _own_bits(len(positions))).any(axis=1) | (positions == 0)
    bounds = jnp.where(is_bound, positions, positions[-1]).astype(jnp.int32)
    return Partition(lax.sort(bounds)[: most + 2])


def least_rows(totals: Array) -> tuple[Array, Array]:
    """Each column's minimum, and the first row that has it, to within rounding."""
    # A CPU finds the least of floats several times as fast as that of integers.
    rows, none = lax.broadcasted_iota(totals.dtype, totals.shape, 0), len(totals)

    def first_at(least: Array, total: Array, row: Array) -> Array:
        return lax.select(total <= least + rounding_error(least), row, lax.full_like(row, none))

    def better(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        least = lax.min(a[0], b[0])
        return least, lax.min(first_at(least, *a), first_at(least, *b))

    return by_platform(
        cpu=lambda: (least := totals.min(axis=0), first_at(least, totals, rows).min(axis=0)),
        accelerator=lambda: lax.reduce(
            (totals, rows), tuple(np.array([np.inf, none], totals.dtype)), better, [0]
        ),
    )


def best_path(cost: Cost, positions: Array, most: int, rules: Rules) -> Path:
    """Bellman's recursion, C_k(j) = min_i C_{k-1}(i) + cost(i, j), up to `most` changes.

    The `positions` are 0, the candidates in order, and then the length as padding.
    """
    is_long_enough = positions - positions[:, None] >= rules.min_size
    table = jnp.where(is_long_enough, cost.table(positions), jnp.inf)
    own = _own_bits(len(positions))
    empty, n = no_path(positions, most), rules.length
    counts = len(empty.squares)
    least_gain = jnp.where(rules.is_dependent, _LEAST_GAIN, _OF_INDEPENDENT) * jnp.log(n)

    def add_change(state: _Progress) -> _Progress:
        k, goes_on, ends, path = state
        # Under `vmap` a series that has ended must not go on with the others.
        last = jnp.where(goes_on, ends.squares[-1], jnp.inf), ends.members[-1]
        path = Path(*(each.at[k].set(end) for each, end in zip(path, last, strict=True)))
        least, before = least_rows(ends.squares[:, None] + table)
        gain = take(path.squares, k - 1) - least[-1]
        is_gain = gain > least_gain * cost.variance(least[-1], n)
        goes_on &= jnp.where(rules.n_changes < 0, (k == 0) | is_gain, k < rules.n_changes)
        ends = Path(least, take(ends.members, before.astype(jnp.int32)) | own)
        return _Progress(k + 1, goes_on & jnp.isfinite(least[-1]) & (k + 1 < counts), ends, path)

    start = _Progress(jnp.array(0), jnp.array(True), Path(table[0], jnp.asarray(own)), empty)
    if counts <= _FEW_COUNTS:
        return lax.fori_loop(0, counts, lambda _, state: add_change(state), start).path
    return lax.while_loop(lambda state: in_any_lane(state.goes_on), add_change, start).path
