"""Processes over the splits of a series. Entry k - 1 belongs to the split after k values."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcp._base.options import Option, as_data
from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, centre, precision, rounding_error, take
from jaxcp._base.types import BeforeAfter, BySplit, ByTime, Scalar


@dataclasses.dataclass(frozen=True)
class Search(Option):
    """Which changes count: how near an end, of which sign (0 for both), and whether on a line."""

    min_size: Any
    sign: int = 0
    trend: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "min_size", as_data(self.min_size))

    @property
    def two_sided(self) -> "Search":
        return dataclasses.replace(self, sign=0)

    def orient(self, changes: Array) -> Array:
        return self.sign * changes if self.sign else jnp.abs(changes)


def splits(series: Series) -> BySplit:
    return jnp.arange(1, len(series.values) + 1)


def allowed_splits(series: Series, min_size: int | Array) -> BySplit:
    k = splits(series)
    return (k >= min_size) & (k <= series.length - min_size)


def split_weights(series: Series) -> BySplit:
    """k (n - k) / n^1.5."""
    k, n = splits(series).astype(float), series.length.astype(float)
    return k * (n - k) / (n * jnp.sqrt(n))


def bridge(scores: ByTime, length: Scalar) -> BySplit:
    """The CUSUM process of centred scores; a rise is positive."""
    return -running_sum(scores) / jnp.sqrt(length.astype(float))


def centred_times(series: Series) -> ByTime:
    return centre(series.times.astype(float), series.observed)


def coefficient(values: ByTime, direction: ByTime) -> Scalar:
    """The multiple of `direction` that is nearest to the values."""
    return (values * direction).sum() / jnp.maximum((direction**2).sum(), precision().tiny)


def remove_line(scores: ByTime, series: Series) -> ByTime:
    """Centred scores less their least-squares line."""
    times = centred_times(series)
    return scores - coefficient(scores, times) * times


def step_norms(series: Series, trend: bool) -> BySplit:
    """The sum of squares of a unit step at each split, less its mean, or less its line."""
    k, n = splits(series).astype(float), series.length.astype(float)
    norms = k * (n - k) / n
    if trend:
        times = centred_times(series)
        norms -= running_sum(times) ** 2 / (times**2).sum()
    return norms


def standardised_bridge(scores: ByTime, series: Series, trend: bool = False) -> BySplit:
    """The CUSUM process, scaled to have the same variance at every split."""
    sums = running_sum(remove_line(scores, series) if trend else scores)
    # Across a long gap a step is nearly a line, and what is left of it is rounding error.
    least = 4 * precision().eps * jnp.maximum(series.length, 1)
    return -sums / jnp.sqrt(jnp.maximum(step_norms(series, trend), least))


def first_maximum(heights: BySplit, allowed: BySplit, tolerance: float | Array = 0.0) -> Scalar:
    """The first allowed split that is highest, to within rounding error and `tolerance`."""
    heights = jnp.where(allowed, heights, -jnp.inf)
    top = heights.max()
    k = jnp.arange(1, len(heights) + 1)
    return jnp.where(heights >= top - rounding_error(top) - tolerance, k, len(heights)).min()


def part_means(values: ByTime, series: Series, split: Scalar) -> BeforeAfter:
    """The means before and after a split, of values that are zero in the padding."""
    before = jnp.where(splits(series) <= split, values, 0).sum()
    return jnp.stack(
        [before / split, (values.sum() - before) / jnp.maximum(series.length - split, 1)]
    )


def remove_shift(values: ByTime, series: Series, split: Scalar, trend: bool = False) -> ByTime:
    """The values less the mean of their own part, and with `trend` less one slope for both."""
    before, after = part_means(values, series, split)
    means = jnp.where(splits(series) <= split, before, after)
    residuals = jnp.where(series.observed, values - means, 0)
    if trend:
        times = remove_shift(centred_times(series), series, split)
        residuals -= coefficient(residuals, times) * times
    return residuals


def highest(
    process: BySplit, series: Series, search: Search, tolerance: Scalar | float = 0.0
) -> tuple[Array, Array]:
    """The first split where a process goes furthest the way that is sought, and how far."""
    heights = search.orient(process)
    peak = first_maximum(heights, allowed_splits(series, search.min_size), tolerance)
    return peak, jnp.maximum(take(heights, peak - 1), 0)
