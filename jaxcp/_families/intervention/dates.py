"""From the time of an event to its position in each series."""

import numbers
from collections.abc import Hashable, Mapping

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.labels import as_text
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Index, Values
from jaxcp._inputs.input import Input
from jaxcp._time.order import as_times


def _search(index: "Index | np.ndarray", at: Values) -> int:
    """How many labels come before `at`."""
    is_number = isinstance(at, int | float)
    if isinstance(at, str) and index.dtype.kind == "O" and at in (labels := list(index)):
        return labels.index(at)
    if isinstance(at, tuple) and not isinstance(index, np.ndarray):
        return index.get_slice_bound(at, "left")
    times = index if isinstance(index, np.ndarray) else as_times("y", index)
    has_intervals = is_instance(index[0], "pandas", "Interval")
    if times is None or (has_intervals and (is_number or is_instance(at, "pandas", "Interval"))):
        return at if is_number else list(index).index(at)
    if times.dtype.kind in "iuf":
        return int(np.searchsorted(times, float(at)))
    if is_number and not is_instance(times, "pandas", "MultiIndex"):
        raise TypeError("a number is no date")
    if isinstance(times, np.ndarray):
        return int(np.searchsorted(times, np.datetime64(at)))
    pandas = require("pandas", "labelled")
    if times.inferred_type in ("date", "datetime", "datetime64") and times.nlevels == 1:
        times = pandas.DatetimeIndex(times)
        at = at.start_time if isinstance(at, pandas.Period) else pandas.Timestamp(at)
        if at.tz is None and times.tz is not None:
            times = times.tz_localize(None)
        return int(np.append(times >= at, True).argmax())
    return int(times.get_slice_bound(at, "left"))


def _position(index: "Index | np.ndarray | None", at: Values, length: int, fewest: int) -> int:
    at = at.item() if isinstance(at, np.integer | np.floating | np.str_) else at
    first, last = (0, length - 1) if index is None else (as_text(index[i]) for i in (0, -1))
    try:
        found = at if index is None else _search(index, at)
        if np.asarray(found).dtype.kind not in "iuf" or found != int(found):
            raise TypeError("a position is a whole number")
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        kind = "a position" if index is None else "a label"
        raise ValueError(f"at={at!r} is not a time of y; pass {kind}, such as {last}.") from error
    if not 0 < found < length:
        raise ValueError(
            f"at={at!r} is not within the record, whose {length} values run from {first} to "
            f"{last}; pass the first time that the event affected."
        )
    if found < fewest:
        raise ValueError(f"at={at!r} leaves too few values before it: {found}, of {fewest} needed.")
    return int(found)


def _for_each(series: Input, at: Values) -> np.ndarray:
    """`at` with the batch's axes, matched by name where both have names."""
    if isinstance(at, Mapping) or is_instance(at, "pandas", "Series"):
        names = series.labels.series
        if names is None and isinstance(at, Mapping):
            raise TypeError("at has names, and the series of y have none; pass a list.")
        if absent := [name for name in (() if names is None else names) if name not in at]:
            raise ValueError(f"at has no time for the series {absent[0]!r}; give one for each.")
        at = list(at) if names is None else [at[name] for name in names]
    elif is_instance(at, "xarray", "DataArray") and at.ndim and series.batch_axes:
        at = at.sel({a.name: a.index for a in series.batch_axes if a.name in at.indexes})
        lacking = [axis.name for axis in series.batch_axes if axis.name not in at.dims]
        at = at.expand_dims(lacking).transpose(*(axis.name for axis in series.batch_axes))
    if isinstance(at, list | tuple) and all(isinstance(each, Hashable) for each in at):
        # A tuple is one label of a MultiIndex.
        is_label = isinstance(at, tuple) and getattr(series.labels.time, "nlevels", 1) > 1
        return np.fromiter([at], object).reshape(()) if is_label else np.fromiter(at, object)
    return np.asarray(at)


def positions(series: Input, at: Values, fewest: int) -> Values:
    """Of the first value at or after `at`, with at least `fewest` before it."""
    indexes = series.labels.calendars
    if is_traced(at):
        if series.labels.time is not None:
            raise TypeError("A traced at is a position; pass y without its labels.")
        return at
    each = _for_each(series, at)
    if series.labels.time is None and all(
        isinstance(t, numbers.Real) and t < series.length for t in each.flat
    ):
        # A bare array counts positions, though it may have a grid's dates too.
        indexes = (None,)
    if np.ndim(each) > len(series.batch_shape) or any(
        size not in (1, wanted)
        for size, wanted in zip(each.shape[::-1], series.batch_shape[::-1], strict=False)
    ):
        raise ValueError(
            f"at has shape {each.shape}, and y holds series in shape {series.batch_shape}; pass "
            "one time, or one for each series."
        )
    if len(indexes) == 1 and series.lengths is None:
        found = {t: _position(indexes[0], t, series.length, fewest) for t in set(each.flat)}
        return np.reshape([found[t] for t in each.flat], each.shape)
    lengths = np.broadcast_to(series.each_length, series.batch_shape)
    rows = zip(indexes * len(lengths), np.broadcast_to(each, len(lengths)), lengths, strict=False)
    # Among series of unequal lengths, one that is too short is flagged, and spoils no other.
    return np.array([_position(*row, 0) if row[2] else 0 for row in rows])
