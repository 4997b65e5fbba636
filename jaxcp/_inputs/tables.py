"""The columns of pandas, Polars and Arrow tables as real numbers."""

from typing import Any

import numpy as np

from jaxcp._inputs.numbers import EXACT_INTEGERS, NotNumbersError, not_numbers, real_array


def column_values(name: str, column: Any, *, indexed: bool = True) -> np.ndarray:
    """One column, whose own missing values become NaN. Only pandas' tables are `indexed`."""
    try:
        return _column_values(name, column)
    except NotNumbersError as error:
        if indexed:
            raise
        raise not_numbers(name, error.example, indexed=False) from None


def _column_values(name: str, column: Any) -> np.ndarray:
    if not hasattr(column, "dtype"):
        is_plain = str(column.type) in ("double", "float") or not column.null_count
        return real_array(
            name, np.asarray(column) if is_plain else object_array(column.to_pylist())
        )
    if isinstance(column.dtype, np.dtype):
        return real_array(name, column.to_numpy())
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
    return real_array(name, object_array(column.to_list()))


def object_array(items: Any) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def table_values(name: str, table: Any, columns: list[Any], *, indexed: bool = True) -> np.ndarray:
    arrays = [
        column_values(f"Column {label!r} of {name}", column, indexed=indexed)
        for label, column in zip(table.columns, columns, strict=True)
    ]
    return np.stack(arrays, axis=1) if arrays else np.empty(table.shape)
