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
from jaxcp._families.monitor.dates import later_dates_of
from jaxcp._families.monitor.matching import in_order, places_among
from jaxcp._inputs.containers import read
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import EmptyError, Input, TimedSeries
from jaxcp._inputs.numbers import real_array


class Arrivals(NamedTuple):
    values: Values  # The batch's shape, then time.
    lengths: Values
    dates: Index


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


def _on_common_dates(given: Input, last: object) -> Arrivals:
    """Series with dates of their own, with NaN where only the others have one."""
    indexes = [later_dates_of("new", index, last) for index in given.labels.calendars]
    dated = [index for index in indexes if index is not None]
    if given.lengths is None:
        return Arrivals(given.values, given.length, indexes[0])
    values = np.asarray(given.values, float)
    if len(indexes) == 1 or not dated:
        return Arrivals(values, given.lengths, indexes[0])
    if isinstance(dated[0], np.ndarray):
        dates = np.unique(np.concatenate(dated))
    else:
        dates = dated[0].append(dated[1:]).unique().sort_values()
    spread = np.full((len(values), len(dates)), np.nan)
    for row, own, index, length in zip(spread, values, indexes, given.lengths, strict=True):
        if index is not None:
            row[dates.searchsorted(index)] = own[:length]
        elif length:
            raise ValueError("Some series of new have dates and others none; give all or none.")
    return Arrivals(spread, len(dates), dates)


def _with_absent_groups(arrivals: Arrivals, names: Index, known: Index) -> Arrivals:
    """A long table need not name every series. Those that it lacks have missed its dates."""
    places = places_among(known, names, "new", complete=False)
    values = np.full((len(known), arrivals.values.shape[1]), np.nan)
    lengths = np.full(len(known), 0 if arrivals.dates is None else len(arrivals.dates))
    values[places], lengths[places] = arrivals.values, arrivals.lengths
    return Arrivals(values, lengths, arrivals.dates)


def read_arrivals(new: Any, clock: Clock, shape: tuple[int, ...]) -> Arrivals | None:
    """None if there are no new values."""
    try:
        given = read("new", *_as_block(new, clock, len(shape)))
    except EmptyError:
        return None
    if not np.any(given.each_length):
        return None
    values, lengths, dates = arrivals = _on_common_dates(given, clock.last)
    if is_groupby(new) and clock.names is not None:
        return _with_absent_groups(arrivals, given.batch_axes[0].index, clock.names)
    values = in_order(values, given.batch_axes, clock.axes, "new")
    if not shape and values.shape[:-1] == (1,):
        values = values[0]
    if values.shape[:-1] != shape:
        raise ValueError(
            f"new holds series of batch shape {values.shape[:-1]}, not the monitor's {shape}; "
            "shape it like the history, with any length in time."
        )
    return Arrivals(values, lengths, dates)
