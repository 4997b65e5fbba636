"""Processes over the splits of a series. Entry k - 1 belongs to the split after k values."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, rounding_error


def splits(series: Series) -> Array:
    return jnp.arange(1, len(series.values) + 1)


def allowed_splits(series: Series, min_size: int | Array) -> Array:
    k = splits(series)
    return (k >= min_size) & (k <= series.length - min_size)


def split_weights(series: Series) -> Array:
    """k (n - k) / n^1.5."""
    k, n = splits(series).astype(float), series.length.astype(float)
    return k * (n - k) / (n * jnp.sqrt(n))


def bridge(scores: Array, length: Array) -> Array:
    """The CUSUM process of centred scores; a rise is positive."""
    return -running_sum(scores) / jnp.sqrt(length.astype(float))


def standardised_bridge(scores: Array, series: Series) -> Array:
    """The CUSUM process, scaled to have the same variance at every split."""
    k, n = splits(series).astype(float), series.length.astype(float)
    return -running_sum(scores) * jnp.sqrt(n / jnp.maximum(k * (n - k), 1))


def first_maximum(heights: Array, allowed: Array, tolerance: float | Array = 0.0) -> Array:
    """The first allowed split that is highest, to within rounding error and `tolerance`."""
    heights = jnp.where(allowed, heights, -jnp.inf)
    top = heights.max()
    k = jnp.arange(1, len(heights) + 1)
    return jnp.where(heights >= top - rounding_error(top) - tolerance, k, len(heights)).min()


def part_means(values: Array, series: Series, split: Array) -> Array:
    """The means before and after a split, of values that are zero in the padding."""
    before = jnp.where(splits(series) <= split, values, 0).sum()
    return jnp.stack([before / split, (values.sum() - before) / (series.length - split)])


def remove_shift(values: Array, series: Series, split: Array) -> Array:
    """The values less the mean of their own part."""
    before, after = part_means(values, series, split)
    return jnp.where(series.observed, values - jnp.where(splits(series) <= split, before, after), 0)
