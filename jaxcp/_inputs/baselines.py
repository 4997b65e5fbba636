"""Fitting data into JAX's widest float type, which may be too narrow for integers or host data."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.types import Values
from jaxcp._inputs.input import Input


def _host_baseline(each: Input) -> np.ndarray:
    """Each series' own median, so that no row's digits depend on another's."""
    axis = -1 - each.features
    observed = np.arange(each.length) < np.asarray(each.each_length)[..., None]
    values = each.values.astype(float)
    usable = np.isfinite(values) & (observed[..., None] if each.features else observed)
    middle = np.maximum(usable.sum(axis, keepdims=True) - 1, 0) // 2
    medians = np.take_along_axis(np.sort(np.where(usable, values, np.inf), axis), middle, axis)
    return np.where(np.isfinite(medians), medians, 0)


def _first(each: Input) -> Array:
    return lax.slice_in_dim(each.values, 0, 1, axis=-1 - each.features)


def _distance(integers: Array, baseline: Array) -> Array:
    # The distance may not fit the signed type, but always fits the unsigned one.
    distance = jnp.where(integers < baseline, baseline - integers, integers - baseline)
    distance = lax.bitcast_convert_type(distance, f"uint{8 * integers.itemsize}").astype(float)
    return jnp.where(integers < baseline, -distance, distance)


def _as_floats(values: Values) -> Array:
    """An integer that does not fit becomes NaN."""
    widest = jax.dtypes.canonicalize_dtype(float)
    if not isinstance(values, jax.Array):
        return jnp.asarray(values.astype(widest))
    floats = values.astype(widest)
    if not jnp.issubdtype(values.dtype, jnp.integer):
        return floats
    return jnp.where(floats.astype(values.dtype) == values, floats, jnp.nan)


def less_baseline(inputs: list[Input], *, relative: bool) -> tuple[list[Array], Values]:
    """The inputs as floats, less a common baseline where only their differences matter.

    The baseline has the first input's shape, with one time point.
    """
    widest, arrays = jax.dtypes.canonicalize_dtype(float), [each.values for each in inputs]
    if relative and widest.itemsize < 8 and all(isinstance(a, np.ndarray) for a in arrays):
        baseline = _host_baseline(inputs[0])
        return [_as_floats(array - baseline) for array in arrays], baseline
    alike = all(isinstance(a, jax.Array) and a.dtype == arrays[0].dtype for a in arrays)
    is_wide = jnp.issubdtype(arrays[0].dtype, jnp.integer) and arrays[0].itemsize >= widest.itemsize
    if relative and alike and is_wide:
        return [_distance(array, _first(inputs[0])) for array in arrays], _first(inputs[0])
    return [_as_floats(array) for array in arrays], np.zeros([1] * (1 + inputs[0].features))
