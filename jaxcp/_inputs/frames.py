"""Polars, Arrow and Dask tables, read as the pandas tables that they stand for.

A Polars or Arrow table has no index, so its one column of dates is its time.
"""

import datetime
import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.types import Frame, Index
from jaxcp._inputs.numbers import Parser
from jaxcp._inputs.tables import column_values
from jaxcp._time.spellings import as_times
from jaxcp._time.wrapped import is_wrapped, unwrapped, with_known_types

_POLARS_GROUPS, _ARROW_GROUPS = (
    ("polars.dataframe.group_by", "GroupBy"),
    ("pyarrow", "TableGroupBy"),
)


class Converted(NamedTuple):
    data: Frame  # A pandas Series, DataFrame or groupby.
    # From a pandas result, which starts at a row, to the container that was given.
    back: Callable[[Frame, int], Frame]
    has_index: bool = False


def is_foreign_groupby(data: object) -> bool:
    return is_instance(data, *_POLARS_GROUPS) or is_instance(data, *_ARROW_GROUPS)


def _is_polars(table: object) -> bool:
    return is_instance(table, "polars", "DataFrame")


def _names(table: Any) -> list[str]:
    return list(table.columns if _is_polars(table) else table.column_names)


def _is_dated(column: Any) -> bool:
    if is_wrapped(column):
        return as_times("the table", unwrapped(column[:1])) is not None
    kind = str(column.dtype if hasattr(column, "dtype") else column.type).lower()
    return kind.startswith(("date", "timestamp"))


def _as_pandas(column: Any) -> Index:
    """A key or a date of each row."""
    if is_wrapped(column):
        return unwrapped(column)
    pandas = require("pandas", "labelled")
    is_polars = is_instance(column, "polars", "Series")
    if not _is_dated(column):
        items = column.to_list() if is_polars else column.to_pylist()
        # Beside a null, whole numbers would become floats.
        return pandas.Index(pandas.array(items) if None in items else items, tupleize_cols=False)
    if not is_polars:
        return pandas.DatetimeIndex(column.to_pandas())
    dates, zone = pandas.DatetimeIndex(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return dates.tz_localize(datetime.UTC).tz_convert(zone) if zone else dates


def _pandas_index(table: Any) -> tuple[Index, list[str]]:
    """The index that an Arrow table had in pandas, and the columns that hold it."""
    stored = (getattr(table.schema, "pandas_metadata", None) or {}).get("index_columns", [])
    names = [each for each in stored if each in _names(table)]
    if not stored or (isinstance(stored[0], str) and not names):
        return None, []
    return table.select(names).to_pandas().index, names


def _converted(
    name: str, table: Any, parse: Parser, keys: dict[str, Any] | None = None, sort: bool = True
) -> Converted:
    pandas = require("pandas", "labelled")
    keys, (index, levels) = keys or {}, _pandas_index(table)
    # A key that is made from the dates, such as their year, has their name.
    dated = [n for n in _names(table) if _is_dated(table[n])]
    dated = [n for n in dated if not (n in keys and keys[n].equals(table[n]))]
    labels = [n for n in _names(table) if n not in (*keys, *dated, *levels)]
    if len(dated) > 1:
        raise ValueError(
            f"{name} has dates in the columns {dated}; drop all but the one that is time."
        )
    if dated and dated[0] not in levels:
        index = _as_pandas(table[dated[0]]).rename(dated[0])
    columns = {
        n: column_values(f"Column {n!r} of {name}", table[n], parse, indexed=False) for n in labels
    }
    data = pandas.DataFrame(columns, index)
    if keys:
        by = [_as_pandas(column).rename(key) for key, column in keys.items()]
        data = data.groupby(by, observed=True, dropna=False, sort=sort)

    def back(result: Frame, start: int) -> Any:
        return with_columns(table, {n: result[n].to_numpy() for n in labels}, start)

    return Converted(data, back)


def with_columns(table: Any, columns: dict[str, np.ndarray], start: int) -> Any:
    """A Polars or Arrow table from a row onwards, with other values in some columns."""
    table = table.slice(start)
    if _is_polars(table):
        series = require("polars", "labelled").Series
        return table.with_columns(
            series(n, np.asarray(v), nan_to_null=True) for n, v in columns.items()
        )
    array = require("pyarrow", "labelled").array
    arrays = [
        array(columns[n], from_pandas=True) if n in columns else table[n] for n in _names(table)
    ]
    # What pandas noted of its index still holds, but not of the types that were replaced.
    if notes := table.schema.pandas_metadata:
        notes["columns"] = [each for each in notes["columns"] if each["name"] not in columns]
    metadata = {"pandas": json.dumps(notes)} if notes else None
    return type(table).from_arrays(arrays, _names(table), metadata=metadata)


def column_like(column: Any, values: np.ndarray) -> Any:
    if is_instance(column, "polars", "Series"):
        return type(column)(column.name, np.asarray(values), nan_to_null=True)
    arrow = require("pyarrow", "labelled")
    array = arrow.array(np.asarray(values), from_pandas=True)
    return arrow.chunked_array([array]) if isinstance(column, arrow.ChunkedArray) else array


def as_pandas(name: str, data: Any, parse: Parser = None) -> Converted | None:
    """None for anything else, and for a Polars table without dates, which needs no pandas."""
    if is_instance(data, "dask.dataframe", "DataFrame", "Series"):
        spread = require("dask.dataframe", "labelled").from_pandas
        return Converted(data.compute(), lambda x, _: spread(x, data.npartitions, sort=False), True)
    if is_instance(data, "polars", "LazyFrame"):
        converted = _converted(name, data.collect(), parse)
        return converted._replace(back=lambda *result: converted.back(*result).lazy())
    if is_instance(data, *_POLARS_GROUPS):
        table, keys = data.df, data.df.select(*data.by, **data.named_by)
        if getattr(data, "predicates", None):
            # The rows of the groups that `having` keeps.
            kept = keys.with_row_index("").join(data.agg(), keys.columns, "semi", nulls_equal=True)
            table, keys = (each[kept[""].sort()] for each in (table, keys))
        return _converted(name, table, parse, keys.to_dict(), sort=not data.maintain_order)
    if is_instance(data, *_ARROW_GROUPS):
        table = with_known_types(data._table)
        return _converted(name, table, parse, {key: table[key] for key in data.keys})
    if is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return _converted(name, with_known_types(data), parse)
    if _is_polars(data) and any(map(_is_dated, data.get_columns())):
        return _converted(name, data, parse)
    return None
