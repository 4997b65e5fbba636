"""A monitor's scores: distances from the history's median, clipped at a scale called the reach."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, take
from jaxcp._ranks.ordering import sort

# Scores are clipped at this many interdecile ranges: two standard deviations of normal noise.
_REACH = 0.78
# A history counts as constant if at most this share differs from its median: too few for a scale.
_STRAYS = 0.02


def centre_and_reach(series: Series, resolution: Array) -> tuple[Array, Array]:
    """The median, and the distance from it at which scores are clipped: 0 in a constant series."""
    n, ordered = series.length, sort(series.values, series.observed)
    median = take(ordered, (n - 1) // 2) / 2 + take(ordered, n // 2) / 2
    deciles = take(ordered, n - 1 - n // 10) - take(ordered, n // 10)
    # Where nearly all values are equal, the others set the scale.
    distances = jnp.abs(series.values - median)
    is_other = series.observed & (distances > resolution)
    others = take(sort(distances, is_other), is_other.sum() // 2)
    return median, jnp.where(is_other.sum() > _STRAYS * n, jnp.maximum(_REACH * deciles, others), 0)


def without_rounding(anomalies: Array, resolution: Array) -> Array:
    return jnp.where(jnp.abs(anomalies) <= resolution, 0, anomalies)


def clipped(distances: Array, reach: Array) -> Array:
    """Distances over the reach, within ±1. With a reach of 0, their signs."""
    return jnp.clip(distances / jnp.maximum(reach, jnp.finfo(reach.dtype).tiny), -1, 1)
