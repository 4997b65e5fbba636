"""Removing each season's median."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series
from jaxcp._ranks.ordering import count_below
from jaxcp._ranks.seasons import season_medians
from jaxcp._ranks.ties import restore_ties


def anomalies(series: Series, *, seasons: Array) -> Array:
    """The values less their season's median. Missing values are skipped, and stay missing."""
    size = len(series.values)
    seasons = seasons.astype(int)
    present = series.observed & jnp.isfinite(series.values) & (seasons >= 0)
    values = jnp.where(present, series.values, jnp.nan)
    # Numbering the seasons that occur keeps their count within the length.
    seasons = count_below(jnp.sort(seasons), seasons)
    medians = season_medians(values, seasons, size)[seasons]
    errors = series.epsilon * (jnp.abs(values) + jnp.abs(medians))
    return restore_ties(values - medians, lax.stop_gradient(errors))
