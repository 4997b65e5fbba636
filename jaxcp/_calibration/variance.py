"""Long-run variances of centred scores: the named recipes, and the automatic estimate."""

import dataclasses
import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._core.options import Option, check_choice, check_flag, check_integer, check_number
from jaxcp._core.series import take

_MAX_ORDER = 12
# A little below Akaike's 1, since an order that is too low raises the false alarms.
_ORDER_PENALTY = 0.75
# Fewer effective observations than this cannot pin down their own variance.
_FEWEST_EFFECTIVE = 10


def autocovariances(scores: Array, length: Array, max_lag: int) -> Array:
    """Σ_i z_i z_{i+h} / n for h = 0..max_lag, of scores that are zero in the padding."""
    size = len(scores)
    if max_lag <= _MAX_ORDER:
        # Rows of scores times themselves and the next row: diagonal h has every product at lag h.
        width = max_lag + 1
        rows = jnp.pad(scores, (0, width + -size % width)).reshape(-1, width)
        products = rows[:-1].T @ jnp.concatenate([rows[:-1], rows[1:]], axis=1)
        column = np.arange(width)
        return products[column, column[:, None] + column].sum(axis=1) / length
    points = 1 << (size + max_lag).bit_length()
    power = jnp.abs(jnp.fft.rfft(scores, points)) ** 2
    return jnp.fft.irfft(power, points)[: max_lag + 1] / length


def truncated_variance(scores: Array, length: Array, lags: int) -> Array:
    """The autocovariances summed over -lags..lags. A sum that is rounding error is zero."""
    gamma = autocovariances(scores, length, lags)
    total = 2 * gamma.sum() - gamma[0]
    noise = 8 * (lags + 1) * jnp.finfo(float).eps * gamma[0]
    return jnp.where(jnp.abs(total) > noise, total, 0)


def _partial_autocorrelations(gamma: Array) -> Array:
    def schur_step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        forward, backward = state
        partial = jnp.where(backward[0] > 0, forward[0] / backward[0], 0)
        return (jnp.roll(forward - partial * backward, -1), backward - partial * forward), partial

    return lax.scan(schur_step, (gamma[1:], gamma[:-1]), length=len(gamma) - 1)[1]


def autoregressive_deviance(scores: Array, length: Array) -> Array:
    """Akaike's criterion for the best autoregression of order 1 to 4, of scores of order one."""
    gamma = autocovariances(scores, length, 4)
    steps = length * jnp.log1p(-(_partial_autocorrelations(gamma) ** 2)) + 2
    floor = jnp.finfo(float).eps
    fitted = length * jnp.log(gamma[0]) + jnp.cumsum(steps).min()
    # The rounding error of a perfect fit must not be modelled.
    return jnp.where(gamma[0] > floor, fitted, 2 * length * jnp.log(floor))


class Dependence(NamedTuple):
    variance: Array
    inflation: Array  # The long-run variance over the variance.

    @property
    def long_run_variance(self) -> Array:
        return self.variance * self.inflation

    def is_persistent(self, length: Array) -> Array:
        return self.inflation > jnp.maximum(length / _FEWEST_EFFECTIVE, 3)


def fit_dependence(scores: Array, length: Array, *, bias: float) -> Dependence:
    """The long-run variance of autoregressions, averaged over their orders.

    An autoregression with partial autocorrelations κ inflates the variance by Π (1+κ)/(1-κ).
    Fitting levels to the scores lowers each κ by about `bias` (1+κ)/n, and the first is low by
    about 2κ/n in any case. Both are added back. Orders are weighted by penalised likelihood.
    """
    orders = min(_MAX_ORDER, math.ceil(len(scores) ** (1 / 3)) + 1)
    gamma = autocovariances(scores, length, orders)
    n = length.astype(float)
    partials = _partial_autocorrelations(gamma)
    shortfall = bias * (1 + partials) + jnp.where(np.arange(orders) == 0, 2 * partials, 0)
    corrected = jnp.minimum(partials + shortfall / n, 1 - 1 / n)
    steps = [
        jnp.log((1 + corrected) / (1 - corrected)),
        -n / 2 * jnp.log1p(-(partials**2)) - _ORDER_PENALTY,
    ]
    log_inflation, log_weight = jnp.cumsum(jnp.stack(steps), axis=1)
    fitted = np.arange(orders) ** 3 < length
    log_weight = jnp.where(fitted, log_weight, -jnp.inf)
    weight = jnp.exp(log_weight - log_weight.max())
    inflation = jnp.exp(jnp.where(fitted, weight * log_inflation, 0).sum() / weight.sum())
    # Without a limit, a clean trend would pass for dependence and never be reported.
    return Dependence(gamma[0], jnp.where(gamma[0] > 0, jnp.minimum(inflation, n / 4), 1))


def carlstein_block(correlation: Array, length: Array) -> Array:
    """Equation 4 of Dehling, Fried and Wendler, up to a quarter of the series."""
    rho = jnp.abs(correlation)
    block = jnp.ceil(jnp.cbrt(length * (2 * rho / (1 - rho**2)) ** 2))
    return jnp.maximum(jnp.where(block < length // 4, block, length // 4), 1).astype(int)


def lag_one_correlation(scores: Array, length: Array) -> Array:
    gamma = autocovariances(scores, length, 1)
    return gamma[1] / gamma[0]


def check_block_fits(block: Any, length: int, instead: str) -> None:
    if not isinstance(block, str) and block > length // 2:
        raise ValueError(
            f"block={block} leaves fewer than two blocks in a series of {length} values; use "
            f'block <= {length // 2}, or block="{instead}".'
        )


@dataclasses.dataclass(frozen=True)
class Subsampling(Option):
    """The long-run variance from block sums, as in Dehling, Fried and Wendler (2015).

    Parameters
    ----------
    block : "fixed", "adaptive" or int
        The block length: floor((3n)^(1/3) + 1), Carlstein's rule at the lag-one
        autocorrelation, or as given.
    overlap : bool
        Whether to use every block, or disjoint ones.
    """

    block: Literal["fixed", "adaptive"] | int = "adaptive"
    overlap: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.block, str):
            check_choice("block", self.block, ("fixed", "adaptive"), or_else="an integer")
        else:
            check_integer("block", self.block, 1)
        object.__setattr__(self, "overlap", check_flag("overlap", self.overlap))


@dataclasses.dataclass(frozen=True)
class Kernel(Option):
    """The long-run variance as a weighted sum of autocovariances.

    Parameters
    ----------
    name : "bartlett" or "quadratic_spectral"
        Lag h has the kernel's weight at h / bandwidth.
    bandwidth : "auto" or float
        "auto" is the AR(1) plug-in rule of Andrews (1991).
    """

    name: Literal["bartlett", "quadratic_spectral"] = "bartlett"
    bandwidth: Literal["auto"] | float = "auto"

    def __post_init__(self) -> None:
        check_choice("name", self.name, ("bartlett", "quadratic_spectral"))
        if isinstance(self.bandwidth, str):
            check_choice("bandwidth", self.bandwidth, ("auto",), or_else="a positive number")
        else:
            object.__setattr__(self, "bandwidth", check_number("bandwidth", self.bandwidth))


def _block_length(recipe: Subsampling, scores: Array, length: Array) -> Array:
    if recipe.block == "adaptive":
        return carlstein_block(lag_one_correlation(scores, length), length)
    if recipe.block == "fixed":
        # A float's cube root of a perfect cube can fall just short.
        root = jnp.round(jnp.cbrt(3.0 * length)).astype(int)
        return root - (root**3 > 3 * length) + 1
    return jnp.array(recipe.block, int)


def _subsampling_variance(
    recipe: Subsampling, scores: Array, length: Array, *, absolute: bool
) -> tuple[Array, Array]:
    block = _block_length(recipe, scores, length)
    start = jnp.arange(len(scores))
    totals = jnp.pad(jnp.cumsum(scores), (1, 0))
    sums = take(totals, start + block) - totals[:-1]
    # Blocks that cancel exactly must give zero, not rounding error.
    sums = jnp.where(jnp.abs(sums) > 8 * block * jnp.finfo(float).eps * scores.max(), sums, 0)
    used = (start + block <= length) & (recipe.overlap | (start % block == 0))
    mean = jnp.where(used, jnp.abs(sums) if absolute else sums**2, 0).sum() / used.sum()
    return (np.pi / 2 * mean**2 if absolute else mean) / block, block


def _kernel_variance(recipe: Kernel, scores: Array, length: Array) -> tuple[Array, Array]:
    gamma = autocovariances(scores, length, len(scores) - 1)
    rho = gamma[1] / gamma[0]
    if not isinstance(recipe.bandwidth, str):
        bandwidth = jnp.where(recipe.bandwidth > 0, recipe.bandwidth, jnp.nan)
    elif recipe.name == "bartlett":
        bandwidth = 1.1447 * jnp.cbrt(length * (2 * rho / (1 - rho**2)) ** 2)
    else:
        bandwidth = 1.3221 * (length * 4 * rho**2 / (1 - rho) ** 4) ** 0.2
    u = jnp.arange(1, len(scores)) / jnp.maximum(bandwidth, 1e-9)
    if recipe.name == "bartlett":
        weights = jnp.maximum(1 - u, 0)
    else:
        z = 6 * np.pi * u / 5
        # The closed form cancels near zero.
        taylor = 1 - z**2 / 10 * (1 - z**2 / 28 * (1 - z**2 / 54 * (1 - z**2 / 88)))
        weights = jnp.where(z < 0.25, taylor, 3 * (jnp.sin(z) / z - jnp.cos(z)) / z**2)
    return gamma[0] + 2 * (weights * gamma[1:]).sum(), bandwidth


class Estimate(NamedTuple):
    """A long-run variance, and what its recipe chose."""

    long_run_variance: Array
    block_length: Array | None = None
    bandwidth: Array | None = None


def named_variance(
    recipe: Subsampling | Kernel, scores: Array, length: Array, *, of_ranks: bool
) -> Estimate:
    if isinstance(recipe, Kernel):
        variance, bandwidth = _kernel_variance(recipe, scores, length)
        return Estimate(variance, bandwidth=bandwidth)
    variance, block = _subsampling_variance(recipe, scores, length, absolute=of_ranks)
    return Estimate(variance, block_length=block)
