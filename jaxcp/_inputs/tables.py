"""The columns of pandas and Polars tables as real numbers."""

from typing import Any

import numpy as np

from jaxcp._inputs.numbers import EXACT_INTEGERS, real_array


def column_values(name: str, column: Any) -> np.ndarray:
    """One pandas or Polars column, whose own missing values become NaN."""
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


def table_values(name: str, table: Any, columns: list[Any]) -> np.ndarray:
    arrays = [
        column_values(f"Column {label!r} of {name}", column)
        for label, column in zip(table.columns, columns, strict=True)
    ]
    return np.stack(arrays, axis=1) if arrays else np.empty(table.shape)
