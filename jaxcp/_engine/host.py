"""Running a task on data in host memory: in float64, in padded chunks, on every core."""

import collections
import functools
import itertools
import math
import time
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import check_result_size
from jaxcp._base.platforms import only_forms_of
from jaxcp._engine.chunks import collect, fill, float64_device
from jaxcp._engine.joining import can_join, in_one_kernel, note_refusal
from jaxcp._engine.padding import padded_length, small_length
from jaxcp._engine.programs import Program, abstract, is_kept, program_for, signature
from jaxcp._engine.schedule import (
    accelerator_lanes,
    detached,
    is_sequential,
    map_leading,
    outside_mesh,
)
from jaxcp._engine.task import Row, Settings, Task
from jaxcp._engine.threads import cpu_count
from jaxcp._inputs.input import Input

# One call on a CPU carries at most this many values, and all threads together this many.
_CHUNK_VALUES = 2**16
_VALUES_IN_FLIGHT = 2**23
# A small job that is repeated for this long is worth an optimised program after all.
_REPEATED_SECONDS = 0.5
_MOST_JOBS_TIMED = 4096

_seconds_spent: collections.Counter[Hashable] = collections.Counter()


class _Plan(NamedTuple):
    """What a job's program does. With the shapes of its other arguments, this settles it."""

    task: Task
    shapes: tuple[tuple[int, ...], ...]  # Of one padded row of each input.
    arguments: tuple[tuple[str, int], ...]  # The length of each.
    capacity: int
    lanes: int
    joined: bool

    def empty_chunk(self) -> Row:
        return Row(
            [_aligned_zeros(self.capacity, *shape) for shape in self.shapes],
            [np.zeros(self.capacity, np.int64) for _ in self.shapes],
            {name: np.zeros((self.capacity, size)) for name, size in self.arguments},
        )


def _aligned_zeros(*shape: int) -> np.ndarray:
    """XLA reads an array in place if it starts at a multiple of 64 bytes, and copies any other."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].reshape(shape)


def _plan(
    task: Task, source: Row, sizes: list[int], device: Any, total: int, quick: bool = False
) -> _Plan:
    ndim = source.lengths[0].ndim
    shapes = tuple((n, *v.shape[ndim + 1 :]) for n, v in zip(sizes, source.values, strict=True))
    arguments = tuple(
        (name, sizes[0] if name in task.along_time else values.shape[-1])
        for name, values in source.arguments.items()
    )
    row_size = sum(map(math.prod, shapes))
    if not is_sequential(device):
        wanted = 16 ** math.ceil(math.log(max(total, 1), 16))
        lanes = min(accelerator_lanes(row_size * task.width), wanted)
        return _Plan(task, shapes, arguments, lanes, lanes, False)
    # A chunk is cleared and fetched whole, which a small job would notice.
    capacity = max(1, _CHUNK_VALUES // row_size // (16 if quick else 1))
    joined = task.joinable and not quick and can_join(max(sizes))
    lanes = task.lanes if min(total, capacity) >= task.lanes and not quick else 1
    return _Plan(task, shapes, arguments, capacity - capacity % lanes, lanes, joined)


def _lower(plan: _Plan, shared: tuple[Any, ...], device: Any) -> tuple[jax.stages.Lowered, Any]:
    """The program for a chunk, and the structure, shapes and types of one row's output.

    The program packs each row's output into one vector, which is quicker to compile and fetch.
    """
    layouts = []
    leaves, structure = jax.tree.flatten((plan.empty_chunk(), np.int64(0), *shared))

    def evaluate(row: Row, *shared: Any) -> jax.Array:
        fields, output_structure = jax.tree.flatten(plan.task.evaluate(row, *shared))
        layouts.append((output_structure, [(x.shape, x.dtype) for x in fields]))
        return jnp.concatenate([x.astype(float).ravel() for x in fields])

    each_row = functools.partial(in_one_kernel, evaluate) if plan.joined else evaluate

    def run_chunk(*leaves: jax.Array) -> jax.Array:
        rows, count, *shared = jax.tree.unflatten(structure, leaves)

        def run_row(index: jax.Array) -> jax.Array:
            return each_row(jax.tree.map(lambda values: values[index], rows), *shared)

        return map_leading(run_row, plan.capacity, count, plan.lanes)

    with only_forms_of("cpu" if is_sequential(device) else "accelerator"):
        return jax.jit(run_chunk).lower(*abstract(leaves, device)), layouts[0]


def _program(plan: _Plan, shared: tuple[Any, ...], device: Any, quick: bool) -> Program:
    try:
        lower = functools.partial(_lower, plan, shared, device)
        return program_for((plan, signature(shared)), lower, device, quick=quick)
    except jax.errors.JaxRuntimeError as error:
        if not plan.joined:
            raise
        note_refusal(error)
    return _program(plan._replace(joined=False), shared, device, quick)


def _run_chunks(
    plan: _Plan, program: Program, source: Row, shared: tuple[Any, ...], workers: int
) -> list[np.ndarray]:
    """Each field of the output, with a row for each series."""
    grid, fields = source.lengths[0].shape, program.layout[1]
    total, shared_leaves = math.prod(grid), jax.tree.leaves(shared)
    ends = [0, *itertools.accumulate(math.prod(shape) for shape, _ in fields)]
    check_result_size(8 * total * ends[-1], "split the batch, or ask for less")

    # The work is handed out in whole blocks of lanes.
    lanes = plan.lanes if total >= plan.lanes and plan.task.lanes > 1 else 1

    def compute(start: int, stop: int) -> list[np.ndarray]:
        chunk, start, stop = (
            jax.tree.leaves(plan.empty_chunk()),
            start * lanes,
            min(stop * lanes, total),
        )
        index = np.unravel_index(np.arange(start, stop), grid)
        for target, values in zip(chunk, jax.tree.leaves(source), strict=True):
            fill(target, values[index])
        output = np.asarray(program(*chunk, np.int64(stop - start), *shared_leaves))
        output = output.reshape(-1, lanes, ends[-1])
        return [output[..., first:end] for first, end in itertools.pairwise(ends)]

    unit = "blocks of draws" if "block" in source.arguments else "series"
    unit = unit if lanes == 1 else f"sets of {lanes} {unit}"
    schedule = {"workers": workers, "unit": unit, "adaptive": plan.lanes == lanes}
    blocks = [((lanes, *shape), dtype) for shape, dtype in fields]
    found = collect(compute, blocks, -(-total // lanes), plan.capacity // lanes, **schedule)
    return [each.reshape(len(each) * lanes, *each.shape[2:])[:total] for each in found]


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
    device, total = device or float64_device(), math.prod(batch_shape)

    def spread(values: Any, trailing: int) -> np.ndarray:
        values = np.asarray(values)
        return np.broadcast_to(
            values, (batch_shape or (1,)) + values.shape[values.ndim - trailing :]
        )

    source = Row(
        [spread(i.values, 1 + i.features) for i in inputs],
        [spread(i.each_length, 0) for i in inputs],
        {name: spread(values, 1) for name, values in arguments.items()},
    )
    lengths = [i.length for i in inputs]
    plan = _plan(task, source, list(map(padded_length, lengths)), device, total)
    columns = max(math.prod(shape[1:]) for shape in plan.shapes)
    small = small_length(task, max(lengths), total * columns) if is_sequential(device) else None
    row_size = sum(map(math.prod, plan.shapes)) * task.width
    workers = (
        min(cpu_count(), max(2, _VALUES_IN_FLIGHT // row_size)) if is_sequential(device) else 1
    )

    with jax.enable_x64(True), outside_mesh():
        shared = (np.float64(epsilon), jax.tree.map(_as_setting, settings.staged()))
        description = plan, signature(shared)
        job, quick = (description, *lengths), False
        if small and not is_kept(description, device) and _seconds_spent[job] < _REPEATED_SECONDS:
            plan, quick = _plan(task, source, [small] * len(inputs), device, total, True), True
        program = _program(plan, shared, device, quick)
        began = time.perf_counter()
        outputs = _run_chunks(plan, program, source, shared, workers)
    if quick:
        if len(_seconds_spent) > _MOST_JOBS_TIMED:
            _seconds_spent.clear()
        _seconds_spent[job] += time.perf_counter() - began  # type: ignore[assignment]
    structure, fields = program.layout
    shaped = (x.reshape(batch_shape + f[0])[()] for x, f in zip(outputs, fields, strict=True))
    return jax.tree.unflatten(structure, shaped)
