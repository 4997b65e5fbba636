"""Reading series that have several coordinates."""

import dataclasses
from typing import Any

import jax

from jaxcp._base.extras import is_instance, is_table
from jaxcp._base.labels import Labels
from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Data
from jaxcp._inputs.blocks import with_grid_dates
from jaxcp._inputs.containers import declared_fill_values, dimensions, read_container, stack_unequal
from jaxcp._inputs.fill_values import warn_of_fill_values
from jaxcp._inputs.groups import from_groupby, is_groupby
from jaxcp._inputs.input import Axis, Input


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Columns:
    """One input with several columns, which a statistic gets as a matrix with a row for each time.

    Without it, a table is a batch of series.

    Parameters
    ----------
    x : array_like of shape (..., n, d)
        A table, an array whatever `axis` is, a list of either, or a table's groups.

    Examples
    --------
    >>> import jaxcp
    >>> pairs = jaxcp.Columns(jaxcp.datasets.nile().values.reshape(50, 2))
    >>> jaxcp.bootstrap(jaxcp.statistics.mean, pairs).estimate.shape
    (2,)
    """

    x: Data


def _holds_tables(data: object) -> bool:
    if not (isinstance(data, list | tuple) and data):
        return False
    return is_table(data[0]) or (dimensions(data[0]) == 2 and len({len(each) for each in data}) > 1)


def _read(name: str, data: Any, axis: int | None) -> Input:
    if is_groupby(data):
        return from_groupby(name, data, axis, features=1)
    if _holds_tables(data):
        return stack_unequal(
            name, [_read(f"{name}[{i}]", each, axis) for i, each in enumerate(data)]
        )
    if isinstance(data, list | tuple) and data and is_instance(data[0], "pandas", "Series"):
        raise ValueError(
            f"{name} is a list of Series, which reads as a batch; for coordinates, pass "
            f"pandas.concat({name}, axis=1)."
        )
    has_names = is_table(data) or hasattr(data, "dims") or hasattr(data, "dimensions")
    if axis is None and not has_names:
        axis = -2 if dimensions(data) > 1 else -1
    columns = read_container(name, data, axis)
    if not columns.batch_shape or columns.batch_shape[-1] == 0 or columns.lengths is not None:
        raise ValueError(
            f"{name} must have shape (..., n, d), with a row for each time and a column for each "
            f"coordinate, but is {columns.values.shape}. For one coordinate, use wilcoxon_test, or "
            f"pass {name}[:, None]."
        )
    *batch_axes, coordinates = columns.batch_axes or (Axis(),)
    labels = Labels(columns.labels.time, coordinates=coordinates.index, dates=columns.labels.dates)
    return Input(name, columns.values.mT, labels, features=1, batch_axes=tuple(batch_axes))


def read_multivariate(name: str, data: Data, axis: int | None) -> Input:
    """`data` with shape (..., n, d)."""
    with debugging_aside():
        given = _read(name, data, axis)
    return warn_of_fill_values(with_grid_dates(given), declared_fill_values(data))


def read_columns(name: str, given: Columns) -> Input:
    if dimensions(given.x) == 1 and not (is_groupby(given.x) or is_table(given.x)):
        raise ValueError(f"Columns takes a table or a matrix, and {name} is one series; pass that.")
    return read_multivariate(name, given.x, None)
