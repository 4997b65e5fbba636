"""How well a partition explains a series, beside an autoregression."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.tuning import Rules


class Likelihood(NamedTuple):
    deviance: Array
    variance: Array  # Of the residuals,
    rho: Array  # their lag-one correlation within the parts,
    kappa: Array  # and their partial correlation at lag two.


def likelihood(cost: Cost, partition: Partition, rules: Rules) -> Likelihood:
    """Of normal AR(2) noise that starts afresh in each part, fitted to the residuals' variogram."""
    n = rules.length
    variance = cost.squares(partition.bounds, partition.following).sum() / n + noise_floor()
    first, second = (cost.variogram(partition) + 2 * noise_floor()) / (2 * variance)
    # With correlations 1 - first and 1 - second, these are 1 - ρ and 1 - κ.
    # The variogram of short parts can fit no stationary noise, and must not pass for a perfect one.
    least = jnp.minimum(fitted_numbers(cost.lines, partition.count) / n, 1)
    first = jnp.clip(first, noise_floor(), 2 - least)
    second = jnp.clip(second / (first * (2 - first)), least, 2 - least)
    logs = jnp.log(jnp.stack([first * (2 - first), second * (2 - second)])) * rules.is_dependent
    # A part's first value has no past to be predicted from, and its second only one.
    predicted = jnp.maximum(n - (partition.count + 1) * jnp.arange(1, 3), 0)
    return Likelihood(n * jnp.log(variance) + predicted @ logs, variance, 1 - first, 1 - second)


def fitted_numbers(lines: Array, count: Array) -> Array:
    return count + (count + 1) * (1 + lines)


def penalty_for_places(count: Array, rules: Rules) -> Array:
    """Twice the log of the number of partitions with so many changes."""
    count = count.astype(float)
    free = jnp.maximum(rules.length - 1 - (count + 1) * (rules.min_size - 1), count)
    return 2 * (gammaln(free + 1) - gammaln(count + 1) - gammaln(free - count + 1))


def penalty_for_fit(lines: Array, count: Array, columns: int, rules: Rules) -> Array:
    """Of one column's sizes and slopes."""
    n, tuning = rules.length.astype(float), rules.tuning
    # A needless cut gains 1 in each of d columns, give or take a sum of order √d.
    sizes = (1 + (tuning.size_penalty - 1) / columns**0.5) * count
    slopes = tuning.slope_penalty * jnp.log(n) * lines * (count + 1)
    # Hurvich and Tsai's term: a few parts can fit a short series too well.
    numbers = fitted_numbers(lines, count) + 2
    short = 2 * numbers * (numbers + 1) / jnp.maximum(n - numbers - 1, 1)
    return sizes + slopes + short * rules.is_dependent


def wanders(rho: Array, rules: Rules) -> Array:
    """Whether AR(1) noise is too slow for a record of this length to tell it from changes."""
    n, worth = rules.length, rules.tuning.least_worth
    return rho > jnp.maximum((n - worth) / (n + worth), rules.tuning.least_correlation)
