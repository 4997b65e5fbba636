"""Splitting a batch by its series' counts of values, for a task that must know them in advance.

A user's function sees exactly the user's values, so it is staged for each count.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import numpy as np

from jaxcp._base.tracing import is_traced, under_trace
from jaxcp._base.types import PyTree, Values
from jaxcp._base.warnings import warn
from jaxcp._engine.bands import joined
from jaxcp._engine.task import Counts, Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import pair

_MANY_PROGRAMS = 20
_ANY_COUNT = "jaxcp.statistics.of_means and the others in that module take any lengths"


def _counts(task: Task, inputs: list[Input]) -> list[Values]:
    """For each input, how many values each of its series hands to the function."""
    if task.nan_policy != "omit":
        return [each.each_length for each in inputs]
    present = [
        each.values.__array_namespace__().isfinite(each.values).all(axis=(-1,) * each.features)
        & (np.arange(each.length) < np.asarray(each.each_length)[..., None])
        for each in inputs
    ]
    if task.paired:
        present = [functools.reduce(lambda a, b: a & b, present)] * len(inputs)
    return [each.sum(axis=-1) for each in present]


def most_counts(task: Task, inputs: list[Input]) -> list[int]:
    """For each input, as many values as any series hands on, as far as is known at once."""
    if under_trace() or any(each.lengths is not None or is_traced(each.values) for each in inputs):
        return [each.length for each in inputs]
    counts = _counts(task, pair(inputs, share_time=task.paired)[0])
    return [
        int(np.max(np.asarray(n), initial=0)) or i.length
        for n, i in zip(counts, inputs, strict=True)
    ]


def _rows_of(values: Values, index: tuple[np.ndarray, ...], trailing: int) -> Values:
    shape = np.shape(values)[: np.ndim(values) - trailing]
    own = zip(index[len(index) - len(shape) :], shape, strict=True)
    return values[tuple(i % size for i, size in own)] if shape else values


def by_count(
    function: Callable[[Counts, list[Input], dict[str, Values]], PyTree],
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Values],
) -> PyTree:
    """`function(counts, inputs, arguments)` for each group of rows with the same counts."""
    counts, exact = _counts(task, inputs), task.counts == "exact"
    if is_traced(counts):
        if exact:
            raise ValueError(
                'Under jit or vmap, nan_policy="omit" hides how many values your function would '
                f"get; call outside the trace. Or do without a count: {_ANY_COUNT}."
            )
        return function(None, inputs, arguments)
    shapes = [each.batch_shape for each in inputs] + [v.shape[:-1] for v in arguments.values()]
    shape = np.broadcast_shapes(*shapes)
    if not math.prod(shape) or not any(np.ptp(np.asarray(each)) for each in counts):
        common = zip(counts, inputs, strict=True)
        return function(
            tuple(int(np.min(np.asarray(n), initial=i.length)) for n, i in common),
            inputs,
            arguments,
        )

    table = np.stack([np.broadcast_to(each, shape).ravel() for each in counts], axis=1)
    distinct, group, sizes = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    if not exact:
        # Rows that cannot fill the lanes gain nothing by sharing, and run together.
        group = np.where(sizes[group] < task.lanes, -1, group)
    elif len(distinct) > _MANY_PROGRAMS:
        warn(f"Your function is compiled for each of {len(distinct)} lengths; {_ANY_COUNT}.")
    group = group.ravel()
    parts = np.split(np.argsort(group, kind="stable"), np.flatnonzero(np.diff(np.sort(group))) + 1)

    def run_part(rows: np.ndarray) -> PyTree:
        index = np.unravel_index(rows, shape)

        def select(each: Input) -> Input:
            lengths = None if each.lengths is None else _rows_of(each.lengths, index, 0)
            values = _rows_of(each.values, index, 1 + each.features)
            if exact and lengths is not None:
                # The program then serves this length whatever else is in the batch.
                values = values[:, : max(lengths.max(), 1)]
            return dataclasses.replace(each, values=values, lengths=lengths)

        shared = None if group[rows[0]] < 0 else tuple(table[rows[0]].tolist())
        chosen = {name: _rows_of(values, index, 1) for name, values in arguments.items()}
        return function(shared, list(map(select, inputs)), chosen)

    output = joined(list(map(run_part, parts)), parts)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), output)
