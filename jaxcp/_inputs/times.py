"""The times that a line is fitted against: those given beside the values, or else the labels'."""

import dataclasses

import numpy as np

from jaxcp._base.extras import is_instance, is_table
from jaxcp._base.labels import Labels
from jaxcp._base.tracing import debugging_aside, is_traced
from jaxcp._base.types import Data, Values
from jaxcp._inputs.containers import dimensions, read_container
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import Axis, Input, Ragged
from jaxcp._inputs.numbers import EXACT_INTEGERS
from jaxcp._inputs.pairing import pair
from jaxcp._time.spacing import GivenTimes, timeline_of
from jaxcp._time.spellings import as_times

# The name of the argument that the engine turns into a series' clock.
TIMES = "times"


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


def _since_first(name: str, times: Values) -> Values:
    if not is_traced(times):
        times = np.asarray(times, float)
        wrong = ~np.isfinite(times)
        wrong[..., 1:] |= times[..., 1:] < times[..., :-1]
        if wrong.any():
            raise ValueError(_disorder(name, times, np.unravel_index(wrong.argmax(), wrong.shape)))
    return (times - times[..., :1]).astype(float)


def _disorder(name: str, times: np.ndarray, place: tuple[np.intp, ...]) -> str:
    time, before = times[place], times[(*place[:-1], place[-1] - 1)]
    problem, fix = f"goes back from {before} to {time}", "sort it and x by np.argsort(times)"
    if not np.isfinite(time):
        problem, fix = "is missing", "fill it in, for example halfway between its neighbours"
    row = f" of row {tuple(map(int, place[:-1]))}" if len(place) > 1 else ""
    return f"{name} {problem} at position {place[-1]}{row}; {fix}."


def read_beside(name: str, series: Input, given: Values) -> Input:
    """A number for each time, in the layout of the series, and paired with them by name."""
    others = set(getattr(given, "dims", ())) - {each.name for each in series.batch_axes}
    axis = given.dims.index(others.pop()) if len(others) == 1 else series.axis
    names = [getattr(each, "name", None) for each in given] if isinstance(given, list) else []
    has_axis = is_table(given) or (dimensions(given) > 1 and not is_groupby(given))
    found = read_container(name, given, axis if has_axis and set(names) <= {None} else None)
    if series.labels.series is not None and set(names) == set(series.labels.series):
        found = dataclasses.replace(found, batch_axes=(Axis(None, names),))
    indexes = [each.labels.time for each in (series, found)]
    if all(is_instance(index, "pandas", "Index") for index in indexes):
        is_timed = [as_times(name, index) is not None for index in indexes]
        # Row numbers say nothing against dates.
        found = dataclasses.replace(found, labels=Labels()) if is_timed[0] > is_timed[1] else found
    if found.length == series.length:
        found = pair([series, found], share_time=True)[0][1]
        if np.broadcast_shapes(found.batch_shape, series.batch_shape) == series.batch_shape:
            return found
    raise ValueError(
        f"{name} has shape {found.values.shape} with time last; give it the shape of "
        f"{series.name}, or ({series.length},) for its time axis."
    )


def _as_numbers(times: Values) -> Values:
    dtype = getattr(times, "dtype", None)
    if getattr(dtype, "kind", "") in ("M", "m"):
        raise TypeError(
            "times holds dates or durations; pass numbers in the unit that a slope should have, "
            "or make the dates the index of x."
        )
    if isinstance(dtype, np.dtype) and dtype == np.int64 and not is_traced(times):
        # Nanoseconds since 1970 have more digits than a float, but their differences hardly.
        is_large = np.asarray(times).max(initial=0) > EXACT_INTEGERS
        return (times - times.min()).astype(float) if is_large else times
    return times


def _given(series: Input, times: Data) -> tuple[Values, np.ndarray | None]:
    """Since the first time, with time last; and as they were given, if those of one series."""
    with debugging_aside():
        given = read_beside("times", series, _as_numbers(times))
    values = given.values if is_traced(given.stored) else np.asarray(given.stored)
    if given.lengths is None:
        own = None if is_traced(values) or values.ndim > 1 else values.astype(float)
        return _since_first("times", values), own
    if isinstance(given.values, Ragged):
        values = np.split(values, given.lengths.cumsum()[:-1])
    parts = enumerate(zip(values, given.lengths, strict=True))
    rows = [_since_first(f"times[{i}]", row[:length]) for i, (row, length) in parts]
    return Ragged(np.concatenate(rows), given.lengths), None


def may_repeat(times: Values) -> bool:
    """Whether two values might share a time, as far as can be told before a program runs."""
    return not isinstance(times, np.ndarray) or bool((np.diff(times) == 0).any())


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
    if elapsed is None or not fits_line:
        return series, {}
    if isinstance(elapsed, np.ndarray) and elapsed[..., 1:].size and not elapsed.any():
        raise ValueError(f"All values of {series.name} have one time, so no line can be fitted.")
    return series, {TIMES: elapsed}
