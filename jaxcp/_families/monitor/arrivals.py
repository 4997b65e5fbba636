"""Reading new values, and lining them up with a monitor's series."""

import collections
from typing import Any, NamedTuple

import numpy as np

from jaxcp._base.extras import is_instance, is_table, require
from jaxcp._families.monitor.clock import Clock, dates_of
from jaxcp._inputs.containers import dimensions, read, read_container
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import Input
from jaxcp._inputs.labels import same_labels
from jaxcp._inputs.pairing import pair


class Arrivals(NamedTuple):
    values: Any  # The batch's shape, then time.
    lengths: Any
    dates: Any


def _with_time_axis(new: Any, clock: Clock, ndim: int) -> Any:
    """One step that came without a time axis, as a block of one."""
    if isinstance(new, dict) and clock.names is not None:
        return require("pandas", "labelled").Series(new).to_frame().T
    if is_instance(new, "pandas", "Series") and ndim == 1:
        if clock.names is not None and list(clock.names) == [new.name]:
            return new.to_frame()
        return new.to_frame().T if clock.axis == -2 else new.to_frame()
    if is_instance(new, "xarray", "DataArray") and new.ndim == ndim:
        dated = [
            n for n, c in new.coords.items() if not c.ndim and (n == "time" or c.dtype.kind in "MO")
        ]
        return new.expand_dims(dated[0] if dated else "time")
    if not (is_table(new) or is_groupby(new)) and dimensions(new) == ndim:
        step = read_container("new", [new], -1).values
        return step.__array_namespace__().moveaxis(step, 0, clock.axis)
    return new


def _time_axis(new: Any, clock: Clock) -> int | None:
    """Labelled data show their own time axis, unless a table was given with time along it."""
    if is_groupby(new) or (hasattr(new, "dims") and "time" in new.dims):
        return None
    if isinstance(new, list | tuple) and new and is_instance(new[0], "pandas", "Series"):
        return None
    return clock.axis


def places_among(known: Any, given: Any, name: str, *, complete: bool) -> np.ndarray:
    """Where each given name is among the known."""
    places = {key: place for place, key in enumerate(known)}
    if len(set(given)) < len(given):
        repeated = collections.Counter(given).most_common(1)[0][0]
        raise ValueError(f"{name} has the name {repeated!r} more than once.")
    unknown = [key for key in given if key not in places]
    absent = sorted(places.keys() - set(given), key=places.__getitem__) if complete else []
    problems = [f"has {unknown[:5]}, which the monitor lacks: restart adds series"] * bool(unknown)
    problems += [f"lacks {absent[:5]}: pass NaN for a missed reading, or drop the series"] * bool(
        absent
    )
    if problems:
        raise ValueError(f"{name} {'; and '.join(problems)}.")
    return np.array([places[key] for key in given], int)


def _on_common_dates(given: Input) -> tuple[np.ndarray, Any, Any]:
    """Series of unequal lengths, with NaN where only the others have a date."""
    values, indexes = np.asarray(given.values, float), given.labels.calendars
    dated = [index for index in indexes if dates_of("new", index) is not None]
    if len(indexes) == 1 or not dated:
        return values, given.each_length, dated[0] if dated else None
    dates = dated[0].append(dated[1:]).unique().sort_values()
    spread = np.full((len(values), len(dates)), np.nan)
    for row, own, index in zip(spread, values, indexes, strict=True):
        row[dates.get_indexer(index)] = own[: len(index)]
    return spread, len(dates), dates


def read_arrivals(new: Any, clock: Clock, shape: tuple[int, ...]) -> Arrivals | None:
    """None if there are no new values."""
    new = _with_time_axis(new, clock, len(shape))
    axis = _time_axis(new, clock)
    if _is_empty(new, axis, shape):
        return None
    given = read("new", new, axis)
    lengths: Any
    if given.lengths is None:
        values, lengths, dates = given.values, given.length, dates_of("new", given.labels.time)
    else:
        values, lengths, dates = _on_common_dates(given)
    names = given.batch_axes[0].index if len(given.batch_axes) == 1 else None
    if clock.names is not None and names is not None:
        if not same_labels(clock.names, names):
            places = places_among(clock.names, names, "new", complete=not is_groupby(new))
            ordered = np.full((*shape, values.shape[1]), np.nan)
            due = np.full(shape, 0 if dates is None else len(dates))
            ordered[places], due[places] = values, lengths
            values, lengths = ordered, due
    elif clock.axes and given.batch_axes:
        own = Input("the history", np.empty((*shape, 0)), batch_axes=clock.axes)
        values = pair([own, given], share_time=False)[0][1].values
    if not shape and values.shape[:-1] == (1,):
        values = values[0]
    if values.shape[:-1] != shape:
        raise ValueError(
            f"new holds series of batch shape {values.shape[:-1]}, not the monitor's {shape}; "
            "shape it like the history, with any length in time."
        )
    return Arrivals(values, lengths, dates)


def _is_empty(new: Any, axis: int | None, shape: tuple[int, ...]) -> bool:
    if is_groupby(new):
        return len(new) == 0
    if isinstance(new, list | tuple):
        return all(dimensions(each) == 1 and not len(each) for each in new)
    size = getattr(new, "shape", ())
    if hasattr(new, "dims") and axis is None:
        return not new.sizes["time"]
    return axis is not None and len(size) == len(shape) + 1 and size[axis] == 0
