"""Pointing out numbers that files use for "missing", where nothing has masked them."""

import functools

import jax
import numpy as np

from jaxcp._base.tracing import is_traced
from jaxcp._base.warnings import warn
from jaxcp._inputs.input import Input, Ragged

_NINES = [-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999]
_NETCDF_DEFAULTS = [-32767, 65535, -2147483647, 4294967295, 9.969209968386869e36]
_OTHERS = [9999, 9999.9, 99999, -32768, 32767, -2147483648, 1e20, -1e20, 1e30, -1e30, 1e36]
_FLOAT32_LIMIT = float(np.finfo(np.float32).max)
_FILLS = [*_NINES, *_NETCDF_DEFAULTS, *_OTHERS, _FLOAT32_LIMIT, -_FLOAT32_LIMIT]
# Each as typed, and as it comes back from a float32 file.
_KNOWN = np.unique([_FILLS, np.array(_FILLS, np.float32)])
_CLEAR = _KNOWN[_KNOWN < 0].max(), _KNOWN[_KNOWN > 0].min()


def _find(values: np.ndarray, lengths: np.ndarray, declared: tuple[float, ...]) -> set[float]:
    """Fill values that are a series' extreme, with none of its other values within half their size.

    Data that merely pass through -999 have neighbours there.
    """
    lengths = lengths[lengths > 0]
    known, found = np.union1d(_KNOWN, declared) if declared else _KNOWN, set()
    for extreme in (np.fmin, np.fmax):
        ends = extreme.reduceat(values, lengths.cumsum() - lengths).astype(float)
        suspect = ends == known[np.minimum(np.searchsorted(known, ends), len(known) - 1)]
        ends, sizes = ends[suspect], lengths[suspect]
        if len(ends):
            each = np.repeat(ends, sizes)
            distances = np.abs(values[np.repeat(suspect, lengths)] - each)
            is_near = (distances > 0) & (distances < np.abs(each) / 2)
            found |= set(np.unique(ends[~np.logical_or.reduceat(is_near, sizes.cumsum() - sizes)]))
    return found


def warn_of_fill_values(given: Input, declared: tuple[float, ...] = ()) -> Input:
    """`declared` are the fill values that the container's own attributes name."""
    stored = given.stored
    if is_traced(stored) or not stored.size:
        return given
    if isinstance(stored, jax.Array):
        # Looking is not worth a copy from an accelerator.
        if [device.platform for device in stored.devices()] != ["cpu"]:
            return given
        stored = jax.device_get(stored)
    if stored.dtype.kind not in "iuf":
        return given
    if not declared and _CLEAR[0] < stored.min() and stored.max() < _CLEAR[1]:
        return given
    if isinstance(given.values, Ragged):
        lengths = given.values.lengths
    else:
        lengths = np.full(int(np.prod(given.batch_shape)), given.length)
    columns = np.moveaxis(stored, -1, 0) if given.features else [stored]
    found = functools.reduce(set.union, (_find(c.ravel(), lengths, declared) for c in columns))
    if found:
        listed = " and ".join(
            f"{value:.7g}" if abs(value) > 1e10 or value % 1 else f"{value:.0f}"
            for value in sorted(found)
        )
        warn(
            f"{given.name} holds {listed}, which files use for a missing value, and it is taken "
            'as data. If it is missing, replace it with NaN and pass nan_policy="omit".'
        )
    return given
