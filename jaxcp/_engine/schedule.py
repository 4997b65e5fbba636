"""How a function of one row is run over many rows, in a compiled loop that suits the device."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import Forms, by_platform, only_forms_of
from jaxcp._base.scans import in_lanes
from jaxcp._base.tracing import is_key, is_traced
from jaxcp._base.types import PyTree, Values

# An accelerator works on this many values at once.
_ACCELERATOR_VALUES = 2**22
# A block of this many values, and the few arrays made from it at a time, fit a core's cache.
_BLOCK_VALUES = 2**15


def accelerator_lanes(row_size: int) -> int:
    return max(1, _ACCELERATOR_VALUES // row_size)


def block_lanes(row_size: int, most: int) -> int:
    """A power of two, or `most`."""
    return min(most, 1 << max((_BLOCK_VALUES // row_size).bit_length() - 1, 0))


def outside_mesh() -> contextlib.AbstractContextManager[object]:
    """Set aside the caller's `jax.set_mesh`, for a program that names its own devices."""
    return (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )


def detached(leaf: Values) -> Values:
    """The value, free of the device or mesh that it was made on."""
    if is_traced(leaf):
        return leaf
    if not is_key(leaf):
        return np.array(leaf) if isinstance(leaf, Array) else leaf
    if not leaf.committed:
        return leaf
    data = jnp.asarray(np.array(jax.random.key_data(leaf)))
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))


def map_leading(
    function: Callable[[Array], PyTree], capacity: int, count: Array, lanes: int
) -> PyTree:
    """`function(i)` for i < count, stacked to `capacity` rows, `lanes` at a time.

    `count` is traced, so one program serves every batch size. Rows past it mean nothing.
    """
    # The jit lets the loop reuse the trace that found the shapes.
    block = jax.jit(function if lanes == 1 else jax.vmap(function))
    offsets = jnp.zeros((), int) if lanes == 1 else jnp.arange(lanes)
    blocks = -(-capacity // lanes)

    def fill(index: Array, stacked: PyTree) -> PyTree:
        values = block(jnp.minimum(index * lanes + offsets, capacity - 1))
        return jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), stacked, values
        )

    shapes = jax.eval_shape(block, offsets)
    empty = jax.tree.map(lambda row: jnp.zeros((blocks, *row.shape), row.dtype), shapes)
    stacked = lax.fori_loop(jnp.zeros((), int), -(-count.astype(int) // lanes), fill, empty)
    if lanes == 1:
        return stacked
    return jax.tree.map(
        lambda rows: rows.reshape(blocks * lanes, *rows.shape[2:])[:capacity], stacked
    )


class Lanes(NamedTuple):
    """How many rows each kind of device takes at once."""

    cpu: int
    accelerator: int


def map_rows(function: Callable[[PyTree], PyTree], rows: PyTree, lanes: Lanes) -> PyTree:
    """The function of each row, in the schedule of the platform that it is lowered for."""
    function, count = jax.jit(function), len(jax.tree.leaves(rows)[0])
    if count == 0:
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
        shapes = jax.eval_shape(function, row)
        return jax.tree.map(lambda x: jnp.zeros((0, *x.shape), x.dtype), shapes)
    if count == 1:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], rows)))

    forms: Forms = "block" if lanes.cpu > 1 else "cpu"
    # Under `vmap`, tracing a CPU's forms only to drop them would take longer than a second trace.
    return by_platform(
        cpu=only_forms_of(forms)(lambda: in_lanes(function, rows, lanes.cpu)),
        accelerator=only_forms_of("accelerator")(
            lambda: in_lanes(function, rows, lanes.accelerator)
        ),
    )
