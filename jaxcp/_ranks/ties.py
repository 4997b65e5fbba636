"""Ties that a subtraction has broken by rounding."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import in_block
from jaxcp._base.series import Series
from jaxcp._ranks.ranks import rank


def restore_ties(values: Array, errors: Array, order: Array | None = None) -> Array:
    """Give one value to each run of values that differ by no more than their errors."""
    order = jnp.argsort(values) if order is None else order
    ordered, errors = values[order], errors[order]
    index = jnp.arange(len(values))
    apart = ~(jnp.diff(ordered) <= errors[1:] + errors[:-1])
    first = lax.cummax(jnp.where(jnp.append(True, apart), index, 0))
    last = lax.cummin(jnp.where(jnp.append(apart, True), index, len(values)), reverse=True)
    # A long chain of close values is real variation at the limit of the precision.
    is_tie = ordered[last] - ordered[first] <= 2 * (errors[first] + errors[last])
    shared = jnp.where((ordered[first] <= 0) & (ordered[last] >= 0), 0, ordered[first])
    # Only rounding error is mended, so the derivative is that of the value itself.
    tied = lax.stop_gradient(shared) + (ordered - lax.stop_gradient(ordered))
    return jnp.zeros_like(values).at[order].set(jnp.where(is_tie, tied, ordered))


def mended(series: Series, values: Array, size: Array) -> Series:
    """Values made from the series and numbers of that `size`, with the ties of exact arithmetic."""
    errors = lax.stop_gradient(2 * series.epsilon * (jnp.abs(series.values) + size))
    # A block ranks by counting several times faster than it sorts.
    order = rank(series._replace(values=values)).order if in_block() else None
    values = restore_ties(jnp.where(series.observed, values, jnp.nan), errors, order)
    return series._replace(values=jnp.where(series.observed, values, 0))


def subtract(series: Series, fitted: Array, size: Array) -> Series:
    return mended(series, series.values - fitted, size)
