"""Running a task on data in host memory: in float64, in padded chunks, on every core."""

import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import check_result_size
from jaxcp._engine.joining import can_join, in_one_kernel
from jaxcp._engine.schedule import (
    accelerator_lanes,
    default_device,
    detached,
    is_sequential,
    map_leading,
    outside_mesh,
)
from jaxcp._engine.task import Row, Settings, Task
from jaxcp._engine.threads import cpu_count, drive
from jaxcp._inputs.input import Input

# One call on a CPU carries at most this many values, and all threads together this many.
_CHUNK_VALUES = 2**16
_VALUES_IN_FLIGHT = 2**23

_compiling = threading.Lock()


def padded_length(length: int) -> int:
    """The next of four sizes in each doubling, so that similar lengths share a program."""
    step = max(32, 2 ** ((length - 1).bit_length() - 3))
    return -(-length // step) * step


# A program takes some hundreds of memory maps, and Linux allows a process 65,530.
@functools.lru_cache(maxsize=48)
def _compile(task: Task, lanes: int, structure: Any, shapes: tuple[Any, ...], device: Any) -> Any:
    """The program for a chunk, and the shapes of one row's output.

    The program packs each row's output into one vector, which is quicker to compile and fetch.
    """
    layout = []

    def evaluate(row: Row, *shared: Any) -> jax.Array:
        output = task.evaluate(row, *shared)
        layout.append(jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), output))
        return jnp.concatenate([x.astype(float).ravel() for x in jax.tree.leaves(output)])

    def compiled(each_row: Callable[..., jax.Array]) -> Any:
        def run_chunk(rows: Row, count: jax.Array, *shared: Any) -> Any:
            def run_row(index: jax.Array) -> jax.Array:
                return each_row(jax.tree.map(lambda values: values[index], rows), *shared)

            return map_leading(run_row, len(rows.lengths[0]), count, lanes)

        return jax.jit(run_chunk).lower(*structure.unflatten(leaves)).compile(), layout[0]

    sharding = jax.sharding.make_single_device_sharding(device)
    leaves = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]
    if task.joinable and is_sequential(device) and can_join():
        # On another processor XLA may hand a step to a library, and then refuse to join it.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return compiled(functools.partial(in_one_kernel, evaluate))
    return compiled(evaluate)


def _aligned_zeros(*shape: int) -> np.ndarray:
    """XLA reads an array in place if it starts at a multiple of 64 bytes, and copies any other."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].reshape(shape)


def _as_setting(leaf: Any) -> Any:
    return detached(leaf) if isinstance(leaf, jax.Array | np.ndarray) else np.float64(leaf)


def run_on_host(
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Any],
    settings: Settings,
    batch_shape: tuple[int, ...],
    epsilon: float,
    device: Any = None,
) -> Any:
    """The task's output as NumPy arrays of the batch's shape."""
    device = device or default_device()
    total, grid = math.prod(batch_shape), batch_shape or (1,)
    shapes = [
        (padded_length(i.length), *i.values.shape[i.values.ndim - i.features :]) for i in inputs
    ]
    row_size = sum(map(math.prod, shapes))
    if is_sequential(device):
        capacity, lanes = max(1, _CHUNK_VALUES // row_size), 1
        workers = min(cpu_count(), max(2, _VALUES_IN_FLIGHT // (row_size * task.width)))
    else:
        wanted = 16 ** math.ceil(math.log(max(total, 1), 16))
        capacity = lanes = min(accelerator_lanes(row_size * task.width), wanted)
        workers = 1

    def spread(values: Any, trailing: int) -> np.ndarray:
        values = np.asarray(values)
        return np.broadcast_to(values, grid + values.shape[values.ndim - trailing :])

    source = Row(
        [spread(i.values, 1 + i.features) for i in inputs],
        [spread(i.each_length, 0) for i in inputs],
        {name: spread(values, 1) for name, values in arguments.items()},
    )

    def empty_chunk() -> Row:
        return Row(
            [_aligned_zeros(capacity, *shape) for shape in shapes],
            [np.zeros(capacity, np.int64) for _ in inputs],
            {name: np.zeros((capacity, v.shape[-1])) for name, v in source.arguments.items()},
        )

    def work(start: int, stop: int) -> None:
        chunk, index = empty_chunk(), np.unravel_index(np.arange(start, stop), grid)
        for target, values in zip(jax.tree.leaves(chunk), jax.tree.leaves(source), strict=True):
            rows = values[index]
            target[tuple(map(slice, rows.shape))] = rows
        output = np.asarray(program(chunk, np.int64(stop - start), *shared))
        for target, (first, end) in zip(outputs, itertools.pairwise(ends), strict=True):
            target[start:stop] = output[: stop - start, first:end]

    with jax.enable_x64(True), outside_mesh():
        shared = (np.float64(epsilon), jax.tree.map(_as_setting, settings.staged()))
        leaves, structure = jax.tree.flatten((empty_chunk(), np.int64(0), *shared))
        with _compiling:
            signature = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            program, layout = _compile(task, lanes, structure, signature, device)
        fields, output_structure = jax.tree.flatten(layout)
        ends = [0, *itertools.accumulate(field.size for field in fields)]
        check_result_size(8 * total * ends[-1], "split the batch, or ask for less")
        outputs = [np.empty((total, field.size), field.dtype) for field in fields]
        unit = "blocks of draws" if "block" in arguments else "series"
        drive(work, total, capacity, workers=workers, unit=unit, adaptive=lanes == 1)
    shaped = (x.reshape(batch_shape + f.shape)[()] for x, f in zip(outputs, fields, strict=True))
    return jax.tree.unflatten(output_structure, shaped)
