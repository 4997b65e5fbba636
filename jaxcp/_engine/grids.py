"""Applying a test along one dimension of xarray data, lazily where that is backed by Dask."""

import dataclasses
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.labels import Labels, check_same, same_labels
from jaxcp._base.types import Index
from jaxcp._base.warnings import warn
from jaxcp._inputs.blocks import DatedBlock, grid_dates
from jaxcp._inputs.containers import refuse_dataset
from jaxcp._inputs.dimensions import time_labels
from jaxcp._results.result import GIVEN_DIM, Result
from jaxcp._results.untested import quietly
from jaxcp._time.spacing import GivenTimes, timeline_of
from jaxcp._time.spellings import as_times

# The unit of each variable that has one, from that of the data.
_UNITS = (
    dict.fromkeys(("shift", "shifts", "intercept", "levels", "spreads"), "{}")
    | dict.fromkeys(("shift_low", "shift_high", "mean_effect", "counterfactual"), "{}")
    | dict.fromkeys(("total_effect", "effects"), "{}")
    | dict.fromkeys(("slope", "slopes", "slope_low", "slope_high", "standard_error"), "{}/step")
    | dict.fromkeys(("slope_per_year", "slope_per_year_low", "slope_per_year_high"), "{}/year")
)
_DATES_LOST = (
    "The function tested a series without the grid's uneven dates, such as one of another length, "
    "so its line is fitted against positions; transform the DataArray before apply_along, or pass "
    "times=."
)
_DATES_UNCLEAR = (
    "The function made a plain array, whose line is fitted against the dates of the first grid of "
    "its length. Another grid's are spaced differently; if the array came from that, pass times=."
)


def _storable_times(index: Index) -> Index:
    """The time coordinate in a form that NetCDF can hold beside missing values."""
    pandas = require("pandas", "labelled")
    if index is None or not len(index):
        return None
    if index.dtype.kind in "mM" or isinstance(index, pandas.PeriodIndex):
        times = as_times("the grid", index)
        return times if getattr(times, "tz", None) is None else times.tz_convert(None)
    if index.dtype.kind in "iuf":
        return index.astype(float)
    return pandas.Index([str(time) for time in index])


def _dates_of(result: Result, grids: list[tuple[int, Index]]) -> Index:
    """Those that the result's slopes are measured against. Each grid has a length and dates."""
    first, found = grids[0][1], result._labels.calendars[0]
    if isinstance(found, GivenTimes):
        return found
    if not getattr(result, "_fits_line", False):
        return first
    if found is None:
        if timeline_of(first).steps is None:
            return first
        warn(_DATES_LOST)
        return GivenTimes(None)
    if result._labels.time is None:
        steps = [timeline_of(dates).steps for length, dates in grids if length == len(found)]
        if not all(same_labels(steps[0], each) for each in steps):
            warn(_DATES_UNCLEAR)
    return found if any(found is dates for _, dates in grids) else first


@dataclasses.dataclass(frozen=True)
class _BlockTest:
    """Runs the test on NumPy blocks with time last. Workers receive it by pickle."""

    test: Callable[..., object]
    options: dict[str, object]
    keywords: list[str]  # Of the options that arrive as the last blocks.
    arrays: list[tuple[int, Labels]]  # Each block's number of core dimensions, and its times.
    stored_times: Index
    lazy: bool

    def result(self, *blocks: np.ndarray) -> Result:
        # An axis of length one before time keeps a square block from looking like covariates.
        dated = [
            DatedBlock.of(np.expand_dims(block, -1 - count), labels)
            for block, (count, labels) in zip(blocks, self.arrays, strict=True)
        ]
        count = len(dated) - len(self.keywords)
        named = dict(zip(self.keywords, dated[count:], strict=True))
        grids = [
            (block.shape[-cores], labels.calendars[0])
            for block, (cores, labels) in zip(blocks, self.arrays, strict=True)
        ]
        with quietly(self.lazy), grid_dates(grids):
            result = self.test(*dated[:count], **self.options, **named)
        if not isinstance(result, Result):
            raise TypeError("apply_along needs a function that returns a result of jaxcp's.")
        dates = _dates_of(result, grids)
        return dataclasses.replace(result, _labels=Labels(self.stored_times, dates=dates))

    def variables(self, result: Result) -> dict[str, np.ndarray]:
        table = result._grid_table()
        extra = np.ndim(result.status) - 1
        for name, values in table.items():
            if values.dtype == object:
                width = max(map(len, self.stored_times))
                values = np.where(values.astype(bool), values, "").astype(f"U{width}")
            table[name] = values.squeeze(extra)
        return table

    def __call__(self, *blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(self.variables(self.result(*blocks)).values())


def _whole_series(array: Any, core: list[Hashable]) -> Any:
    """Join the chunks along time, and split the others so that chunks do not grow."""
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in core):
        return array
    chunks = {axis: -1 if dim in core else "auto" for axis, dim in enumerate(array.dims)}
    limit = math.prod(array.data.chunksize) * array.dtype.itemsize
    return array.copy(data=array.data.rechunk(chunks, block_size_limit=limit))


def apply_along(
    test: Callable[..., object],
    *data: Any,
    dim: Hashable,
    covariate_dim: Hashable | None = None,
    **options: object,
) -> Any:
    """Run a test on every series of an xarray grid, and get a Dataset of its results.

    Parameters
    ----------
    test : callable
        Any function that returns a result of jaxcp's, such as a test or `segment`.
    *data : DataArray
        The test's arrays. If any is backed by Dask, the result is lazy, and series
        that cannot be tested show in `status` without a warning.
    dim : str
        The time dimension. The other dimensions and their coordinates are kept.
    covariate_dim : str, optional
        The dimension that holds covariates, or a multivariate series' coordinates.
    **options
        Passed to the test. One that is a DataArray is lined up with the data by name.

    Returns
    -------
    Dataset
        The columns of the result's ``to_frame()``, ready for ``to_netcdf``. `label` is the date
        of the change: in UTC if the times have a zone, and as text in a non-standard calendar.
        Sizes have `units` if the data do, and a trend has the ends of its 95% interval.

    Examples
    --------
    >>> import jaxcp, xarray
    >>> nile = jaxcp.datasets.nile()
    >>> flow = xarray.DataArray(nile.values, coords={"year": nile.times})
    >>> float(jaxcp.apply_along(jaxcp.wilcoxon_test, flow, dim="year").label)
    1899.0
    """
    xarray = require("xarray", "labelled")
    for array in data:
        refuse_dataset("apply_along's data", array)
    if not (data and all(isinstance(array, xarray.DataArray) for array in data)):
        raise TypeError("apply_along takes DataArrays; pass other arguments by name.")
    if "axis" in options:
        raise TypeError("apply_along takes dim in place of axis.")
    names = [str(array.name or f"array {number}") for number, array in enumerate(data, 1)]
    for name, array in zip(names, data, strict=True):
        if dim not in array.dims:
            raise ValueError(f"{name} has no dimension {dim!r}; it has {array.dims}.")
    keywords = [key for key, value in options.items() if isinstance(value, xarray.DataArray)]
    names, data = names + keywords, (*data, *map(options.pop, keywords))
    if covariate_dim is not None and not any(covariate_dim in array.dims for array in data):
        raise ValueError(f"{names[-1]} has no dimension {covariate_dim!r}; it has {data[-1].dims}.")
    cores = [[each for each in (dim, covariate_dim) if each in array.dims] for array in data]
    labels = [time_labels(name, array, dim) for name, array in zip(names, data, strict=True)]
    arrays = list(zip(map(len, cores), labels, strict=True))
    lazy = any(array.chunks is not None for array in data)
    block_test = _BlockTest(test, options, keywords, arrays, _storable_times(labels[0].time), lazy)
    # An empty batch checks the options now, and shows what the variables will be.
    shapes = ([0, *(a.sizes[d] for d in core)] for a, core in zip(data, cores, strict=True))
    empty = block_test.result(*map(np.empty, shapes, (array.dtype for array in data)))
    if covariate_dim is None and any(GIVEN_DIM in dims for dims in empty._inner_dims.values()):
        raise TypeError("Pass covariate_dim, the dimension that holds the coordinates.")
    template = block_test.variables(empty)
    own = {"time": dim, GIVEN_DIM: covariate_dim}
    inner = {}
    for name, values in template.items():
        dims = np.ravel(empty._inner_dims.get(name, ["change"] * (values.ndim - 1))).tolist()
        # Until the end, the grid's own dimensions go by other names.
        inner[name] = [f"_{each}" if each in own else each for each in dims]
    sizes = {
        dim: size
        for name, dims in inner.items()
        for dim, size in zip(dims, template[name].shape[1:], strict=True)
    }
    if {"location", "locations"} & set(template):
        fix = f"select the same times, or pair by position: .drop_vars({dim!r}) on all but one"
        check_same(f"{dim} coordinate", names, [each.time for each in labels], fix)

    excluded = {each for core in cores for each in core}
    if clashes := {*template, *sizes} & {c for a in data for c in (*a.coords, *a.dims)} - excluded:
        raise ValueError(f"The result needs the name {clashes.pop()!r}; rename that coordinate.")
    variables = xarray.apply_ufunc(
        block_test,
        *map(_whole_series, data, cores),
        input_core_dims=cores,
        output_core_dims=list(inner.values()),
        exclude_dims=excluded,
        # Otherwise xarray 2024 loses those of the coordinates.
        keep_attrs=True,
        dask="parallelized",
        output_dtypes=[values.dtype for values in template.values()],
        # Two arrays may be chunked differently along the other dimensions.
        dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
    )
    found = xarray.Dataset(dict(zip(template, variables, strict=True)))
    for name in template:
        found[name].attrs = {}
    if (unit := data[0].attrs.get("units")) and not options.get("log"):
        for name, form in _UNITS.items():
            is_known = "step" not in form or not isinstance(empty._labels.dates, GivenTimes)
            # A Mann-Whitney test's standard error is that of a probability.
            if name in found and is_known and (name != "standard_error" or "slope" in found):
                found[name].attrs["units"] = form.format(unit)
    for stand_in, each in own.items():
        if f"_{stand_in}" in sizes:
            source = next(array for array in data if each in array.dims)
            along = {n: c.variable for n, c in source.coords.items() if c.dims == (each,)}
            found = found.rename_dims({f"_{stand_in}": each}).assign_coords(along)
    return found
