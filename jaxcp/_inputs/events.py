"""From the times of an event to its positions in each series."""

import functools
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.labels import as_text
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Index, Values
from jaxcp._base.warnings import warn
from jaxcp._inputs.input import Axis, Input
from jaxcp._inputs.times import read_beside
from jaxcp._time.lookup import Side, locate
from jaxcp._time.spellings import UnclearDateError


def _of_number(name: str, time: Values, marks: np.ndarray | None, length: int, side: Side) -> int:
    """A position if it can be one, and else one of the `marks`: row numbers, or given times."""
    is_whole = isinstance(time, numbers.Real) and float(time).is_integer()
    if not is_whole and (marks is None or marks.dtype.kind != "f"):
        raise TypeError("a position is a whole number")
    if marks is None or (is_whole and 0 < time < length):
        if marks is not None and marks[int(time)] != time and time in marks:
            warn(
                f"{name}={time!r} is read as a position, and is also the label or the time of row "
                f"{np.argmax(marks == time)}; if that is meant, pass that position, or name the "
                "index."
            )
        return int(time) + (side == "right")
    if (np.diff(marks) < 0).any():
        raise TypeError("row numbers that are shuffled are no times")
    return int(np.searchsorted(marks, float(time), side))


def _position(
    name: str, time: Values, index: Index, given: np.ndarray | None, length: int, side: Side
) -> int:
    time = time.item() if isinstance(time, np.integer | np.floating | np.str_) else time
    try:
        if index is not None and (found := locate(index, time, side)) is not None:
            return found
        if given is None and index is not None and index.dtype.kind in "iuf":
            given = np.asarray(index)
        return _of_number(name, time, given, length, side)
    except UnclearDateError as error:
        raise ValueError(
            f"{name}={time!r} does not say which is the day and which the month; write the year "
            "first, as in 2024-04-03."
        ) from error
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        kind, last = ("a position", length - 1) if index is None else ("a label", index[-1])
        raise ValueError(
            f"{name}={time!r} is not a time of y; pass {kind}, such as {as_text(last)}."
        ) from error


def _by_name(name: str, times: Any, series: Input, names: list[Hashable]) -> Any:
    """Those of a dict or a Series, in the order of the batch. `names` are those of a list."""
    axes = [Axis(None, series.labels.series)] if series.labels.series is not None else None
    is_optional = axes is None and not isinstance(times, Mapping)
    if is_optional and is_instance(times.index, "pandas", "RangeIndex"):
        return list(times)
    axes = axes or list(series.batch_axes) or [Axis(None, names)]
    for place, (_, index) in enumerate(axes):
        labels = [] if index is None else list(index)
        if any(label in times for label in labels) or series.labels.series is not None:
            if absent := [label for label in labels if label not in times]:
                raise ValueError(
                    f"{name} has no time for the series {absent[0]!r}; give one for each."
                )
            found = np.fromiter((times[label] for label in labels), object)
            return found.reshape(-1, *[1] * (len(axes) - place - 1))
    if not is_optional:
        raise TypeError(f"{name} has names that the series of y have not; pass a list.")
    return list(times)


def _for_each(name: str, times: Any, series: Input, names: list[Hashable]) -> np.ndarray:
    """With the batch's axes, matched by name where both have names."""
    if isinstance(times, Mapping) or is_instance(times, "pandas", "Series"):
        times = _by_name(name, times, series, names)
    elif is_instance(times, "xarray", "DataArray") and times.ndim and series.batch_axes:
        times = times.sel({a.name: a.index for a in series.batch_axes if a.name in times.indexes})
        lacking = [axis.name for axis in series.batch_axes if axis.name not in times.dims]
        times = times.expand_dims(lacking).transpose(*(axis.name for axis in series.batch_axes))
    # As NumPy's dates, these would lose their zone.
    elif is_instance(times, "polars", "Series"):
        times = times.to_list()
    elif is_instance(times, "pyarrow", "Array", "ChunkedArray"):
        times = times.to_pylist()
    if isinstance(times, list | tuple) and all(isinstance(each, Hashable) for each in times):
        # A tuple is one label of a MultiIndex.
        is_label = isinstance(times, tuple) and getattr(series.labels.time, "nlevels", 1) > 1
        times = np.fromiter([times], object).reshape(()) if is_label else np.fromiter(times, object)
    each = np.asarray(times)
    if each.ndim > len(series.batch_shape) or any(
        size not in (1, wanted)
        for size, wanted in zip(each.shape[::-1], series.batch_shape[::-1], strict=False)
    ):
        raise ValueError(
            f"{name} has shape {each.shape}, and y holds series in shape {series.batch_shape}; "
            "pass one time, or one for each series."
        )
    return each


def positions(
    name: str,
    times: Values,
    series: Input,
    side: Side = "left",
    names: list[Hashable] | None = None,
    given: np.ndarray | None = None,
) -> Values:
    """How many values of each series come before its time, or on the "right", before that ends.

    `given` are the times that came beside one series' values.
    """
    indexes = series.labels.calendars
    if is_traced(times):
        if series.labels.time is not None:
            raise TypeError(f"A traced {name} is a position; pass y without its labels.")
        return times + (side == "right")
    each = _for_each(name, times, series, names or [])
    if series.labels.time is None and all(
        isinstance(t, numbers.Real) and t < series.length for t in each.flat
    ):
        # A bare array counts positions, though it may have a grid's dates too.
        indexes = (None,)
    if len(indexes) == 1 and series.lengths is None:
        find = functools.cache(lambda t: _position(name, t, indexes[0], given, series.length, side))
        return np.array(list(map(find, each.flat)), int).reshape(each.shape)
    lengths = np.broadcast_to(series.each_length, series.batch_shape)
    rows = zip(np.broadcast_to(each, len(lengths)), indexes * len(lengths), lengths, strict=False)
    return np.array([_position(name, t, index, None, n, side) if n else 0 for t, index, n in rows])


def check_start(at: object, starts: np.ndarray, series: Input, fewest: int) -> None:
    """Among series of unequal lengths, one that misses the event is flagged and spoils no other."""
    is_outside = (starts <= 0) | (starts >= series.each_length)
    if is_outside.any() if series.lengths is None else is_outside.all():
        index = series.labels.calendars[0]
        ends = (0, series.length - 1) if index is None or not len(index) else index[[0, -1]]
        raise ValueError(
            f"at={at!r} is not within the record, whose {series.length} values run from "
            f"{as_text(ends[0])} to {as_text(ends[1])}; pass the first time affected."
        )
    if series.lengths is None and starts.min(initial=fewest) < fewest:
        raise ValueError(
            f"at={at!r} leaves too few values before it: {starts.min()}, of {fewest} needed."
        )


def read_mask(name: str, mask: Data, series: Input, fewest: int) -> Values:
    """With time last. Where other series can be tested, one that cannot is flagged."""
    given = read_beside(name, series, mask)
    if is_traced(given.stored):
        return given.values
    stored = np.asarray(given.stored)
    if (wrong := (stored != 0) & (stored != 1)).any():
        raise ValueError(
            f"{name} holds {stored[wrong][0]:g}; pass a mask, with True at each affected time."
        )
    counts = np.asarray(given.values, float).sum(axis=-1)
    if counts.size and not counts.any():
        raise ValueError(f"{name} marks no time as affected; check the dates that it was made of.")
    if counts.size and (given.each_length - counts < fewest).all():
        raise ValueError(f"{name} leaves no baseline: at least {fewest} times must be unaffected.")
    return given.values
