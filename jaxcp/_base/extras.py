"""Optional dependencies."""

import importlib
import sys
from typing import Any

_TABLES = {
    "pandas": ("DataFrame",),
    "polars": ("DataFrame", "LazyFrame"),
    "pyarrow": ("Table", "RecordBatch"),
    "dask.dataframe": ("DataFrame",),
}


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install it with `pip install {package}`, or install "
            f'jaxcp[{extra}]: `pip install ".[{extra}]"` in a clone.'
        ) from error


def is_instance(value: object, module: str, *names: str) -> bool:
    """`isinstance`, without importing a library that the user has not imported."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name) for name in names))


def is_table(data: object) -> bool:
    return any(is_instance(data, module, *names) for module, names in _TABLES.items())
