"""The standard error of a shift at a known split."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import centre, precision
from jaxcp._base.types import ByTime, Scalar
from jaxcp._noise.model import NoiseModel
from jaxcp._ranks.ranks import Ranks, part_quartiles
from jaxcp._ranks.splits import part_means, remove_line, splits


def huber_influence(ranks: Ranks, split: Scalar) -> tuple[Array, Array]:
    """Each value's influence on its part's level, and the unit of those.

    Huber's estimate, clipped at an interquartile range, is nearly as precise as Hodges and
    Lehmann's under any tails. Its influence needs no density, and so no second sort.
    """
    series, (low, median, high) = ranks.series, part_quartiles(ranks, split)
    offsets = series.values - jnp.where(splits(series) <= split, median[0], median[1])
    offsets = jnp.where(series.observed, offsets, 0)
    spread = (high - low)[0] + (1 - split / series.length) * jnp.diff(high - low)[0]
    # Where most values are equal, the few others are all the noise that there is.
    unit = jnp.where(spread > ranks.resolution, spread, jnp.abs(offsets).max() + precision().tiny)
    is_inside = series.observed & (jnp.abs(offsets) <= unit + ranks.resolution)
    before, after = part_means(is_inside.astype(float), series, split)
    return jnp.clip(offsets / unit, -1, 1) / jnp.where(splits(series) <= split, before, after), unit


def shift_error(
    influence: ByTime, noise: NoiseModel, ranks: Ranks, split: Scalar, trend: bool
) -> Scalar:
    """As in Welch's test, a short and volatile part does not borrow a calm one's variance."""
    series = ranks.series
    step = centre((splits(series) > split).astype(float), series.observed)
    weights = (remove_line(step, series) if trend else step) ** 2
    pooled, own = (
        (influence**2).sum() / series.length,
        (weights * influence**2).sum() / weights.sum(),
    )
    inflation = noise.long_run_variance / noise.dependence.variance
    return jnp.sqrt(jnp.maximum(pooled, own) * inflation / weights.sum())
