"""The entry to the engine: check a call, choose where it runs, and label its result."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxcp._base.tracing import under_trace
from jaxcp._engine.device import run_on_device
from jaxcp._engine.host import run_on_host
from jaxcp._engine.task import Settings, Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.labels import Labels, check_same
from jaxcp._inputs.numbers import result_dtype, rounding_of
from jaxcp._results.result import Result
from jaxcp._results.untested import warn_untested


def _batch_shape(inputs: list[Input], arguments: dict[str, Any]) -> tuple[int, ...]:
    shapes = [each.batch_shape for each in inputs]
    try:
        return np.broadcast_shapes(*shapes, *(values.shape[:-1] for values in arguments.values()))
    except ValueError:
        listed = " and ".join(f"{each.name} {each.batch_shape}" for each in inputs)
        raise ValueError(
            f"The batch shapes of {listed} do not broadcast; check axis, which names the time axis."
        ) from None


def _labels(task: Task, inputs: list[Input], batch_shape: tuple[int, ...]) -> Labels:
    names = [each.name for each in inputs]
    times = [each.labels.time for each in inputs]
    series = [each.labels.series for each in inputs]
    check_same("columns", names, series)
    if task.paired:
        check_same("index", names, times)
    time = next((each for each in times if each is not None), None)
    named = next((each for each in series if each is not None), None)
    fits = named is not None and batch_shape == (len(named),)
    return Labels(time if task.paired or len(inputs) == 1 else None, named if fits else None)


def _check_paired(inputs: list[Input]) -> None:
    first, *others = (each.length if each.lengths is None else each.lengths for each in inputs)
    if any(np.any(first != other) for other in others):
        listed = " and ".join(
            f"{i.name} has {i.length if i.lengths is None else i.lengths.tolist()}" for i in inputs
        )
        raise ValueError(f"The lengths differ: {listed} time points; pass the same ones in each.")


def _refuse_gaps(inputs: list[Input], traced: bool) -> None:
    if traced:
        raise ValueError(
            'nan_policy="raise" cannot see values under jit or vmap; use "propagate" or "omit", '
            "and read the result's status."
        )
    for each in inputs:
        if not each.values.__array_namespace__().isfinite(each.values).all():
            raise ValueError(
                f'{each.name} holds NaN, infinite or masked values, and nan_policy="raise"; '
                'use "omit" to skip them.'
            )


def _narrow(output: Any, floats: np.dtype) -> Any:
    integers = jax.dtypes.canonicalize_dtype(int)
    return jax.tree.map(lambda x: x.astype(floats if x.dtype.kind == "f" else integers), output)


def run(
    task: Task, inputs: list[Input], arguments: dict[str, Any] | None = None, /, **settings: Any
) -> Any:
    """The task's function, applied to every series of the broadcast inputs.

    `settings` are the same for every series. `arguments` have batch axes and one more, and
    reach the function as vectors of floats. An output as long as a series comes back padded.
    """
    arguments, options = arguments or {}, Settings(**settings)
    if task.paired:
        _check_paired(inputs)
    batch_shape = _batch_shape(inputs, arguments)
    labels = _labels(task, inputs, batch_shape)
    arrays = [each.values for each in inputs]
    traced = under_trace(arrays, arguments, options)
    if task.nan_policy == "raise":
        _refuse_gaps(inputs, traced)
        task = dataclasses.replace(task, nan_policy="propagate")

    call = (task, inputs, arguments, options, batch_shape)
    on_device = [array for array in arrays if isinstance(array, jax.Array)]
    epsilon = rounding_of(on_device)
    if not (traced or on_device):
        output = run_on_host(*call, epsilon)
    else:
        floats = result_dtype(on_device)
        devices = set() if traced else set().union(*(array.devices() for array in on_device))
        if [device.platform for device in devices] == ["cpu"]:
            # This is host memory already, and host threads reach every core.
            output = _narrow(run_on_host(*call, epsilon, *devices), floats)
            committed = any(array.committed for array in on_device)
            output = jax.device_put(output, devices.pop() if committed else None)
        elif traced or sum(each.length for each in inputs) < 2**15:
            output = _narrow(run_on_device(*call, epsilon), floats)
        else:
            # Counts of pairs may need 64 bits, which can be turned on only outside a trace.
            with jax.enable_x64(True):
                output = run_on_device(*call, epsilon)
            output = _narrow(output, floats)

    if not isinstance(output, Result):
        return output
    if not (traced or on_device):
        warn_untested(output)
    return dataclasses.replace(output, _labels=labels)
