"""Running a task on traced or sharded arrays, which stay where they are."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import NamedSharding, PartitionSpec

from jaxcp._base.gradients import without_gradient
from jaxcp._engine.meshes import batch_sharding, on_each_shard, spec_of
from jaxcp._engine.schedule import accelerator_lanes, map_rows, scheduled_under_vmap
from jaxcp._engine.task import Row, Settings, Task
from jaxcp._inputs.baselines import less_baseline
from jaxcp._inputs.input import Input

# Statistics index a few places into a series, whatever its length.
_SHORTEST = 2

# Batches of any shape, and the several passes of a transformation, share one trace of a row.
_evaluate = jax.jit(Task.evaluate, static_argnums=0)


def _run_local(task: Task, ndim: int, rows: Row, epsilon: Any, settings: Settings) -> Any:
    """Every array has `ndim` batch axes. They are broadcast by index, not in memory."""
    shape = jnp.broadcast_shapes(*(array.shape[:ndim] for array in jax.tree.leaves(rows)))

    def run_row(row: jax.Array) -> Any:
        index = jnp.unravel_index(row, [max(size, 1) for size in shape]) if ndim else ()

        def select(array: jax.Array) -> jax.Array:
            if 0 in array.shape[:ndim]:
                return jnp.zeros(array.shape[ndim:], array.dtype)
            return array[tuple(i if n > 1 else 0 for i, n in zip(index, array.shape, strict=False))]

        return _evaluate(task, jax.tree.map(select, rows), epsilon, settings)

    row_size = sum(math.prod(values.shape[ndim:]) for values in rows.values)
    output = map_rows(run_row, math.prod(shape), accelerator_lanes(row_size * task.width))
    return jax.tree.map(lambda values: values.reshape(shape + values.shape[1:]), output)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _run(
    task: Task, ndim: int, sharding: NamedSharding | None, rows: Row, epsilon: Any, settings: Any
) -> Any:
    leaves, structure = jax.tree.flatten((rows, epsilon, settings))
    lanes = accelerator_lanes(max(sum(values.size for values in rows.values), 1) * task.width)
    local = scheduled_under_vmap(
        lambda *each: _run_local(task, ndim, *jax.tree.unflatten(structure, each)), lanes
    )
    if sharding is None:
        return local(*leaves)
    specs = [spec_of(array, sharding) for array in jax.tree.leaves(rows)]
    specs += [PartitionSpec()] * (len(leaves) - len(specs))
    return on_each_shard(local, specs, sharding)(*leaves)


def run_on_device(
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Any],
    settings: Settings,
    batch_shape: tuple[int, ...],
    epsilon: float,
) -> Any:
    """The task's output as JAX arrays of the batch's shape, in JAX's widest float type."""
    ndim = len(batch_shape)

    def align(array: Any, trailing: int) -> jax.Array:
        return jnp.expand_dims(jnp.asarray(array), range(ndim + trailing - jnp.ndim(array)))

    def pad(values: jax.Array, each: Input) -> jax.Array:
        widths = [(0, 0)] * values.ndim
        widths[ndim] = (0, _SHORTEST - each.length)
        return jnp.pad(values, widths) if each.length < _SHORTEST else values

    # Paired inputs are different quantities, and two samples are one.
    groups = [[each] for each in inputs] if task.paired else [inputs]
    lowered = [less_baseline(group, relative=task.relative) for group in groups]
    floats = [values for group, _ in lowered for values in group]
    rows = Row(
        [pad(align(v, 1 + each.features), each) for v, each in zip(floats, inputs, strict=True)],
        [align(i.each_length, 0).astype(int) for i in inputs],
        {name: align(values, 1).astype(float) for name, values in arguments.items()},
        align(lowered[0][1], 1 + inputs[0].features).astype(float),
    )
    program: Callable[..., Any] = functools.partial(
        _run, task, ndim, batch_sharding(inputs, batch_shape)
    )
    if not task.differentiable:
        program = without_gradient(program)
    return program(rows, epsilon, settings.staged())
