"""The penalised likelihood of a partition with AR(2) noise."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import LAGS, noise_floor
from jaxcp._partition.lines import Edge, LineCost
from jaxcp._partition.partitions import Partition
from jaxcp._partition.selection import small_sample_penalty


class Likelihood(NamedTuple):
    deviance: Array  # -2 log likelihood, up to a constant.
    variance: Array  # The residual variance s².
    rho: Array  # The residuals' lag-one autocorrelation within the parts.
    kappa: Array  # Their partial autocorrelation at lag two.


def likelihood(cost: LineCost, start: Edge, stop: Edge, changes: Array, rules: Rules) -> Likelihood:
    """n log s² + (n - k - 1) log(1 - ρ²) + (n - 2k - 2) log(1 - κ²), for k changes.

    The noise is normal, and restarts in each part: a part's first value has no lags to be predicted
    from, and its second has one. ρ and κ come from the variogram, which running sums give.
    """
    n, (squares, *variogram) = rules.length, cost.variation(start, stop)
    variance = squares / n + noise_floor()
    # 1 less the autocorrelation at each lag. These keep their digits near a unit root.
    lag_one, lag_two = ((each + 2 * noise_floor()) / (2 * variance) for each in variogram)
    # Short parts can give a variogram of no stationary process, which must not pass for a fit.
    margin = jnp.minimum(parameter_count(cost.lines, changes) / n, 1)
    below_rho = jnp.clip(lag_one, noise_floor(), 2 - margin)
    below_kappa = jnp.clip(lag_two / (below_rho * (2 - below_rho)), margin, 2 - margin)
    deviance = n * jnp.log(variance)
    for lag, below in zip(LAGS, (below_rho, below_kappa), strict=True):
        predicted = jnp.maximum(n - (changes + 1) * lag, 0) * rules.is_dependent
        deviance += predicted * jnp.log(below * (2 - below))
    return Likelihood(deviance, variance, 1 - below_rho, 1 - below_kappa)


def parameter_count(lines: Array, changes: Array) -> Array:
    """A location for each change, and a level and perhaps a slope for each part."""
    return changes + (changes + 1) * (1 + lines)


def parameter_penalty(lines: Array, changes: Array, columns: int, rules: Rules) -> Array:
    """The penalty for the jumps and slopes of one of so many columns."""
    n, tuning = rules.length.astype(float), rules.tuning
    # A false change gains a χ² with d degrees of freedom in d columns: d, give or take √d.
    # Held readings move in fewer and larger steps, and a false change gains one of those.
    jumps = (1 + (tuning.size_penalty * rules.hold - 1) / columns**0.5) * changes
    slopes = tuning.slope_penalty * jnp.log(n) * lines * (changes + 1)
    small_sample = small_sample_penalty(parameter_count(lines, changes) + 2, n)
    return jumps + slopes + small_sample * rules.is_dependent


def near_unit_root(rho: Array, rules: Rules) -> Array:
    """Whether the effective size n (1 - ρ) / (1 + ρ) is too small to tell noise from changes."""
    n, least = rules.length, rules.tuning.least_effective_size
    return rho > jnp.maximum((n - least) / (n + least), rules.tuning.least_correlation)


def unbiased_rho(rho: Array, lines: Array, partition: Partition, rules: Rules) -> Array:
    """Each fitted parameter lowers the autocorrelation by about (1 + ρ) / n."""
    rho += (parameter_count(lines, partition.count) * (1 + rho) + 2 * rho) / rules.length
    return jnp.minimum(rho, 1 - 1 / rules.length) * rules.is_dependent
