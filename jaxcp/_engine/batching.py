"""A function of one row over any batch: broadcast, spread over a mesh, or made by `vmap`."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import NamedSharding

from jaxcp._base.types import PyTree
from jaxcp._engine.meshes import batch_sharding, on_each_shard
from jaxcp._engine.schedule import Lanes, map_rows


def batch_shape_of(arrays: Sequence[Array], ndim: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(array.shape[:ndim] for array in arrays))


def _on_one_device(
    function: Callable[..., PyTree], ndim: int, lanes: Lanes, *arrays: Array
) -> PyTree:
    """Arrays are broadcast by index, not in memory."""
    shape = batch_shape_of(arrays, ndim)
    count = math.prod(shape)
    whole = {
        place: array.reshape(count, *array.shape[ndim:])
        for place, array in enumerate(arrays)
        if array.shape[:ndim] == shape
    }

    def run_row(row: tuple[Array, dict[int, Array]]) -> PyTree:
        index = jnp.unravel_index(row[0], [max(size, 1) for size in shape]) if ndim else ()

        def select(array: Array) -> Array:
            if 0 in array.shape[:ndim]:
                return jnp.zeros(array.shape[ndim:], array.dtype)
            return array[tuple(i if n > 1 else 0 for i, n in zip(index, array.shape, strict=False))]

        return function(*(row[1][i] if i in whole else select(x) for i, x in enumerate(arrays)))

    output = map_rows(run_row, (jnp.arange(count), whole), lanes)
    return jax.tree.map(lambda values: values.reshape(shape + values.shape[1:]), output)


def over_batch(
    function: Callable[..., PyTree],
    arrays: Sequence[Array],
    ndim: int,
    lanes: Lanes,
    sharding: NamedSharding | None,
) -> PyTree:
    """The function of each row of arrays whose first `ndim` axes broadcast.

    `vmap` only adds a batch axis, so a mapped call runs just as the same batch would.
    """
    local = functools.partial(_on_one_device, function, ndim, lanes)

    def whole(*arrays: Array) -> PyTree:
        return local(*arrays) if sharding is None else on_each_shard(local, arrays, sharding)

    batched = jax.custom_batching.custom_vmap(whole)

    @batched.def_vmap
    def with_one_more_axis(_: int, is_mapped: list[bool], *arrays: Array) -> PyTree:
        wider = [x if own else x[None] for x, own in zip(arrays, is_mapped, strict=True)]
        spread = batch_sharding(wider, batch_shape_of(wider, ndim + 1))
        output = over_batch(function, wider, ndim + 1, lanes, spread)
        return output, jax.tree.map(lambda _: True, output)

    # A batching rule has no transpose, so derivatives go round it.
    differentiable = jax.custom_jvp(lambda *arrays: batched(*arrays))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(whole, primals, tangents))
    return differentiable(*arrays)
