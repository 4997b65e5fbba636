"""How well a partition explains a series, beside an autoregression."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.tuning import Tuning


class Rules(NamedTuple):
    alpha: Array
    min_size: Array
    is_dependent: Array
    tuning: Tuning


class Likelihood(NamedTuple):
    deviance: Array
    rho: Array  # The lag-one correlation of the residuals, within the parts.


def likelihood(cost: Cost, partition: Partition, rules: Rules) -> Likelihood:
    """Of normal AR(2) noise that starts afresh in each part, fitted to the residuals' variogram."""
    n = cost.series.length
    variance = cost.squares(partition.bounds, partition.following).sum() / n + noise_floor()
    first, second = (cost.variogram(partition) + 2 * noise_floor()) / (2 * variance)
    # With correlations 1 - first and 1 - second, these are 1 - κ for the partial ones.
    first = jnp.clip(first, noise_floor(), 2 - 1 / n)
    second = jnp.clip(second / (first * (2 - first)), 1 / n, 2 - 1 / n)
    logs = jnp.log(jnp.stack([first * (2 - first), second * (2 - second)])) * rules.is_dependent
    # A part's first value has no past to be predicted from, and its second only one.
    predicted = n - (partition.count + 1) * jnp.arange(1, 3)
    return Likelihood(n * jnp.log(variance) + jnp.maximum(predicted, 0) @ logs, 1 - first)


def fitted_numbers(cost: Cost, count: Array) -> Array:
    return count + (count + 1) * (1 + cost.lines)


def penalty(cost: Cost, count: Array, rules: Rules) -> Array:
    """Twice the log of the ways to place the changes, with terms for their sizes and the slopes."""
    n, count, tuning = cost.series.length.astype(float), count.astype(float), rules.tuning
    places = 2 * (gammaln(n + 1) - gammaln(count + 1) - gammaln(n - count + 1))
    slopes = tuning.slope_penalty * jnp.log(n) * cost.lines * (count + 1)
    # Hurvich and Tsai's term: a few parts can fit a short series too well.
    numbers = fitted_numbers(cost, count) + 2 * rules.is_dependent
    short = 2 * numbers * (numbers + 1) / jnp.maximum(n - numbers - 1, 1)
    return places + tuning.size_penalty * count + slopes + short * rules.is_dependent
