"""Autocovariances, and the estimates of a long-run variance that need no table of spectra."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import fused_scan, running_sum
from jaxcp._base.series import precision, take

_MAX_ORDER = 12
# A little below Akaike's 1, since an order that is too low raises the false alarms.
_ORDER_PENALTY = 0.85
# The least effective sample size. Without a floor, a clean trend would pass for noise.
_LEAST_EFFECTIVE = 4
# For the same reason a variance has at least n / 20 degrees of freedom, clipped to these limits.
# The upper one is that of noise which is flagged as persistent.
_VALUES_A_DEGREE, _LEAST_DEGREES = 20, (2, 5)
# Noise with a smaller effective sample size is persistent: its long-run variance is a guess.
_PERSISTENT_BELOW = 10
# A short series is persistent only if its lag-one correlation is this many standard errors.
_EVIDENT_CORRELATION = 3.2
# Noise too slow for twelve lags shows in the sums of this many blocks, of at least four values.
_BLOCKS, _SHORTEST_BLOCK = 100, 4
# The blocks' estimate is the noisier, so it takes over as it passes these multiples of the other.
_SLOW_NOISE_RATIOS = (1.2, 1.8)
# The conservative estimate is the mean square of this many of the lowest cosine coefficients.
COSINES = 9


def autocovariances(scores: Array, length: Array, max_lag: int) -> Array:
    """Σ_i z_i z_{i+h} / n for h = 0..max_lag, of scores that are zero in the padding."""
    size = len(scores)

    def by_product() -> Array:
        # Rows of scores times themselves and the next row: diagonal h has every product at lag h.
        width = max_lag + 1
        rows = jnp.pad(scores, (0, width + -size % width)).reshape(-1, width)
        products = rows[:-1].T @ jnp.concatenate([rows[:-1], rows[1:]], axis=1)
        column = np.arange(width)
        return products[column, column[:, None] + column].sum(axis=1)

    def by_shifting() -> Array:
        padded = jnp.pad(scores, (0, max_lag))
        return (scores * take(padded, jnp.arange(max_lag + 1)[:, None] + jnp.arange(size))).sum(1)

    if max_lag <= _MAX_ORDER:
        return by_platform(cpu=by_product, accelerator=by_shifting) / length
    points = 1 << (size + max_lag).bit_length()
    power = jnp.abs(jnp.fft.rfft(scores, points)) ** 2
    return jnp.fft.irfft(power, points)[: max_lag + 1] / length


def lag_capacity(lags: int) -> int:
    """An upper bound from a short list, so that similar numbers of lags share a program."""
    return _MAX_ORDER if lags <= _MAX_ORDER else 16 * lag_capacity(-(-lags // 16))


def truncated_variance(scores: Array, length: Array, lags: Array, capacity: int) -> Array:
    """The autocovariances summed over -lags..lags. A sum that is rounding error is zero."""
    gamma = autocovariances(scores, length, min(capacity, len(scores)))
    gamma = jnp.where(jnp.arange(len(gamma)) <= lags, gamma, 0)
    total = 2 * gamma.sum() - gamma[0]
    noise = 8 * (lags + 1) * precision().eps * gamma[0]
    return jnp.where(jnp.abs(total) > noise, total, 0)


def _partial_autocorrelations(gamma: Array) -> Array:
    def schur_step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        forward, backward = state
        partial = jnp.where(backward[0] > 0, forward[0] / backward[0], 0)
        return (jnp.roll(forward - partial * backward, -1), backward - partial * forward), partial

    return fused_scan(schur_step, (gamma[1:], gamma[:-1]), length=len(gamma) - 1)[1]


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
    lag_one: Array  # The lag-one autocorrelation.
    degrees: Array  # The degrees of freedom of the long-run variance, as a scaled χ².

    @property
    def long_run_variance(self) -> Array:
        return self.variance * self.inflation

    def is_persistent(self, length: Array) -> Array:
        is_evident = self.lag_one * jnp.sqrt(length.astype(float)) > _EVIDENT_CORRELATION
        return is_evident & (self.inflation > jnp.maximum(length / _PERSISTENT_BELOW, 3))


def _autoregressions(
    scores: Array, length: Array, fitted: Array | int, lowest_order: int
) -> Dependence:
    """The long-run variance of autoregressions, averaged over their orders by penalised likelihood.

    Order p, with partial autocorrelations κ, inflates the variance by I_p = Π (1 + κ) / (1 - κ).
    By the delta method, the log of its long-run variance has the variance 2 / ν, where
    ν = n / (1 + 2 Σ_{j<p} I_p / I_j); those are Satterthwaite's degrees of freedom. Each of the
    `fitted` parameters lowers the estimate by a share 1 / ν, which is added back.
    """
    orders = np.arange(min(_MAX_ORDER, math.ceil(len(scores) ** (1 / 3)) + 1) + 1)
    gamma = autocovariances(scores, length, orders[-1])
    n = length.astype(float)
    partials = _partial_autocorrelations(gamma)
    # A lag-one autocorrelation is low by 2κ / n, whatever was fitted.
    unbiased = jnp.clip(partials * (1 + 2 * (orders[1:] == 1) / n), 1 / n - 1, 1 - 1 / n)
    gains = -n / 2 * jnp.log1p(-(partials**2)) - _ORDER_PENALTY
    steps = jnp.stack([2 * jnp.arctanh(unbiased), gains])
    log_inflations, log_weights = jnp.cumsum(jnp.pad(steps, ((0, 0), (1, 0))), axis=1)
    is_fitted = (orders >= lowest_order) & ((orders - 1) ** 3 < length)
    weights = jax.nn.softmax(jnp.where(is_fitted, log_weights, -jnp.inf))

    def average(values: Array) -> Array:
        return jnp.where(is_fitted, weights * values, 0).sum()

    ratios = jnp.exp(log_inflations[:, None] - log_inflations) * (orders < orders[:, None])
    # False alarms come from estimates that are too low, so none is taken to be more precise
    # than that of white noise, whose ratios are all 1.
    sums = jnp.maximum(average(ratios.sum(axis=1)), weights @ orders)
    degrees = n / (1 + 2 * sums)
    inflation = jnp.exp(average(log_inflations)) * (1 + fitted / degrees)
    return Dependence(gamma[0], inflation, unbiased[0], degrees)


def fit_dependence(scores: Array, length: Array, *, fitted: Array | int) -> Dependence:
    """The autoregressive estimate, raised to that of block sums where those show slow noise."""
    variance, inflation, lag_one, degrees = _autoregressions(scores, length, fitted, 1)
    if len(scores) >= _BLOCKS * _SHORTEST_BLOCK:
        ends = (jnp.arange(1, _BLOCKS + 1) * length) // _BLOCKS
        sums = jnp.diff(take(running_sum(scores), ends - 1), prepend=0)
        slow = _autoregressions(sums, jnp.array(_BLOCKS), fitted, 0)
        is_long = (length >= _BLOCKS * _SHORTEST_BLOCK) & (slow.long_run_variance > 0)
        ratio = slow.long_run_variance * _BLOCKS / (length * variance * inflation)
        excess = jnp.log(jnp.where(is_long, ratio, 1))
        weight = jnp.interp(excess, np.log(_SLOW_NOISE_RATIOS), np.array([0.0, 1.0]))
        inflation *= jnp.exp(weight * excess)
        degrees *= jnp.where(is_long, slow.degrees / degrees, 1) ** weight
    inflation = jnp.where(variance > 0, jnp.minimum(inflation, length / _LEAST_EFFECTIVE), 1)
    least = jnp.clip(length / _VALUES_A_DEGREE, *_LEAST_DEGREES)
    degrees = jnp.where(variance > 0, jnp.maximum(degrees, least), length)
    return Dependence(variance, inflation, lag_one, degrees)


def finite_sample_factor(inflation: Array, length: Array, of_mean: bool) -> Array:
    """The variance of a mean, or of a sum with the weights of a line or a step, over its limit.

    Each jump in the weights cuts the covariances across it. The squared jumps sum to 2 / n or
    6 / n, and for AR(1) noise Σ h γ(h) is (I - 1 / I) / 4 long-run variances. Under negative
    dependence the ratio exceeds 1: the values at a jump have no neighbours to cancel them.
    """
    return 1 - (2 if of_mean else 6) * (inflation - 1 / inflation) / (4 * length)


def cosine_variance(
    scores: Array, length: Array, lag_one: Array, *, lost: float, of_mean: bool
) -> Array:
    """The equal-weighted cosine estimator, less `lost` degrees of freedom for the fit.

    In a short series its frequencies ω are not near zero, so each squared coefficient is multiplied
    by f(0) / f(ω), for the fitted AR(1) spectrum f.
    """
    frequencies = np.pi * jnp.arange(1, COSINES + 1) / length
    terms = jnp.cos(frequencies[:, None] * (jnp.arange(len(scores)) + 0.5)) @ scores
    phi = jnp.clip(lag_one, 0, (length - _LEAST_EFFECTIVE) / (length + _LEAST_EFFECTIVE))
    ratios = 1 + 2 * phi * (1 - jnp.cos(frequencies)) / (1 - phi) ** 2
    long_run = 2 * (ratios * terms**2).sum() / (length * (COSINES - lost))
    return long_run * finite_sample_factor((1 + phi) / (1 - phi), length, of_mean)


def lag_one_correlation(scores: Array) -> Array:
    return (scores[1:] * scores[:-1]).sum() / (scores**2).sum()
