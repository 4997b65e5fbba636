"""A batch that is spread over several devices, each of which runs its own rows."""

from collections.abc import Callable, Sequence

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxcp._base.types import PyTree


def batch_sharding(arrays: Sequence[jax.Array], shape: tuple[int, ...]) -> NamedSharding | None:
    """How the batch axes, which lead in every array, are spread as far as can be seen."""
    for array in arrays:
        traced = isinstance(array, jax.core.Tracer)
        sharding = jax.typeof(array).sharding if traced else getattr(array, "sharding", None)
        if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1:
            continue
        mesh = sharding.mesh
        if AxisType.Manual in mesh.axis_types:
            continue
        spec = [*sharding.spec, *[None] * len(shape)][: len(shape)]
        divisible = [axis for axis, size in enumerate(shape) if size % mesh.size == 0]
        if traced and not any(spec) and AxisType.Explicit not in mesh.axis_types and divisible:
            # A trace shows an automatic mesh but not its use, so any even spread must do.
            spec[divisible[0]] = mesh.axis_names
        if any(spec):
            return NamedSharding(mesh, PartitionSpec(*spec))
    return None


def on_each_shard(
    local: Callable[..., PyTree], arrays: Sequence[jax.Array], batch: NamedSharding
) -> PyTree:
    """A function of one device's parts of the arrays, applied on every device."""
    mesh = batch.mesh
    # An array is not spread along the axes in which it is broadcast.
    specs = tuple(
        PartitionSpec(
            *(name if size > 1 else None for name, size in zip(batch.spec, x.shape, strict=False))
        )
        for x in arrays
    )
    if mesh.are_all_axes_explicit:
        arrays = jax.sharding.reshard(tuple(arrays), tuple(NamedSharding(mesh, s) for s in specs))
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=batch.spec, check_vma=False)
    return sharded(*arrays)
