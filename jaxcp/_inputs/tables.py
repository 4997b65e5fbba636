"""The columns of pandas, Polars and Arrow tables as real numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcp._base.types import Frame
from jaxcp._inputs.numbers import EXACT_INTEGERS, NotNumbersError, Parser, not_numbers, real_array
from jaxcp._time.wrapped import is_wrapped, unwrapped


def column_values(name: str, column: Any, parse: Parser, *, indexed: bool = True) -> np.ndarray:
    """One column, whose own missing values become NaN. Only pandas' tables are `indexed`."""
    try:
        return real_array(name, _as_array(column), parse)
    except NotNumbersError as error:
        if indexed:
            raise
        raise not_numbers(name, error.example, indexed=False) from None


def _as_array(column: Any) -> np.ndarray:
    if is_wrapped(column):
        return np.asarray(unwrapped(column), object)
    if not hasattr(column, "dtype"):
        is_plain = str(column.type) in ("double", "float") or not column.null_count
        return np.asarray(column) if is_plain else object_array(column.to_pylist())
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if getattr(column.dtype, "kind", "O") in "biuf":
        floats = column.to_numpy(float, na_value=np.nan)
    elif getattr(column.dtype, "is_numeric", bool)():
        floats = column.cast(float).to_numpy()
    else:
        floats = None
    if floats is not None and str(column.dtype).lower() in ("float32", "float[pyarrow]"):
        return floats.astype(np.float32)
    if floats is not None and not (np.abs(floats) >= EXACT_INTEGERS).any():
        return floats
    return object_array(column.to_list())


def object_array(items: Sequence[object]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def table_values(name: str, table: Frame, parse: Parser) -> np.ndarray:
    """Of a pandas or a Polars table."""
    indexed = hasattr(table, "index")
    arrays = [
        column_values(f"Column {label!r} of {name}", column, parse, indexed=indexed)
        for label, column in (table.items() if indexed else table.to_dict().items())
    ]
    return np.stack(arrays, axis=1) if arrays else np.empty(table.shape)
