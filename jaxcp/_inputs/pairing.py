"""Bringing a call's inputs into one batch: by name where they have names, or not at all."""

import dataclasses
from collections.abc import Hashable

import numpy as np

from jaxcp._base.labels import Labels, check_same
from jaxcp._inputs.input import Axis, Input


def _dimensions(each: Input) -> list[Hashable]:
    return [axis.name for axis in each.batch_axes if axis.name is not None]


def _in_order(each: Input, order: list[Hashable]) -> Input:
    """The input with these dimensions, of which the ones that it lacks have length one."""
    own = _dimensions(each)
    if not own or own == order:
        return each
    present = [own.index(name) for name in order if name in own]
    values = each.values.transpose(*present, *range(len(own), each.values.ndim))
    values = values[tuple(slice(None) if name in own else None for name in order)]
    axes = tuple(each.batch_axes[own.index(n)] if n in own else Axis(n) for n in order)
    return dataclasses.replace(each, values=values, batch_axes=axes)


def _align_by_name(inputs: list[Input]) -> list[Input]:
    names, order = [each.name for each in inputs], max(map(_dimensions, inputs), key=len)
    if any(set(_dimensions(each)) - set(order) for each in inputs):
        listed = " and ".join(f"{each.name} has {tuple(_dimensions(each))}" for each in inputs)
        raise ValueError(
            f"The dimensions beside time differ: {listed}. Rename those that belong together, or "
            "use jaxcp.apply_along for every combination."
        )
    inputs = [_in_order(each, order) for each in inputs]
    for axes in zip(*(reversed(each.batch_axes) for each in inputs), strict=False):
        dimension = next((axis.name for axis in axes if axis.name is not None), None)
        what = "columns or groups" if dimension is None else f"labels along dimension {dimension!r}"
        check_same(what, names, [axis.index for axis in axes])
    return inputs


def _check_lengths(inputs: list[Input]) -> None:
    first, *others = (each.each_length for each in inputs)
    if any(np.any(first != other) for other in others):
        listed = " and ".join(f"{i.name} has {np.asarray(i.each_length).tolist()}" for i in inputs)
        raise ValueError(f"The lengths differ: {listed} time points; pass the same ones in each.")


def check_same_times(inputs: list[Input], or_else: str = "") -> None:
    # Aligning comes last: it undoes a lag, and pairs each value with itself.
    fix = (
        f"{or_else}to pair by position, as a series with its own lag, pass .to_numpy(), where a "
        "table's time is axis 0; to pair different series at equal times, use .align(other) and "
        'nan_policy="omit"'
    )
    check_same("index", [each.name for each in inputs], [each.labels.time for each in inputs], fix)


def _batch_shape(inputs: list[Input]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(each.batch_shape for each in inputs))
    except ValueError:
        listed = " and ".join(f"{each.name} {each.batch_shape}" for each in inputs)
        raise ValueError(
            f"The batch shapes of {listed} do not broadcast; check axis, which names the time axis."
        ) from None


def pair(inputs: list[Input], *, share_time: bool) -> tuple[list[Input], Labels]:
    """The inputs, ready to broadcast, and the labels of their result."""
    if len(inputs) == 1:
        return inputs, inputs[0].labels
    inputs = _align_by_name(inputs)
    batch_shape, labels = _batch_shape(inputs), [each.labels for each in inputs]
    time = None
    if share_time:
        _check_lengths(inputs)
        check_same_times(inputs)
        time = next((each.time for each in labels if each.time is not None), None)
    named = (each.series for each in labels if each.series is not None)
    series = next((each for each in named if batch_shape == (len(each),)), None)
    if not share_time:
        return inputs, Labels(None, series)
    return inputs, Labels(time, series, name=labels[0].name, dates=labels[0].dates)
