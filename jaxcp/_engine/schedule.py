"""How a function of one row is run over many rows, in a compiled loop that suits the device."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.tracing import is_key, is_traced

_SEQUENTIAL_PLATFORMS = ("cpu",)
# An accelerator works on this many values at once.
_ACCELERATOR_VALUES = 2**22


def accelerator_lanes(row_size: int) -> int:
    return max(1, _ACCELERATOR_VALUES // row_size)


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def outside_mesh() -> contextlib.AbstractContextManager[Any]:
    """Set aside the caller's `jax.set_mesh`, for a program that names its own devices."""
    return (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )


def detached(leaf: Any) -> Any:
    """The value, free of the device or mesh that it was made on."""
    if is_traced(leaf):
        return leaf
    if not is_key(leaf):
        return np.array(leaf) if isinstance(leaf, Array) else leaf
    if not leaf.committed:
        return leaf
    data = jnp.asarray(np.array(jax.random.key_data(leaf)))
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))


def is_sequential(device: Any) -> bool:
    """Whether a device takes one row at a time: under `vmap` each search waits for the slowest."""
    return device.platform in _SEQUENTIAL_PLATFORMS


def map_leading(function: Callable[[Array], Any], capacity: int, count: Array, lanes: int) -> Any:
    """`function(i)` for i < count, stacked to `capacity` rows, `lanes` at a time.

    `count` is traced, so one program serves every batch size. Rows past it mean nothing.
    """
    # The jit lets the loop reuse the trace that found the shapes.
    block = jax.jit(function if lanes == 1 else jax.vmap(function))
    offsets = jnp.zeros((), int) if lanes == 1 else jnp.arange(lanes)
    blocks = -(-capacity // lanes)

    def fill(index: Array, stacked: Any) -> Any:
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


def map_rows(function: Callable[[Array], Any], count: int, lanes: int) -> Any:
    """`function(i)` for i < count, in the schedule of the platform that it is lowered for."""
    function = jax.jit(function)
    if count == 0:
        shapes = jax.eval_shape(function, 0)
        return jax.tree.map(lambda row: jnp.zeros((0, *row.shape), row.dtype), shapes)
    if count == 1:
        return jax.tree.map(lambda row: row[None], function(0))
    return lax.platform_dependent(
        cpu=lambda: map_leading(function, count, jnp.array(count), 1),
        default=lambda: map_leading(function, count, jnp.array(count), min(lanes, count)),
    )


def _is_spread(array: Array) -> bool:
    mesh = jax.typeof(array).sharding.mesh
    return mesh.size > 1 and not mesh.are_all_axes_manual


def with_batching_rule(
    function: Callable[..., Any], mapped: Callable[..., Any]
) -> Callable[..., Any]:
    """The function of arrays, which `vmap` replaces by `mapped(count, is_mapped, *arrays)`."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(*arguments: Any) -> Any:
        output = mapped(*arguments)
        return output, jax.tree.map(lambda _: True, output)

    # A batching rule has no transpose, so derivatives go round it.
    ruled = jax.custom_jvp(lambda *arrays: wrapped(*arrays))
    ruled.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return ruled


def scheduled_under_vmap(function: Callable[..., Any], lanes: int) -> Callable[..., Any]:
    """The function of arrays, whose mapped calls run as the rows of a batch do."""

    def mapped(count: int, is_mapped: list[bool], *arrays: Array) -> Any:
        def in_rows(*arrays: Array) -> Any:
            def run_row(row: Array) -> Any:
                return function(
                    *(x[row] if own else x for x, own in zip(arrays, is_mapped, strict=True))
                )

            return map_rows(run_row, count, lanes)

        if count == 0 or any(map(_is_spread, arrays)):
            # A loop would gather the rows from their devices.
            return jax.vmap(function, tuple(0 if own else None for own in is_mapped))(*arrays)
        return scheduled_under_vmap(in_rows, max(1, lanes // count))(*arrays)

    return with_batching_rule(function, mapped)
