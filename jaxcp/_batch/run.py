"""The entry to the input path: check a call, choose where it runs, and label its result."""

import contextlib
import contextvars
import dataclasses
import inspect
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import jax
import numpy as np

from jaxcp._batch.containers import Input
from jaxcp._batch.device import run_on_device
from jaxcp._batch.host import run_on_host
from jaxcp._batch.labels import Labels, check_same
from jaxcp._batch.numbers import result_dtype, rounding_of
from jaxcp._batch.result import Result, count_flags
from jaxcp._batch.status import EXPLANATIONS, VOIDING
from jaxcp._batch.task import Settings, Task
from jaxcp._core.options import check_choice, is_traced

NanPolicy = Literal["propagate", "omit", "raise"]


class UntestedWarning(RuntimeWarning):
    """Some series could not be tested; their `status` says why."""


_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Skip the warning. Unlike `warnings.catch_warnings`, this is safe in threads."""
    token = _quiet.set(quiet)
    try:
        yield
    finally:
        _quiet.reset(token)


def check_nan_policy(nan_policy: str) -> str:
    check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    return nan_policy


@jax.jit
def _nothing() -> jax.Array:
    return jax.numpy.zeros(0)


def under_trace(*trees: Any) -> bool:
    # Under jit every result is a tracer, even one that needs no input.
    return is_traced(trees) or is_traced(_nothing())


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


def _warn(result: Result) -> None:
    void = result.status & VOIDING
    if _quiet.get() or not void.any():
        return
    causes = (f"{n:,} {flag.name} ({EXPLANATIONS[flag]})" for flag, n in count_flags(void).items())
    # Point at the user's call, however deep in the package this is.
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("jaxcp."):
        level, frame = level + 1, frame.f_back
    message = f"{np.count_nonzero(void):,} of {void.size:,} series could not be tested: "
    warnings.warn(message + ", ".join(causes) + ".", UntestedWarning, stacklevel=level)


def _narrow(output: Any, floats: np.dtype) -> Any:
    integers = jax.dtypes.canonicalize_dtype(int)
    return jax.tree.map(lambda x: x.astype(floats if x.dtype.kind == "f" else integers), output)


def run(
    task: Task, inputs: list[Input], arguments: dict[str, Any] | None = None, /, **settings: Any
) -> Any:
    """The task's kernel, applied to every series of the broadcast inputs.

    `settings` are the same for every series. `arguments` have batch axes and one more, and
    reach the kernel as vectors of floats. An output as long as a series comes back padded.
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
        _warn(output)
    return dataclasses.replace(output, _labels=labels)
