"""Reading covariates, whose axes can be told apart only with the response's help."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance, is_table
from jaxcp._base.labels import Labels
from jaxcp._base.tracing import debugging_aside, namespace
from jaxcp._base.types import Data
from jaxcp._inputs.containers import read_container, stack_unequal
from jaxcp._inputs.dimensions import has_dimensions
from jaxcp._inputs.fill_values import warn_of_fill_values
from jaxcp._inputs.groups import from_groupby, is_groupby
from jaxcp._inputs.input import Input
from jaxcp._inputs.times import read_beside


def _fits(batch_shape: tuple[int, ...], length: int, y: Input) -> bool:
    pairs = zip(reversed(batch_shape), reversed(y.batch_shape), strict=False)
    return length == y.length and all(a == b or 1 in (a, b) for a, b in pairs)


def _as_one(x: Input) -> Input:
    return dataclasses.replace(x.with_stored(x.stored[..., None]), features=1)


def _from_mapping(name: str, data: Mapping[Hashable, Any], y: Input) -> Input:
    """One covariate under each name, laid out as y is."""
    if not data:
        raise ValueError(f"{name} is empty; leave it out.")
    if y.lengths is not None:
        raise TypeError(f"{name} is a dict, and the series of {y.name} differ; pass a table each.")
    parts = [read_beside(f"{name}[{key!r}]", y, values) for key, values in data.items()]
    xp = namespace(*(part.values for part in parts))
    values = xp.stack(xp.broadcast_arrays(*(part.values for part in parts)), axis=-1)
    return Input(name, values, Labels(coordinates=tuple(data)), features=1)


def _read(name: str, data: Any, y: Input, are_several: bool = False) -> Input:
    if isinstance(data, Mapping) and not is_instance(data, "xarray", "Dataset"):
        return _from_mapping(name, data, y)
    if is_groupby(data):
        return from_groupby(name, data, None, features=1)
    if is_table(data):
        table = read_container(name, data, None)
        return Input(
            name, table.values.T, Labels(table.labels.time, None, table.labels.series), features=1
        )
    if isinstance(data, list | tuple) and y.lengths is not None and len(data) == len(y.lengths):
        alone = (Input(y.name, np.empty(length)) for length in y.lengths)
        parts = [
            _read(f"{name}[{i}]", item, response)
            for i, (item, response) in enumerate(zip(data, alone, strict=True))
        ]
        return stack_unequal(name, parts)

    if is_instance(data, "xarray", "Variable") and not y.batch_axes:
        # Beside a response without named dimensions, it is laid out as any array.
        data = data.data
    labelled = has_dimensions(data)
    x = read_container(name, data, None if labelled else -1)
    known = {axis.name for axis in y.batch_axes}
    extra = [place for place, axis in enumerate(x.batch_axes) if axis.name not in known]
    if (
        labelled
        and len(extra) == 1
        and x.values.ndim > y.values.ndim
        and None not in known
        and len(known) == len(y.batch_shape)
    ):
        # The one dimension that the response lacks holds the covariates.
        axes = list(x.batch_axes)
        labels = Labels(x.labels.time, coordinates=axes.pop(extra[0]).index)
        return Input(
            name, np.moveaxis(x.values, extra[0], -1), labels, features=1, batch_axes=tuple(axes)
        )
    shape = x.values.shape
    if len(shape) == 1 or x.lengths is not None:
        return _as_one(x)
    one, several = _fits(shape[:-1], shape[-1], y), _fits(shape[:-2], shape[-2], y)
    one &= not (several and are_several)
    if labelled and len(shape) > y.values.ndim:
        raise ValueError(
            f"{name} has shape {shape}, with more dimensions than {y.name}; use "
            "jaxcp.apply_along, and name the dimension of the covariates there."
        )
    if one and several and shape[-1] > 1 and not labelled:
        raise ValueError(
            f"{name} of shape {shape} is ambiguous beside {y.name} of shape {y.values.shape}: "
            f"either of its last two axes could be time. For one covariate with time last, pass "
            f"{name}[..., None]; for several, pass a DataFrame."
        )
    if one or (labelled and y.batch_axes):
        return _as_one(x)
    if several:
        return Input(name, x.values, features=1)
    raise ValueError(
        f"{name} has shape {shape} and {y.name} has {y.values.shape}, so their lengths or batch "
        f"axes differ; {name} must be (..., {y.length}) for one covariate or (..., {y.length}, d)."
    )


def read_covariates(name: str, data: Data, y: Input, are_several: bool = False) -> Input:
    """`data` with shape (..., n, d). Its length is checked later, against the response's.

    If they `are_several`, that settles which axis of a square is time.
    """
    with debugging_aside():
        return warn_of_fill_values(_read(name, data, y, are_several))
