"""Huber's scores: distances from the median, clipped at a robust scale."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, take
from jaxcp._ranks.ordering import sort

# Scores are clipped at this many interdecile ranges: two standard deviations of normal noise.
_CLIP_IN_DECILES = 0.78
# A history counts as constant if at most this share differs from its median: too few for a scale.
_STRAYS = 0.02
# Two routes to one number, such as 0.3 and 0.1 + 0.2, end within so many rounding errors.
ROUNDINGS = 2


def centre_and_scale(series: Series, resolution: Array) -> tuple[Array, Array]:
    """The median, and the distance from it at which scores are clipped: 0 in a constant series."""
    n, ordered = series.length, sort(series.values, series.observed)
    median = take(ordered, (n - 1) // 2) / 2 + take(ordered, n // 2) / 2
    deciles = take(ordered, n - 1 - n // 10) - take(ordered, n // 10)
    # Where nearly all values are equal, the others set the scale.
    distances = jnp.abs(series.values - median)
    is_other = series.observed & (distances > resolution)
    others = take(sort(distances, is_other), is_other.sum() // 2)
    scale = jnp.maximum(_CLIP_IN_DECILES * deciles, others)
    return median, jnp.where(is_other.sum() > _STRAYS * n, scale, 0)


def without_rounding(anomalies: Array, resolution: Array) -> Array:
    return jnp.where(jnp.abs(anomalies) <= resolution, 0, anomalies)


def clipped(distances: Array, clip_scale: Array) -> Array:
    """Distances over the clip_scale, within ±1. With a clip_scale of 0, their signs."""
    return jnp.clip(distances / jnp.maximum(clip_scale, jnp.finfo(clip_scale.dtype).tiny), -1, 1)
