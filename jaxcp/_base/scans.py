"""Running sums and recurrences: a step at a time on a CPU, and in parallel elsewhere."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import by_platform, in_block
from jaxcp._base.series import take
from jaxcp._base.types import PyTree

# On an accelerator a loop has at most this many steps, and each takes at least this many rows.
_MOST_STEPS = 64
# It takes this many steps of a recurrence in one turn. More would be slow to compile.
_UNROLLED_STEPS = 16
_TILE = 16
# A float32 holds every whole number up to the square of this.
_TILED_UP_TO = 4096


def parallel_block(rows: int) -> int:
    return max(min(rows, _MOST_STEPS), -(-rows // _MOST_STEPS), 1)


def in_blocks(values: Array, rows: int) -> Array:
    """Padded with zeros, and with the first axis split into blocks of this many rows."""
    widths = [(0, -len(values) % rows)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, widths).reshape(-1, rows, *values.shape[1:])


@jax.jit
def filtered(values: Array, factor: Array | float) -> Array:
    """s[t] = factor s[t - 1] + values[t], from zero, by products with a triangular matrix.

    Each tile is filtered by itself, and then gets what the tiles before it have left.
    """
    lags, first = np.arange(_TILE) - np.arange(_TILE)[:, None], (len(values) - 1) % _TILE + 1
    # A float exponent would make NaN of a negative factor's derivative.
    powers = jnp.stack([factor**lag * jnp.ones((), values.dtype) for lag in range(_TILE + 1)])
    triangle = jnp.where(lags >= 0, powers[abs(lags)], 0)
    # The first tile is the short one: XLA would not vectorise whatever is fused with padding.
    head = jnp.matmul(values[:first], triangle[:first, :first], precision="highest")
    if first == len(values):
        return head
    tiles = jnp.matmul(values[first:].reshape(-1, _TILE), triangle, precision="highest")
    before = filtered(jnp.concatenate([head[-1:], tiles[:-1, -1]]), powers[-1])
    return jnp.concatenate([head, (tiles + before[:, None] * powers[1:]).ravel()])


def _running_sum_in_tiles(values: Array) -> Array:
    """Within each tile, and then across the tiles, by a product with a triangular matrix."""
    size = len(values)
    width = max(each for each in range(1, _TILE + 1) if size % each == 0)
    tiles = in_blocks(values.astype(float), width if width >= _TILE // 2 else _TILE)
    within = tiles @ np.tri(tiles.shape[1]).T
    sums = within + (within[:, -1] @ np.tri(len(tiles), k=-1).T)[:, None]
    return sums.ravel()[:size].astype(values.dtype)


@jax.jit
def running_sum(values: Array) -> Array:
    """Along the first axis. Whole numbers may sum to no more than the square of their count."""
    if in_block() and values.ndim == 1 and len(values) <= _TILED_UP_TO:
        return _running_sum_in_tiles(values)

    def stepwise() -> Array:
        return lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros_like(values[0]), values)[1]

    return by_platform(cpu=stepwise, accelerator=lambda: jnp.cumsum(values, axis=0))


@jax.custom_jvp
def running_sums(table: Array) -> Array:
    """That of each column, written over the table: fresh memory costs more than the additions."""

    def add(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total = state[0] + lax.dynamic_index_in_dim(state[1], row, allow_negative_indices=False)
        return total, lax.dynamic_update_slice_in_dim(
            state[1], total, row, 0, allow_negative_indices=False
        )

    return by_platform(
        cpu=lambda: lax.fori_loop(0, len(table), add, (jnp.zeros_like(table[:1]), table))[1],
        accelerator=lambda: running_sum(table),
    )


running_sums.defjvps(lambda tangent, *_: running_sum(tangent))


def running_count(holds: Array) -> Array:
    return running_sum(holds.astype(jnp.int32))


def kept_on_cpu(values: Array) -> Array:
    """The values, computed once. A CPU would compute them anew for each use, at a greater cost."""
    return by_platform(cpu=lambda: lax.optimization_barrier(values), accelerator=lambda: values)


def stored(*rows: Array) -> tuple[Array, ...]:
    """The rows, computed once. A CPU would compute a part's line anew for each value in it."""
    # JAX 0.10 keeps to the barrier only for a stack.
    return by_platform(
        cpu=lambda: tuple(lax.optimization_barrier(jnp.stack(rows))), accelerator=lambda: rows
    )


def as_columns(columns: Sequence[Array]) -> Array:
    """`jnp.stack(columns, axis=1)` in one pass, which stores no column on its own."""
    place, table = np.arange(len(columns)), columns[0][:, None]
    for j, column in enumerate(columns[1:], 1):
        table = jnp.where(place == j, column[:, None], table)
    return table


def window_means(values: Array, starts: Array, stops: Array) -> Array:
    """The mean of ``values[start:stop]`` for each window, or zero if it is empty."""
    totals = jnp.pad(running_sum(values), (1, 0))
    return (take(totals, stops) - take(totals, starts)) / jnp.maximum(stops - starts, 1)


@jax.jit
def scattered(values: Array, places: Array) -> Array:
    """The sum of the values at each place. A CPU can join a loop into a kernel, but no scatter."""
    zeros = jnp.zeros_like(values)

    def add(sums: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        place, value = [entry[0]], entry[1]
        total = lax.dynamic_slice(sums, place, [1], allow_negative_indices=False) + value
        return lax.dynamic_update_slice(sums, total, place, allow_negative_indices=False), None

    def at_once() -> Array:
        return zeros.at[places].add(values, mode="clip", wrap_negative_indices=False)

    if in_block():
        return at_once()
    return by_platform(cpu=lambda: lax.scan(add, zeros, (places, values))[0], accelerator=at_once)


def recurrence(factors: Array, terms: Array) -> Array:
    """s[t] = factors[t] s[t - 1] + terms[t] along the first axis, from zero."""

    def stepwise() -> Array:
        start = jnp.zeros_like(terms[0])
        return lax.scan(lambda s, row: (row[0] * s + row[1],) * 2, start, (factors, terms))[1]

    def compose(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return first[0] * then[0], first[1] * then[0] + then[1]

    return by_platform(
        cpu=stepwise, accelerator=lambda: lax.associative_scan(compose, (factors, terms))[1]
    )


def select(condition: Array, chosen: PyTree, otherwise: PyTree) -> PyTree:
    """`jnp.where` over two pytrees, such as a loop's new and old states."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


@jax.custom_batching.custom_vmap
def in_any_lane(holds: Array) -> Array:
    """The condition, or under `vmap` whether it holds for any row.

    A branch on it can be skipped, and a loop on it needs no copy of its state for the rows that
    have ended. What it guards must leave such rows as they are.
    """
    return holds


@in_any_lane.def_vmap
def _over_lanes(size: int, is_mapped: list[bool], holds: Array) -> tuple[Array, bool]:
    return in_any_lane(holds.any()), False


def fused_scan(
    step: Callable[[PyTree, PyTree], PyTree],
    start: PyTree,
    rows: PyTree = None,
    length: int | None = None,
) -> PyTree:
    """`lax.scan` of small steps, unrolled on an accelerator so that several share a kernel."""
    return by_platform(
        cpu=lambda: lax.scan(step, start, rows, length),
        accelerator=lambda: lax.scan(step, start, rows, length, unroll=_UNROLLED_STEPS),
    )


def in_lanes(function: Callable[[PyTree], PyTree], rows: PyTree, lanes: int) -> PyTree:
    """`vmap` over at most `lanes` rows at a time.

    The last block is filled with copies, so that one program serves all. With `lax.map` the rest
    would have its own, which XLA's CUDA compiler can fuse into a kernel too large to build.
    """
    count = len(jax.tree.leaves(rows)[0])
    if lanes == 1:
        return lax.map(function, rows)
    if count <= lanes:
        return jax.vmap(function)(rows)
    blocks = -(-count // lanes)
    size = -(-count // blocks)

    def block(start: Array) -> PyTree:
        index = jnp.minimum(start + jnp.arange(size), count - 1)
        return jax.vmap(function)(jax.tree.map(lambda x: take(jnp.asarray(x), index), rows))

    found = lax.map(block, size * jnp.arange(blocks))
    return jax.tree.map(lambda x: x.reshape(blocks * size, *x.shape[2:])[:count], found)


def for_each(
    function: Callable[[PyTree], PyTree], rows: PyTree, at_once: int | None = None
) -> PyTree:
    """`vmap` in blocks, or a row at a time on a CPU, where a block waits for its slowest row."""
    function, block = jax.jit(function), at_once or parallel_block(len(jax.tree.leaves(rows)[0]))
    return by_platform(
        cpu=lambda: lax.map(function, rows),
        accelerator=lambda: in_lanes(function, rows, block),
    )
