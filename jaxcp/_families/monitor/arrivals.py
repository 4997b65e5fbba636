"""Reading what comes after the history, and lining it up with a monitor's series.

`containers.read` does the reading. This only tells it where time is, which one piece of a stream
need not show.
"""

from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np

from jaxcp._base.extras import is_instance, is_table, require
from jaxcp._base.types import Frame, Index, Values
from jaxcp._families.monitor.clock import Clock
from jaxcp._families.monitor.dates import later_dates_of, pooled
from jaxcp._families.monitor.matching import goes_by_position, in_order, names_in, places_among
from jaxcp._inputs.containers import read
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import EmptyError, Input, TimedSeries
from jaxcp._inputs.numbers import real_array


class Arrivals(NamedTuple):
    values: Values  # The batch's shape, then time.
    lengths: Values
    dates: Index  # Of all the series.
    places: Values = None  # Where series have dates of their own, each value's among those.


def _rank(data: Any) -> int:
    """How many axes a container has, with time among them if it is there."""
    if is_table(data) or is_groupby(data):
        return 2
    if isinstance(data, list | tuple):
        return 1 + (_rank(data[0]) if data else 0)
    return getattr(data, "ndim", int(isinstance(data, Sized | TimedSeries)))


def _table_axis(table: Frame, clock: Clock) -> int:
    """Time runs across the dates, or else away from the names, or else as in the history."""
    is_dated = [
        axis.dtype.kind in "mM" or is_instance(axis, "pandas", "PeriodIndex") for axis in table.axes
    ]
    if is_dated[0] != is_dated[1] and not is_instance(clock.names, "pandas", "DatetimeIndex"):
        return is_dated.index(True)
    if clock.names is not None and clock.axis == -1:
        known = set(clock.names)
        if known.isdisjoint(table.index) and not known.isdisjoint(table.columns):
            return 0
    return clock.axis if clock.axes or table.shape[1] > 1 else 0


def time_axis(data: Any, clock: Clock) -> int | None:
    """The `axis` to read data with: None where the container shows it."""
    if is_instance(data, "pandas", "DataFrame"):
        return _table_axis(data, clock)
    if is_table(data) or is_groupby(data) or _rank(data) < 2:
        return None
    if dims := getattr(data, "dims", None) or getattr(data, "dimensions", None):
        others = [dim for dim in dims if dim not in {axis.name for axis in clock.axes}]
        if len(others) == 1:
            return list(dims).index(others[0])
        return None if "time" in dims else clock.axis
    is_labelled = isinstance(data, list | tuple) and any(
        isinstance(each, TimedSeries) or is_instance(each, "pandas", "Series") for each in data
    )
    return None if is_labelled else clock.axis


def _step_of_a_grid(step: Any, clock: Clock) -> tuple[Any, int]:
    scalars = {name: each for name, each in step.coords.items() if not each.ndim}
    dated = [name for name, each in scalars.items() if name == "time" or each.dtype.kind in "MO"]
    dimension = clock.dimension if clock.dimension in scalars else next(iter(dated), "time")
    return step.expand_dims(dimension), 0


def _as_block(new: Any, clock: Clock, ndim: int) -> tuple[Any, int | None]:
    """The data with a time axis, which one step may lack, and the `axis` to read them with."""
    if isinstance(new, dict) and clock.names is not None:
        return require("pandas", "labelled").DataFrame([new]), 0
    if _rank(new) != ndim or is_table(new) or is_groupby(new):
        return new, time_axis(new, clock)
    if is_instance(new, "pandas", "Series"):
        is_column = clock.names is not None and list(clock.names) == [new.name]
        return new.to_frame() if is_column else new.to_frame().T, 0
    if is_instance(new, "xarray", "DataArray"):
        return _step_of_a_grid(new, clock)
    if isinstance(new, list | tuple):
        return [new] if new else new, 0
    return real_array("new", new)[..., None], -1


def _with_dates(given: Input, clock: Clock) -> Arrivals:
    """On a grid of dates a series has missed those that it lacks. Off one, it keeps to its own."""
    indexes = [later_dates_of("new", index, clock.last) for index in given.labels.calendars]
    values = given.values if given.lengths is None else np.asarray(given.values)
    if len(indexes) == 1 or all(index is None for index in indexes):
        return Arrivals(values, given.each_length, indexes[0])
    dates, places, is_grid = pooled(indexes)
    if ((is_held := places >= 0).sum(axis=1) != given.lengths).any():
        raise ValueError("Some series of new have dates and others none; give all or none.")
    if not is_grid or clock.has_own_dates:
        return Arrivals(values, given.lengths, dates, places)
    spread = np.full((len(values), len(dates)), np.nan, np.result_type(values, np.float32))
    spread[is_held.nonzero()[0], places[is_held]] = values[is_held]
    return Arrivals(spread, len(dates), dates)


def _by_name(arrivals: Arrivals, rows: np.ndarray, clock: Clock) -> Arrivals:
    """In these rows of the monitor. A long table need not name every series."""
    values, lengths, dates, places = arrivals
    source = np.full(len(clock.names), -1)
    source[rows] = range(len(rows))
    is_shared = not (dates is None or places is not None or clock.has_own_dates)
    lengths = np.append(np.broadcast_to(lengths, len(rows)), len(dates) if is_shared else 0)
    values = np.where(source[:, None] < 0, np.float32(np.nan), np.asarray(values)[source])
    return Arrivals(values, lengths[source], dates, None if places is None else places[source])


def read_arrivals(new: Any, clock: Clock, shape: tuple[int, ...]) -> Arrivals | None:
    """None if there are no new values."""
    try:
        given = read("new", *_as_block(new, clock, len(shape)))
    except EmptyError:
        return None
    if not np.any(given.each_length):
        return None
    arrivals = _with_dates(given, clock)
    if clock.names is not None:
        is_long = is_groupby(new)
        names = given.batch_axes[0].index if is_long else names_in(new, clock.names)
        if names is not None and not goes_by_position(clock.names, names, "new"):
            rows = places_among(clock.names, names, "new", complete=not is_long)
            return _by_name(arrivals, rows, clock)
    values = in_order(arrivals.values, given.batch_axes, clock.axes, "new")
    if not shape and values.shape[:-1] == (1,):
        values = values[0]
    if values.shape[:-1] != shape:
        raise ValueError(
            f"new holds series of batch shape {values.shape[:-1]}, not the monitor's {shape}; "
            "shape it like the history, with any length in time."
        )
    return arrivals._replace(values=values)
