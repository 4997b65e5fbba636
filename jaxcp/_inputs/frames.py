"""Polars, Arrow and Dask tables, read as the pandas tables that they stand for.

A Polars or Arrow table has no index, so its one column of dates is its time.
"""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.types import Frame, Index
from jaxcp._inputs.numbers import Parser
from jaxcp._inputs.tables import column_values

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
    kind = str(column.dtype if hasattr(column, "dtype") else column.type).lower()
    return kind.startswith(("date", "timestamp"))


def _as_pandas(column: Any) -> Index:
    """A key or a date of each row."""
    pandas = require("pandas", "labelled")
    if not is_instance(column, "polars", "Series"):
        values = column.to_pandas()
        return pandas.DatetimeIndex(values) if _is_dated(column) else pandas.Index(values)
    if not _is_dated(column):
        return pandas.Index(column.to_list())
    dates, zone = pandas.DatetimeIndex(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return dates.tz_localize(datetime.UTC).tz_convert(zone) if zone else dates


def _converted(name: str, table: Any, keys: dict[str, Any], parse: Parser) -> Converted:
    pandas = require("pandas", "labelled")
    others = [n for n in _names(table) if n not in keys]
    dated = [n for n in others if _is_dated(table[n])]
    # An Arrow table that came from pandas may hold its row numbers.
    labels = [n for n in others if n not in dated and not n.startswith("__index_level_")]
    if len(dated) > 1:
        raise ValueError(
            f"{name} has dates in the columns {dated}; drop all but the one that is time."
        )
    index = _as_pandas(table[dated[0]]).rename(dated[0]) if dated else pandas.RangeIndex(len(table))
    columns = {
        n: column_values(f"Column {n!r} of {name}", table[n], parse, indexed=False) for n in labels
    }
    data = pandas.DataFrame(columns, index)
    if keys:
        by = [_as_pandas(column).rename(key) for key, column in keys.items()]
        data = data.groupby(by, observed=True)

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
    return type(table).from_arrays(arrays, _names(table))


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
        converted = _converted(name, data.collect(), {}, parse)
        return converted._replace(back=lambda *result: converted.back(*result).lazy())
    if is_instance(data, *_POLARS_GROUPS):
        keys = data.df.select(*data.by, **data.named_by)
        return _converted(name, data.df, {key: keys[key] for key in keys.columns}, parse)
    if is_instance(data, *_ARROW_GROUPS):
        return _converted(name, data._table, {key: data._table[key] for key in data.keys}, parse)
    has_dates = _is_polars(data) and any(map(_is_dated, data.get_columns()))
    if has_dates or is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return _converted(name, data, {}, parse)
    return None
