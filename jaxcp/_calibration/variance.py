"""Autocovariances of centred scores, and the automatic estimate of their long-run variance."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import precision, take

_MAX_ORDER = 12
# A little below Akaike's 1, since an order that is too low raises the false alarms.
_ORDER_PENALTY = 0.75
# Fewer effective observations than this cannot pin down their own variance.
_FEWEST_EFFECTIVE = 10
# A short series is persistent only if its lag-one correlation is this many standard errors.
_EVIDENT_CORRELATION = 3.2
# Noise too slow for twelve lags shows in the sums of this many blocks, of at least four values.
_BLOCKS, _SHORTEST_BLOCK = 100, 4
# The blocks' estimate is the noisier, so it takes over as it passes these multiples of the other.
_SLOW_NOISE_RATIOS = (1.2, 1.8)
# The slowest cosines of the noise, whose mean square is the conservative estimate.
COSINES = 9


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
    noise = 8 * (lags + 1) * precision().eps * gamma[0]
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
    floor = precision().eps
    fitted = length * jnp.log(gamma[0]) + jnp.cumsum(steps).min()
    # The rounding error of a perfect fit must not be modelled.
    return jnp.where(gamma[0] > floor, fitted, 2 * length * jnp.log(floor))


class Dependence(NamedTuple):
    variance: Array
    inflation: Array  # The long-run variance over the variance.
    lag_one: Array  # The correlation of neighbours.

    @property
    def long_run_variance(self) -> Array:
        return self.variance * self.inflation

    def is_persistent(self, length: Array) -> Array:
        is_evident = self.lag_one * jnp.sqrt(length.astype(float)) > _EVIDENT_CORRELATION
        return is_evident & (self.inflation > jnp.maximum(length / _FEWEST_EFFECTIVE, 3))


def _autoregressions(scores: Array, length: Array, bias: Any, or_white: bool) -> Dependence:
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
    white = 0.0 if or_white else -jnp.inf
    top = jnp.maximum(log_weight.max(), white)
    weight, white_weight = jnp.exp(log_weight - top), jnp.exp(white - top)
    total = jnp.where(fitted, weight * log_inflation, 0).sum() + white_weight * bias / n
    inflation = jnp.exp(total / (weight.sum() + white_weight))
    return Dependence(gamma[0], inflation, corrected[0])


def fit_dependence(scores: Array, length: Array, *, bias: Any) -> Dependence:
    """The autoregressive estimate, raised to that of block sums where those show slow noise."""
    variance, inflation, lag_one = _autoregressions(scores, length, bias, or_white=False)
    if len(scores) >= _BLOCKS * _SHORTEST_BLOCK:
        ends = (jnp.arange(1, _BLOCKS + 1) * length) // _BLOCKS
        sums = jnp.diff(take(running_sum(scores), ends - 1), prepend=0)
        slow = _autoregressions(sums, jnp.array(_BLOCKS), bias, or_white=True).long_run_variance
        is_long = (length >= _BLOCKS * _SHORTEST_BLOCK) & (slow > 0)
        excess = jnp.log(jnp.where(is_long, slow * _BLOCKS / (length * variance * inflation), 1))
        trust = jnp.interp(excess, np.log(_SLOW_NOISE_RATIOS), np.array([0.0, 1.0]))
        inflation *= jnp.exp(trust * excess)
    # Without a limit, a clean trend would pass for dependence and never be reported.
    inflation = jnp.where(variance > 0, jnp.minimum(inflation, length / 4), 1)
    return Dependence(variance, inflation, lag_one)


def cosine_variance(scores: Array, length: Array, *, lost: float) -> Array:
    """The mean square of the slowest cosine terms, of which a fit has used up `lost`."""
    angles = np.pi * (jnp.arange(len(scores)) + 0.5) / length
    terms = jnp.cos(jnp.arange(1, COSINES + 1)[:, None] * angles) @ scores
    return 2 * (terms**2).sum() / (length * (COSINES - lost))


def lag_one_correlation(scores: Array, length: Array) -> Array:
    gamma = autocovariances(scores, length, 1)
    return gamma[1] / gamma[0]
