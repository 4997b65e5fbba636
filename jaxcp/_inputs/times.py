"""The times that a line is fitted against: those given beside the values, or else the labels'."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Values
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import Input, Ragged
from jaxcp._inputs.numbers import real_array
from jaxcp._time.spacing import GivenTimes, timeline_of


def for_each_series(series: Input, rows: list[np.ndarray]) -> np.ndarray | Ragged:
    """A number for each time, from one row for all series or a row for each."""
    if len(rows) == 1:
        return rows[0]
    return Ragged(np.concatenate(rows), np.asarray(series.lengths))


def _from_labels(series: Input) -> np.ndarray | Ragged | None:
    each = [timeline_of(index).steps for index in series.labels.calendars]
    if all(steps is None for steps in each):
        return None
    lengths = np.broadcast_to(series.each_length, len(each)) if len(each) > 1 else [0]
    rows = [
        np.arange(n, dtype=float) if s is None else s for s, n in zip(each, lengths, strict=True)
    ]
    return for_each_series(series, rows)


def _numbers(name: str, times: Values) -> Values:
    """Checked if they can be seen, and counted from the first so that no digits are lost."""
    dtype = getattr(times, "dtype", None)
    if getattr(dtype, "kind", "") in ("M", "m"):
        raise TypeError(
            f"{name} holds dates or durations; pass numbers in the unit that a slope should have, "
            "or make the dates the index of x."
        )
    if isinstance(times, jax.Array) and not is_traced(times):
        times = jax.device_get(times)
    if is_traced(times):
        return times
    values = np.asarray(
        times if getattr(dtype, "kind", "") in ("i", "u") else real_array(name, times)
    )
    return values if values.dtype.kind in "iu" else values.astype(float)


def _since_first(name: str, times: Values) -> Values:
    if not is_traced(times):
        wrong = ~np.isfinite(times)
        wrong[..., 1:] |= times[..., 1:] <= times[..., :-1]
        if wrong.any():
            raise ValueError(_disorder(name, times, np.unravel_index(wrong.argmax(), wrong.shape)))
    return (times - times[..., :1]).astype(float)


def _disorder(name: str, times: np.ndarray, place: tuple[np.intp, ...]) -> str:
    time, before = times[place], times[(*place[:-1], place[-1] - 1)]
    if not np.isfinite(time):
        problem, fix = "is missing", "fill it in, for example halfway between its neighbours"
    elif time == before:
        problem, fix = (
            f"repeats {time}",
            "move repeats a little apart, in the order they were taken",
        )
    else:
        problem, fix = f"goes back from {before} to {time}", "sort it and x by np.argsort(times)"
    row = f" of row {tuple(map(int, place[:-1]))}" if len(place) > 1 else ""
    return f"{name} {problem} at position {place[-1]}{row}, and must increase; {fix}."


def _for_unequal(series: Input, times: Any) -> Ragged:
    parts = [part for _, part in times] if is_groupby(times) else list(times)
    rows = [_numbers(f"times[{i}]", part) for i, part in enumerate(parts)]
    if [np.shape(row) for row in rows] != [(n,) for n in np.asarray(series.lengths)]:
        raise ValueError(f"times must hold a series for each of {series.name}'s, of its length.")
    rows = [_since_first(f"times[{i}]", row) for i, row in enumerate(rows)]
    return Ragged(np.concatenate(rows), np.asarray(series.lengths))


def _given(series: Input, times: Any) -> tuple[Values, np.ndarray | None]:
    """Since the first time, with time last; and as they were given, if those of one series."""
    is_nested = is_groupby(times) or (isinstance(times, list | tuple) and np.ndim(times[:1]) > 1)
    if series.lengths is not None and (is_nested or np.ptp(series.lengths)):
        return _for_unequal(series, times if is_nested else ()), None
    if is_instance(times, "xarray", "DataArray") and times.ndim > 1 and series.batch_axes:
        order = [axis.name for axis in series.batch_axes]
        order.insert(len(order) + 1 + series.axis, ...)
        times = times.transpose(*order)
    values = _numbers("times", times)
    if values.ndim == series.values.ndim > 1:
        values = values.__array_namespace__().moveaxis(values, series.axis, -1)
    if values.shape not in ((series.length,), series.values.shape):
        raise ValueError(
            f"times has shape {np.shape(times)}; give it the shape of {series.name}, or "
            f"({series.length},) for its time axis."
        )
    return _since_first("times", values), None if is_traced(values) or values.ndim > 1 else values


def timed(
    series: Input, times: Data | None, *, fits_line: bool = True
) -> tuple[Input, dict[str, Values]]:
    """The series, and the arguments that give a task its times where they are not even."""
    if times is None:
        elapsed = _from_labels(series) if fits_line else None
    else:
        elapsed, own = _given(series, times)
        labels = dataclasses.replace(series.labels, dates=GivenTimes(own))
        series = dataclasses.replace(series, labels=labels)
    return series, {"times": elapsed} if fits_line and elapsed is not None else {}
