"""Running a task on traced or sharded arrays, which stay where they are."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import NamedSharding

from jaxcp._base.gradients import without_gradient
from jaxcp._base.types import PyTree, Values
from jaxcp._engine.batching import over_batch
from jaxcp._engine.meshes import batch_sharding
from jaxcp._engine.schedule import Lanes
from jaxcp._engine.task import Row, Settings, Task
from jaxcp._inputs.baselines import less_baseline
from jaxcp._inputs.input import Input

# Statistics index a few places into a series, whatever its length.
_SHORTEST = 2

# Batches of any shape, and the several passes of a transformation, share one trace of a row.
_evaluate = jax.jit(Task.evaluate, static_argnums=0)


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _run(
    task: Task, ndim: int, lanes: Lanes, sharding: NamedSharding | None, rows: Row, *shared: PyTree
) -> PyTree:
    shared = jax.tree.map(lambda leaf: jnp.asarray(leaf)[(None,) * ndim], shared)
    leaves, structure = jax.tree.flatten((rows, *shared))

    def evaluate(*leaves: jax.Array) -> PyTree:
        return _evaluate(task, *jax.tree.unflatten(structure, leaves))

    return over_batch(evaluate, leaves, ndim, lanes, sharding)


def run_on_device(
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Values],
    staged: Callable[[], Settings],
    batch_shape: tuple[int, ...],
    epsilon: float,
) -> PyTree:
    """The task's output as JAX arrays of the batch's shape, in JAX's widest float type."""
    ndim = len(batch_shape)

    def align(array: Values, trailing: int) -> jax.Array:
        return jnp.expand_dims(jnp.asarray(array), range(ndim + trailing - jnp.ndim(array)))

    def resized(values: jax.Array, size: int) -> jax.Array:
        if values.shape[ndim] >= size:
            return lax.slice_in_dim(values, 0, size, axis=ndim)
        widths = [(0, 0)] * values.ndim
        widths[ndim] = (0, size - values.shape[ndim])
        return jnp.pad(values, widths)

    def argument(name: str) -> jax.Array:
        values = align(arguments[name], 1).astype(float)
        return resized(values, sizes[0]) if name in task.along_time else values

    # Paired inputs are different quantities, and two samples are one.
    groups = [[each] for each in inputs] if task.paired else [inputs]
    lowered = [less_baseline(group, relative=task.relative) for group in groups]
    floats = [values for group, _ in lowered for values in group]
    floats = [align(v, 1 + each.features) for v, each in zip(floats, inputs, strict=True)]
    sizes = [max(each.length, _SHORTEST) for each in inputs]
    rows = Row(
        list(map(resized, floats, sizes)),
        [align(i.each_length, 0).astype(int) for i in inputs],
        {name: argument(name) for name in arguments},
        align(lowered[0][1], 1 + inputs[0].features).astype(float),
    )
    lanes = task.lanes_for(sum(math.prod(v.shape[ndim:]) for v in rows.values))
    sharding = batch_sharding(rows.values, batch_shape)
    program: Callable[..., PyTree] = functools.partial(_run, task, ndim, lanes, sharding)
    if not task.differentiable:
        program = without_gradient(program)
    return program(rows, epsilon, staged())
