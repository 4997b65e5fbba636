"""Removing each season's median."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series


def _restore_ties(values: Array, errors: Array) -> Array:
    """Give one value to each run of values that differ by no more than their errors."""
    order = jnp.argsort(values)
    ordered, errors = values[order], errors[order]
    index = jnp.arange(len(values))
    apart = ~(jnp.diff(ordered) <= errors[1:] + errors[:-1])
    first = lax.cummax(jnp.where(jnp.append(True, apart), index, 0))
    last = lax.cummin(jnp.where(jnp.append(apart, True), index, len(values)), reverse=True)
    # A long chain of close values is real variation at the limit of the precision.
    is_tie = ordered[last] - ordered[first] <= 2 * (errors[first] + errors[last])
    shared = jnp.where((ordered[first] <= 0) & (ordered[last] >= 0), 0, ordered[first])
    return jnp.zeros_like(values).at[order].set(jnp.where(is_tie, shared, ordered))


def anomalies(series: Series, period: int, epsilon: Array) -> Array:
    """The values less their season's median. Missing values are skipped, and stay missing."""
    size = len(series.values)
    values = jnp.where(series.observed & jnp.isfinite(series.values), series.values, jnp.nan)
    by_season = jnp.pad(values, (0, -size % period), constant_values=jnp.nan).reshape(-1, period)
    medians = jnp.nanmedian(by_season, axis=0)[jnp.arange(size) % period]
    errors = jnp.maximum(epsilon, series.epsilon) * (jnp.abs(values) + jnp.abs(medians))
    return _restore_ties(values - medians, errors)
