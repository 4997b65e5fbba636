"""A batch that is spread over several devices, each of which runs its own rows."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxcp._engine.schedule import with_batching_rule
from jaxcp._inputs.input import Input


def batch_sharding(inputs: list[Input], batch_shape: tuple[int, ...]) -> NamedSharding | None:
    """How the batch axes are spread over devices, as far as can be seen."""
    for each in inputs:
        if not isinstance(each.values, jax.Array):
            continue
        traced = isinstance(each.values, jax.core.Tracer)
        sharding = jax.typeof(each.values).sharding if traced else each.values.sharding
        if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1:
            continue
        mesh, own = sharding.mesh, len(each.batch_shape)
        if AxisType.Manual in mesh.axis_types:
            continue
        spec = [None] * (len(batch_shape) - own) + [*sharding.spec, *[None] * own][:own]
        divisible = [axis for axis, size in enumerate(batch_shape) if size % mesh.size == 0]
        if traced and not any(spec) and AxisType.Explicit not in mesh.axis_types and divisible:
            # A trace shows an automatic mesh but not its use, so any even spread must do.
            spec[divisible[0]] = mesh.axis_names
        if any(spec) or AxisType.Explicit in mesh.axis_types:
            return NamedSharding(mesh, PartitionSpec(*spec))
    return None


def spec_of(array: jax.Array, batch: NamedSharding) -> PartitionSpec:
    """The batch's spec, less the axes along which the array is broadcast."""
    axes = zip(batch.spec, array.shape, strict=False)
    return PartitionSpec(*(name if size > 1 else None for name, size in axes))


def on_each_shard(
    local: Callable[..., Any], specs: list[PartitionSpec], batch: NamedSharding
) -> Callable[..., Any]:
    """A function of whole arrays with these specs, from one of a device's parts of them."""
    mesh = batch.mesh
    sharded = jax.shard_map(
        local, mesh=mesh, in_specs=tuple(specs), out_specs=batch.spec, check_vma=False
    )
    if not mesh.are_all_axes_explicit:
        return sharded

    def placed(*arrays: jax.Array) -> Any:
        shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
        return sharded(*jax.sharding.reshard(arrays, shardings))

    def mapped(count: int, is_mapped: list[bool], *arrays: jax.Array) -> Any:
        """JAX would leave the mapped axis spread inside, where no gather could cross it."""
        spread = [
            jax.typeof(x).sharding.spec[0] for x, own in zip(arrays, is_mapped, strict=True) if own
        ]
        axis = max(spread, key=bool)
        wider = [
            PartitionSpec(axis, *s) if own else s for s, own in zip(specs, is_mapped, strict=True)
        ]
        each = jax.vmap(local, tuple(0 if own else None for own in is_mapped))
        return on_each_shard(each, wider, NamedSharding(mesh, PartitionSpec(axis, *batch.spec)))(
            *arrays
        )

    return with_batching_rule(placed, mapped)
