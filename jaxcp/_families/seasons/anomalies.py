"""Removing each season's median."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series
from jaxcp._ranks.ordering import count_below
from jaxcp._ranks.seasons import season_medians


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
    # Only rounding error is mended, so the derivative is that of the value itself.
    mended = lax.stop_gradient(shared) + (ordered - lax.stop_gradient(ordered))
    return jnp.zeros_like(values).at[order].set(jnp.where(is_tie, mended, ordered))


def anomalies(series: Series, *, seasons: Array) -> Array:
    """The values less their season's median. Missing values are skipped, and stay missing."""
    size = len(series.values)
    seasons = seasons[:size].astype(int)
    present = series.observed & jnp.isfinite(series.values) & (seasons >= 0)
    values = jnp.where(present, series.values, jnp.nan)
    # Numbering the seasons that occur keeps their count within the length.
    seasons = count_below(jnp.sort(seasons), seasons)
    medians = season_medians(values, seasons, size)[seasons]
    errors = series.epsilon * (jnp.abs(values) + jnp.abs(medians))
    return _restore_ties(values - medians, lax.stop_gradient(errors))
