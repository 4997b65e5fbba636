"""Running a task on data in host memory: in float64, in padded chunks, on every core."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import check_result_size
from jaxcp._base.joining import can_join, note_refusal
from jaxcp._base.platforms import Forms, only_forms_of
from jaxcp._base.types import Device, PyTree, Values
from jaxcp._engine.chunks import collect, fill
from jaxcp._engine.padding import padded_length, small_length
from jaxcp._engine.placement import device_for, feeders, is_sequential
from jaxcp._engine.programs import Build, Program, abstract, program_for, signature, stays_quick
from jaxcp._engine.schedule import (
    detached,
    map_leading,
    outside_mesh,
)
from jaxcp._engine.task import Row, Settings, Task
from jaxcp._inputs.input import Input

# One call on a CPU carries at most this many values, and all threads together this many.
_CHUNK_VALUES = 2**17
_VALUES_IN_FLIGHT = 2**23
# It returns at most about this many, unless one block of rows has more.
_RETURNED_VALUES = 2**21
# A small job whose repeats add up to this many padded values is worth an optimised program.
_REPEATED_VALUES = 2**17


class _Plan(NamedTuple):
    """What a job's program does. With the shapes of its other arguments, this settles it."""

    task: Task
    shapes: tuple[tuple[int, ...], ...]  # Of one padded row of each input.
    arguments: tuple[tuple[str, int], ...]  # The length of each.
    capacity: int
    lanes: int
    forms: Forms
    build: Build = "default"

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
    lanes = task.lanes_for(row_size)
    if not is_sequential(device):
        capacity = min(lanes.accelerator, 16 ** math.ceil(math.log(max(total, 1), 16)))
        return _Plan(task, shapes, arguments, capacity, capacity, "accelerator")
    # A block that is mostly empty takes longer than its rows would alone.
    is_filled = 4 * total >= lanes.cpu and (total > 1 or task.counts != "exact")
    block = lanes.cpu if is_filled and not quick else 1
    # A chunk is cleared and fetched whole, which a small job would notice. So are stages' states.
    capacity = max(1, _CHUNK_VALUES // row_size // (32 if quick else 16 if task.stages else 1))
    # A power of two, so that similar sizes share a program.
    capacity = max(block, min(capacity, _RETURNED_VALUES >> task.returns.bit_length()))
    forms: Forms = "cpu" if block == 1 else "joined block" if can_join() else "block"
    build: Build = "large" if task.is_large else "default" if block == 1 else "block"
    build = "quick" if quick else build
    return _Plan(task, shapes, arguments, capacity - capacity % block, block, forms, build)


class _Layout(NamedTuple):
    """How one row's output is packed into a vector, which is quicker to compile and fetch."""

    structure: jax.tree_util.PyTreeDef
    fields: tuple[tuple[tuple[int, ...], np.dtype], ...]  # The shape and type of each.

    @property
    def ends(self) -> list[int]:
        return [0, *itertools.accumulate(math.prod(shape) for shape, _ in self.fields)]

    def split(self, packed: Values) -> list[Values]:
        return [packed[..., start:stop] for start, stop in itertools.pairwise(self.ends)]

    def unpack(self, packed: Values) -> PyTree:
        parts = zip(self.split(packed), self.fields, strict=True)
        return self.structure.unflatten(x.reshape(shape).astype(kind) for x, (shape, kind) in parts)


def _lower(
    plan: _Plan, shared: PyTree, states: tuple[_Layout, ...], device: Device
) -> tuple[jax.stages.Lowered, _Layout]:
    """The program for a chunk. A later stage takes the packed states too."""
    layouts = []
    packed = [jax.ShapeDtypeStruct((plan.capacity, each.ends[-1]), float) for each in states]
    leaves, structure = jax.tree.flatten((plan.empty_chunk(), packed, np.int64(0), shared))

    def evaluate(row: Row, packed: list[jax.Array], shared: PyTree) -> jax.Array:
        output = plan.task.evaluate_step(row, *shared, *map(_Layout.unpack, states, packed))
        fields, output_structure = jax.tree.flatten(output)
        layouts.append(_Layout(output_structure, tuple((x.shape, x.dtype) for x in fields)))
        return jnp.concatenate([x.astype(float).ravel() for x in fields])

    def run_chunk(*leaves: jax.Array) -> jax.Array:
        *rows, count, shared = jax.tree.unflatten(structure, leaves)

        def run_row(index: jax.Array) -> jax.Array:
            row, states = jax.tree.map(lambda values: values[index], rows)
            if plan.task.has_one_length:
                row = row._replace(lengths=[each[0] for each in rows[0].lengths])
            return evaluate(row, states, shared)

        return map_leading(run_row, plan.capacity, count, plan.lanes)

    with only_forms_of(plan.forms):
        return jax.jit(run_chunk).lower(*abstract(leaves, device)), layouts[0]


def _program(plan: _Plan, shared: PyTree, states: tuple[_Layout, ...], device: Device) -> Program:
    try:
        lower = functools.partial(_lower, plan, shared, states, device)
        return program_for((plan, signature(shared), states), lower, device, plan.build)
    except jax.errors.JaxRuntimeError as error:
        if plan.forms != "joined block":
            raise
        note_refusal(error)
    return _program(plan._replace(forms="block"), shared, states, device)


class _Job:
    """A program for each step of a task. One that a series may not need waits until one does."""

    def __init__(self, plan: _Plan, shared: PyTree, device: Device) -> None:
        self.plan, self.device = plan, device
        self.steps = _steps(plan, *shared)
        self.programs = {0: _program(*self.steps[0][:2], (), device)}
        self.layout: _Layout = self.program(len(self.steps) - 1).layout

    def program(self, step: int) -> Program:
        if step not in self.programs:
            states = (self.programs[0].layout,)
            self.programs[step] = _program(*self.steps[step][:2], states, self.device)
        return self.programs[step]

    def __call__(self, source: Row, rows: np.ndarray) -> np.ndarray:
        """The packed outputs for these rows of the source."""
        shape = source.lengths[0].shape
        # A slice spares a copy, which would keep an accelerator waiting.
        index = slice(rows[0], rows[-1] + 1) if len(shape) == 1 else np.unravel_index(rows, shape)
        packed: list[jax.Array] = []
        for step, (plan, shared, is_needed) in enumerate(self.steps):
            if is_needed and not is_needed(self.states(packed[0], len(rows))).any():
                continue
            program = self.program(step)
            chunk = jax.tree.leaves(plan.empty_chunk())
            given = jax.tree.leaves(source.with_only(dict(plan.arguments)))
            for target, values in zip(chunk, given, strict=True):
                fill(target, values[index])
            packed = [program(*chunk, *packed, np.int64(len(rows)), *jax.tree.leaves(shared))]
        return np.asarray(packed[0])

    def states(self, packed: jax.Array, count: int) -> PyTree:
        layout = self.programs[0].layout
        return layout.structure.unflatten(layout.split(np.asarray(packed)[:count]))


def _steps(plan: _Plan, epsilon: np.float64, settings: Settings) -> list[tuple[_Plan, PyTree, Any]]:
    """For each, its plan, the arguments that its rows share, and its `is_needed`."""
    sizes, steps = dict(plan.arguments), []
    for task, own, names, is_needed in plan.task.steps(settings, list(sizes)):
        arguments = tuple((name, sizes[name]) for name in names)
        steps.append((plan._replace(task=task, arguments=arguments), (epsilon, own), is_needed))
    return steps


def _run_chunks(job: _Job, source: Row, workers: int) -> list[np.ndarray]:
    """Each field of the output, with a row for each series."""
    plan, layout = job.plan, job.layout
    total, width = source.lengths[0].size, layout.ends[-1]
    check_result_size(8 * total * width, "split the batch, or ask for less")

    def compute(start: int, stop: int) -> list[np.ndarray]:
        return layout.split(job(source, np.arange(start, stop)))

    schedule = {"workers": workers, "unit": plan.task.unit, "lanes": plan.lanes}
    return collect(compute, layout.fields, total, plan.capacity, **schedule)


def _as_setting(leaf: Any) -> Any:
    return detached(leaf) if isinstance(leaf, jax.Array | np.ndarray) else np.float64(leaf)


def run_on_host(
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Any],
    staged: Callable[[], Settings],
    batch_shape: tuple[int, ...],
    epsilon: float,
    device: Any = None,
) -> Any:
    """The task's output as NumPy arrays of the batch's shape."""
    total = math.prod(batch_shape)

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
    device = device or device_for(sum(values.size for values in source.values) * task.width)
    plan = _plan(task, source, list(map(padded_length, lengths)), device, total)
    columns = max(math.prod(shape[1:]) for shape in plan.shapes)
    small = small_length(task, max(lengths), total * columns) if is_sequential(device) else None
    row_size = sum(map(math.prod, plan.shapes)) * task.width
    workers = min(feeders(device), max(2, _VALUES_IN_FLIGHT // row_size))

    with jax.enable_x64(True), outside_mesh():
        shared = (np.float64(epsilon), jax.tree.map(_as_setting, staged()))
        if small:
            first, own, _ = _steps(plan, *shared)[0]
            quick = _plan(task, source, [small] * len(inputs), device, total, quick=True)
            share = total * sum(map(math.prod, quick.shapes)) * task.width / _REPEATED_VALUES
            if stays_quick((first, signature(own), ()), device, plan.build, share):
                plan = quick
        job = _Job(plan, shared, device)
        outputs = _run_chunks(job, source, workers)
    fields = zip(outputs, job.layout.fields, strict=True)
    return job.layout.structure.unflatten(x.reshape(batch_shape + f[0])[()] for x, f in fields)
