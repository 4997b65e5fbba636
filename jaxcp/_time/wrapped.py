"""pandas' periods and intervals as Arrow and Polars hold them: as bare numbers, under a name."""

import re
from typing import Any

from jaxcp._base.extras import is_instance, require
from jaxcp._base.types import Index


def is_wrapped(column: Any) -> bool:
    """Of a column of Arrow or Polars, or of a pandas column or index that Arrow backs."""
    kind = column.dtype if hasattr(column, "dtype") else column.type
    if not type(kind).__name__.startswith(("Arrow", "Extension")):
        return False
    return bool(re.search(r"pandas\.(period|interval)", str(kind)))


def with_known_types(table: Any) -> Any:
    """An Arrow table in which periods that were read as plain numbers have their type again."""
    marks = ((field.metadata or {}).get(b"ARROW:extension:name", b"") for field in table.schema)
    if not any(mark.startswith(b"pandas.") for mark in marks):
        return table
    _register_types()
    arrow = require("pyarrow", "labelled")
    return table.cast(arrow.ipc.read_schema(table.schema.serialize()))


def _register_types() -> None:
    """pandas tells Arrow of its types only when it first converts one."""
    require("pyarrow", "labelled").array(require("pandas", "labelled").PeriodIndex([], freq="D"))


def unwrapped(column: Any) -> Index:
    _register_types()
    if is_instance(column, "polars", "Series"):
        column = column.to_arrow()
    elif hasattr(column, "dtype"):
        column = column.array.__arrow_array__()
    return require("pandas", "labelled").Index(column.to_pandas())
