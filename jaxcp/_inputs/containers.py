"""Reading lists, arrays, tables and labelled arrays as a batch of series with time last."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import check_integer
from jaxcp._base.extras import is_instance
from jaxcp._base.labels import Labels, check_same
from jaxcp._base.tracing import debugging_aside, namespace
from jaxcp._base.types import Frame, Index, Values
from jaxcp._inputs.blocks import DatedBlock, with_grid_dates
from jaxcp._inputs.dimensions import has_dimensions, index_of, time_dimension, time_labels
from jaxcp._inputs.fill_values import warn_of_fill_values
from jaxcp._inputs.frames import as_pandas, column_like, with_columns
from jaxcp._inputs.groups import from_groupby, is_groupby
from jaxcp._inputs.input import Axis, EmptyError, Input, Ragged, TimedSeries
from jaxcp._inputs.numbers import Parser, real_array
from jaxcp._inputs.pairing import pair
from jaxcp._inputs.tables import column_values, object_array, table_values
from jaxcp._time.conventions import with_values
from jaxcp._time.order import check_time_order


def _time_axis(name: str, shape: tuple[int, ...], axis: int | None, default: int | None) -> int:
    """The time axis, counted from the end."""
    if not shape:
        raise ValueError(f"{name} is a single value; pass a series.")
    if axis is None and default is None and len(shape) > 1 and shape[-1] == 1:
        raise ValueError(
            f"{name} has shape {shape}, so its last axis holds one value; pass axis=0 if time "
            f"runs down the first axis, or {name}[..., 0]."
        )
    axis = (-1 if default is None else default) if axis is None else axis
    if not -len(shape) <= check_integer("axis", axis, -np.iinfo(int).max) < len(shape):
        raise ValueError(f"axis={axis} is out of range for {name} of shape {shape}.")
    if shape[axis] == 0:
        raise EmptyError(f"{name} is empty along its time axis: its shape is {shape}.")
    return int(axis) % len(shape) - len(shape)


def _from_array(name: str, array: Values, axis: int | None, default: int | None = None) -> Input:
    axis = _time_axis(name, array.shape, axis, default)
    return Input(name, array.__array_namespace__().moveaxis(array, axis, -1), axis=axis)


def _name_of(data: object) -> str | None:
    name = getattr(data, "name", None)
    return str(name) if isinstance(name, str | int | tuple) and name != "" else None


def _with_names(table: Input, names: Index) -> Input:
    name = str(names[0]) if len(names) == 1 else None
    labels = Labels(table.labels.time, names, name=name)
    return dataclasses.replace(table, labels=labels, batch_axes=(Axis(None, names),))


def _from_pandas(
    name: str, data: Frame, axis: int | None, parse: Parser, has_index: bool = True
) -> Input:
    is_table = data.ndim == 2
    values = (table_values if is_table else column_values)(name, data, parse)
    series = _from_array(name, values, axis, default=0)
    time = data.axes[series.axis]
    check_time_order(name, time, is_column=not has_index)

    def rewrap(values: Values, start: int) -> Values:
        if isinstance(values, jax.core.Tracer):
            return values
        if not is_table:
            return type(data)(values, index=time[start:], name=data.name)
        index, columns = (each[start:] if each is time else each for each in data.axes)
        return type(data)(values, index=index, columns=columns)

    series = dataclasses.replace(series, labels=Labels(time, name=_name_of(data)), rewrap=rewrap)
    return _with_names(series, data.axes[-3 - series.axis]) if is_table else series


def _from_dimensions(name: str, data: Any, axis: int | None, parse: Parser) -> Input:
    """An xarray DataArray, or a variable of xarray or netCDF, which comes back as a bare array."""
    dims = data.dimensions if is_instance(data, "netCDF4", "Variable") else data.dims
    axis = time_dimension(name, data, dims) if axis is None else axis
    series = _from_array(name, real_array(name, data, parse), axis)
    dim = dims[series.axis]
    labels = dataclasses.replace(time_labels(name, data, dim), name=_name_of(data))
    axes = tuple(Axis(other, index_of(data, other)) for other in dims if other != dim)
    series = dataclasses.replace(series, labels=labels, batch_axes=axes)
    if not is_instance(data, "xarray", "DataArray"):
        # Its user never sees the numbers that stand for the dates.
        return dataclasses.replace(series, labels=Labels(labels.calendars[0], name=labels.name))
    return dataclasses.replace(
        series,
        rewrap=lambda values, start: with_values(data.isel({dim: slice(start, None)}), values),
    )


def _from_polars(name: str, data: Frame, axis: int | None, parse: Parser) -> Input:
    values = table_values(name, data, parse)
    series = _from_array(name, values, axis, default=0)
    if series.axis == -1:
        return series
    return _with_names(series, tuple(data.columns)).then(
        lambda v, start: with_columns(data, dict(zip(data.columns, v.T, strict=True)), start)
    )


def refuse_dataset(name: str, data: Any) -> None:
    if is_instance(data, "xarray", "Dataset"):
        raise TypeError(
            f"{name} is a Dataset; pass one variable, such as [{next(iter(data), 'name')!r}], or "
            ".to_dataarray() for a result for each."
        )


def dimensions(data: object) -> int:
    """Like `numpy.ndim`, which refuses unequal lengths and traced items."""
    if isinstance(data, list | tuple):
        return 1 + (dimensions(data[0]) if data else 0)
    return getattr(data, "ndim", 0)


def _is_series(item: object) -> bool:
    sized = hasattr(item, "__len__") and not isinstance(item, str | bytes)
    return sized and getattr(item, "ndim", 1) > 0


def _from_list(name: str, items: Sequence[Values], axis: int | None, parse: Parser) -> Input:
    if not (items and _is_series(items[0])):
        if any(isinstance(item, jax.Array) for item in items):
            return _from_array(name, real_array(name, jnp.asarray(items)), axis)
        plain = all(isinstance(item, float | np.floating) for item in items)
        values = real_array(name, items if plain else object_array(items), parse)
        return _from_array(name, values, axis)

    parts = [_read_part(f"{name}[{i}]", item, parse) for i, item in enumerate(items)]
    parts = pair(parts, share_time=False)[0] if all(p.batch_axes for p in parts) else parts
    plain = all(part.lengths is None and part.labels.time is None for part in parts)
    if plain and len({part.values.shape for part in parts}) == 1:
        xp = namespace(*(part.values for part in parts))
        return _from_array(name, xp.stack([part.values for part in parts]), axis)
    if axis not in (None, 1, -1):
        raise ValueError(f"{name} is a list of unequal or labelled series; leave axis out.")
    return stack_unequal(name, parts)


def stack_unequal(name: str, parts: list[Input]) -> Input:
    """Single series of any lengths as one padded batch."""
    if any(
        part.batch_shape or part.values.shape[1:] != parts[0].values.shape[1:] for part in parts
    ):
        raise ValueError(f"The parts of {name} differ in shape, so each must be one series.")
    lengths, features = np.array([part.length for part in parts]), parts[0].features
    coordinates = [part.labels.coordinates for part in parts]
    check_same("columns", [f"The parts of {name}"], coordinates)
    if any(isinstance(part.values, jax.Array) for part in parts):
        gaps = ([(0, lengths.max() - length), *[(0, 0)] * features] for length in lengths)
        padded: Values = jnp.stack(
            [jnp.pad(p.values, gap) for p, gap in zip(parts, gaps, strict=True)]
        )
    else:
        padded = Ragged(np.concatenate([part.values for part in parts]), lengths)
    only_name = parts[0].labels.name if len(parts) == 1 else None
    labels = Labels.of_each([part.labels.time for part in parts], None, coordinates[0], only_name)
    if any(part.labels.dates is not None for part in parts):
        labels = dataclasses.replace(labels, dates=tuple(p.labels.calendars[0] for p in parts))

    def rewrap(values: Values, start: int) -> list[Values]:
        rows = zip(parts, values, lengths, strict=True)
        return [part.rewrap(row[: max(n - start, 0)], start) for part, row, n in rows]

    return Input(name, padded, labels, lengths=lengths, features=features, rewrap=rewrap)


def _read_part(name: str, item: Any, parse: Parser) -> Input:
    """An empty series among others is too short, not an error."""
    if _is_series(item) and len(item) == 0:
        return Input(name, np.empty(0, bool))
    return read_container(name, item, -1, parse)


def read_container(name: str, data: Any, axis: int | None, parse: Parser = None) -> Input:
    if is_groupby(data):
        return from_groupby(name, data, axis, parse)
    if (converted := as_pandas(name, data, parse)) is not None:
        table = _from_pandas(name, converted.data, axis, parse, converted.has_index)
        return table.then(converted.back)
    if has_dimensions(data):
        return _from_dimensions(name, data, axis, parse)
    if isinstance(data, list | tuple):
        return _from_list(name, data, axis, parse)
    if is_instance(data, "pandas", "Series", "DataFrame"):
        return _from_pandas(name, data, axis, parse)
    if isinstance(data, TimedSeries):
        return dataclasses.replace(
            _from_array(name, real_array(name, data.values), axis),
            labels=Labels(data.times, name=_name_of(data)),
            rewrap=lambda v, start: dataclasses.replace(data, values=v, times=data.times[start:]),
        )
    if is_instance(data, "polars", "DataFrame"):
        return _from_polars(name, data, axis, parse)
    if is_instance(data, "polars", "Series") or is_instance(
        data, "pyarrow", "Array", "ChunkedArray"
    ):
        series = _from_array(name, column_values(name, data, parse, indexed=False), axis)
        return series.then(lambda values, _: column_like(data, values))
    refuse_dataset(name, data)
    if isinstance(data, dict | set):
        raise TypeError(f"{name} is a {type(data).__name__}; pass one series, or a list of them.")
    if hasattr(type(data), "columns") or "GroupBy" in type(data).__name__:
        # As an array, a table would be read along its rows.
        raise TypeError(
            f"{name} is a {type(data).__name__}, which jaxcp cannot read; convert it to pandas."
        )
    if axis is None and is_instance(data, "xarray", "Variable"):
        axis = time_dimension(name, data, data.dims)
    series = _from_array(name, real_array(name, data, parse), axis)
    if not (isinstance(data, DatedBlock) and data.has_length(series.length)):
        return series
    return dataclasses.replace(series, labels=data.labels).then(data.like)


def declared_fill_values(data: Any) -> tuple[float, ...]:
    if is_instance(data, "netCDF4", "Variable"):
        attributes = vars(data)
    else:
        attributes = data.attrs if is_instance(data, "xarray", "DataArray", "Variable") else {}
    declared = (np.ravel(attributes.get(key, [])) for key in ("_FillValue", "missing_value"))
    return tuple(float(v) for values in declared if values.dtype.kind in "iuf" for v in values)


def read(name: str, data: object, axis: int | None, parse: Parser = None) -> Input:
    """The one way in for an argument that holds series."""
    with debugging_aside():
        given = read_container(name, data, axis, parse)
    return warn_of_fill_values(with_grid_dates(given), declared_fill_values(data))
