"""The entry to the engine: check a call, choose where it runs, and label its result."""

import dataclasses
import functools

import jax
import numpy as np

from jaxcp._base.series import TooManyPairsError
from jaxcp._base.tracing import debugging_aside, is_traced, under_trace
from jaxcp._base.types import PyTree, Values
from jaxcp._engine.bands import in_bands
from jaxcp._engine.counts import by_count
from jaxcp._engine.device import run_on_device
from jaxcp._engine.host import run_on_host
from jaxcp._engine.task import Counts, Settings, Task
from jaxcp._inputs.blocks import grid_dates
from jaxcp._inputs.input import Input
from jaxcp._inputs.numbers import result_dtype, rounding_of
from jaxcp._inputs.pairing import pair
from jaxcp._inputs.times import TIMES
from jaxcp._results.result import Result
from jaxcp._results.untested import warn_untested


def refuse_gaps(inputs: list[Input], traced: bool) -> None:
    if traced:
        raise ValueError(
            'nan_policy="raise" cannot see values under jit or vmap; use "propagate" or "omit", '
            "and read the result's status."
        )
    for each in inputs:
        if not each.stored.__array_namespace__().isfinite(each.stored).all():
            raise ValueError(
                f'{each.name} holds NaN, infinite or masked values, and nan_policy="raise"; '
                'use "omit" to skip them.'
            )


def _narrow(output: PyTree, floats: np.dtype) -> PyTree:
    integers = jax.dtypes.canonicalize_dtype(int)
    kinds: dict[str, np.dtype | type] = {"f": floats, "b": bool}
    return jax.tree.map(lambda x: x.astype(kinds.get(x.dtype.kind, integers)), output)


def _run_padded(
    task: Task,
    options: dict[str, object],
    counts: Counts,
    inputs: list[Input],
    arguments: dict[str, Values],
) -> PyTree:
    arrays = [each.values for each in inputs]
    staged = functools.partial(Settings(**options).staged, counts)
    if task.lanes > 1 and task.nan_policy != "omit" and all(i.lengths is None for i in inputs):
        task = dataclasses.replace(task, has_one_length=True)
    traced = under_trace(arrays, arguments) or is_traced(staged())
    shapes = [each.batch_shape for each in inputs] + [v.shape[:-1] for v in arguments.values()]
    call = (task, inputs, arguments, staged, np.broadcast_shapes(*shapes), rounding_of(arrays))
    on_device = [array for array in arrays if isinstance(array, jax.Array)]
    if not (traced or on_device):
        return run_on_host(*call)
    floats = result_dtype(on_device)
    devices = set() if traced else set().union(*(array.devices() for array in on_device))
    if [device.platform for device in devices] == ["cpu"]:
        # This is host memory already, and host threads reach every core from any CPU device.
        output = _narrow(run_on_host(*call, jax.local_devices(backend="cpu")[0]), floats)
        committed = any(array.committed for array in on_device)
        return jax.device_put(output, devices.pop() if committed else None)
    try:
        return _narrow(run_on_device(*call), floats)
    except TooManyPairsError:
        if traced:
            raise
    # Only exact counts of so many pairs are worth 64 bits, which a trace cannot turn on.
    with jax.enable_x64(True):
        output = run_on_device(*call)
    return _narrow(output, floats)


def run(
    task: Task,
    inputs: list[Input],
    arguments: dict[str, Values] | None = None,
    /,
    **settings: object,
) -> PyTree:
    """The task's function, applied to every series of the broadcast inputs.

    `settings` are the same for every series. `arguments` have batch axes and one more, and
    reach the function as vectors of floats. An output as long as a series comes back padded.
    """
    arguments = arguments or {}
    if TIMES in arguments:
        task = dataclasses.replace(task, along_time=(*task.along_time, TIMES))
    # No program may depend on a grid's dates, or compile again for each grid.
    with debugging_aside(), grid_dates():
        inputs, labels = pair(inputs, share_time=task.paired)
        if task.nan_policy == "raise":
            refuse_gaps(inputs, under_trace([each.stored for each in inputs], arguments, settings))
            task = dataclasses.replace(task, nan_policy="propagate")
        padded = functools.partial(_run_padded, task, settings)
        if task.counts:
            output = in_bands(functools.partial(by_count, padded, task), inputs, arguments)
        else:
            output = in_bands(functools.partial(padded, None), inputs, arguments)
    if not isinstance(output, Result):
        return output
    if not isinstance(output.status, jax.Array):
        warn_untested(output)
    return dataclasses.replace(output, _labels=labels)
