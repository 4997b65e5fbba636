"""Reading a pandas `groupby`: a long table as a batch of series of any lengths."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.labels import Labels
from jaxcp._base.types import Frame, Index, Values
from jaxcp._inputs.frames import as_pandas, is_foreign_groupby
from jaxcp._inputs.input import Axis, EmptyError, Input, Ragged
from jaxcp._inputs.numbers import Parser
from jaxcp._inputs.tables import column_values, table_values
from jaxcp._time.lookalikes import warn_if_like_times
from jaxcp._time.order import check_time_order, faults
from jaxcp._time.spellings import as_times, is_date


def is_groupby(data: object) -> bool:
    is_pandas = is_instance(data, "pandas.api.typing", "SeriesGroupBy", "DataFrameGroupBy")
    return is_pandas or is_foreign_groupby(data)


def _keys_and_rows(groups: Any) -> tuple[Index, np.ndarray, np.ndarray]:
    """The groups' keys and lengths, and the table's rows, group by group."""
    sizes = groups.size()
    if sizes.ndim == 2:
        sizes = sizes.set_index(list(sizes.columns[:-1])).iloc[:, 0]
    numbers = groups.ngroup().to_numpy(float, copy=True)
    levels = getattr(sizes.index, "levels", [sizes.index])
    if any(level.dtype == "category" for level in levels):
        # Before version 3, pandas may number categories in another order than it lists them.
        keys = [
            key[0] if len(levels) == 1 and type(key) is tuple else key
            for key, part in groups
            if len(part)
        ]
        has_key = ~np.isnan(numbers)
        ranks = np.unique(numbers[has_key], return_inverse=True)[1]
        numbers[has_key] = np.array([sizes.index.get_loc(key) for key in keys])[ranks]
    # Rows without a key have no number, and sort last.
    rows = np.argsort(numbers, kind="stable")
    return sizes.index, sizes.to_numpy(int), rows[: sizes.sum()]


def _refuse_dates_in_a_column(name: str, groups: Any, is_key: Callable[[Index], bool]) -> None:
    # Only a grouping remembers the table that a column was selected from.
    groupings = getattr(getattr(groups, "_grouper", None), "groupings", [])
    table: Frame = getattr(groupings[0], "obj", None) if groupings else groups.obj
    if is_instance(table, "pandas", "DataFrame"):
        for label, column in table.items():
            if is_date(next(iter(column.dropna()), None)) and not is_key(column):
                raise ValueError(
                    f"{name} comes from a table with row numbers for an index and dates in column "
                    f"{label!r}; make them the time with .set_index({label!r}) before .groupby()."
                )


def from_groupby(
    name: str, groups: Any, axis: int | None, parse: Parser = None, *, features: int = 0
) -> Input:
    """With `features`, each selected column is one coordinate of every group's series."""
    converted = as_pandas(name, groups, parse)
    groups, has_index = (groups, True) if converted is None else (converted.data, False)
    pandas = require("pandas", "labelled")
    if axis not in (None, 0):
        raise ValueError(f"{name} is a groupby, whose time runs down its rows; leave axis out.")
    keys, lengths, rows = _keys_and_rows(groups)
    key_names = [key for key in keys.names if key is not None]
    table = groups.obj
    if table.ndim == 2:
        table = table[[label for label in groups.head(0) if label not in key_names]]
    if not len(rows):
        raise EmptyError(f"{name} is empty: it has no groups.")

    group = np.repeat(np.arange(len(keys)), lengths)
    continues = np.append(False, np.diff(group) == 0)

    def is_key(values: Index) -> bool:
        """A key that is made from dates has their name, but they vary within its groups."""
        changes = np.diff(values.factorize()[0][rows])
        return values.name in key_names and not changes[continues[1:]].any()

    index = table.index
    levels = [n for n in index.names if n in key_names and is_key(index.get_level_values(n))]
    index = pandas.Index(rows) if len(levels) == index.nlevels else index.droplevel(levels)[rows]
    if (times := as_times(name, index)) is None and index.dtype.kind == "f":
        # They may be in order within each group.
        times = index
    if times is None:
        _refuse_dates_in_a_column(name, groups, is_key)
        warn_if_like_times(f"The index of {name}", index)
    else:
        missing, wrong = faults(index, times)
        for first in group[missing | (wrong & continues)][:1]:
            part = f"group {keys.tolist()[first]!r} of {name}"
            check_time_order(part, index[group == first], is_column=not has_index)

    if table.ndim == 1:
        flat, columns = column_values(name, table, parse)[:, None], [table.name]
    elif features or table.shape[1] == 1:
        flat, columns = table_values(name, table, parse), list(table)
    else:
        how = f"as in .groupby(...)[{next(reversed(table.columns), 'value')!r}]"
        how = how if has_index else "with the keys and the dates, before .group_by()"
        raise ValueError(f"{name} groups {table.shape[1]} columns; select one, {how}.")

    def rewrap(values: Values, start: int) -> Frame:
        whole = np.full(len(table), np.nan)
        whole[rows] = np.concatenate([row[:n] for row, n in zip(values, lengths, strict=True)])
        column = pandas.Series(whole, table.index, name=columns[0])
        return column if table.ndim == 1 else column.to_frame()

    stops = lengths.cumsum()
    each_time = [index[start:stop] for start, stop in zip(stops - lengths, stops, strict=True)]
    labels = Labels.of_each(each_time, keys, tuple(columns) if features else None)
    if times is None:
        # One group's row numbers could pass for years.
        labels = dataclasses.replace(labels, dates=(None,))
    values = Ragged(flat[rows] if features else flat[rows, 0], lengths)
    series = Input(name, values, labels, -1, lengths, features, (Axis(None, keys),), rewrap)
    return series if converted is None else series.then(converted.back)
