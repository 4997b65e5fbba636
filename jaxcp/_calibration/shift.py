"""The automatic calibration of the shift tests."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._calibration.variance import Dependence, fit_dependence
from jaxcp._core.series import Series, rounding_error
from jaxcp._core.splits import remove_shift

SHORTEST = 10
# Removing a shift at the best of all splits takes out about as much slow variation as fitting
# this many levels at fixed places.
SPLIT_BIAS = 6.5


class Noise(NamedTuple):
    residuals: Array
    dependence: Dependence
    is_absent: Array  # The series is a clean step.


def fit_noise(scores: Array, series: Series, split: Array) -> Noise:
    """What is left of the scores without their shift, which would inflate the variance.

    A clean step leaves nothing, and is judged as if its values had been shuffled.
    """
    residuals = remove_shift(scores, series, split)
    is_absent = jnp.all(jnp.abs(residuals) <= rounding_error(jnp.abs(scores).max()))
    residuals = jnp.where(is_absent, scores, residuals)
    variance, inflation = fit_dependence(residuals, series.length, bias=SPLIT_BIAS)
    return Noise(residuals, Dependence(variance, jnp.where(is_absent, 1, inflation)), is_absent)


def tie_step(tied_share: Array, length: Array) -> Array:
    """One step of a median of tied differences, in the unit of the Wilcoxon process."""
    return tied_share * jnp.sqrt(length.astype(float)) / 4


def reconcile_with_ranks(
    by_median: Array, by_ranks: Array, peak: Array, tied_share: Array, length: Array
) -> Array:
    """The Hodges-Lehmann maximum times u(0), guarded by the Wilcoxon maximum, which has its limit.

    Ties leave a median uncertain by a step or two, and within those the ranks decide. They also
    decide above a ceiling that is low near the ends, where one burst of heavy-tailed noise can
    carry the median of a few values anywhere.
    """
    slack = 2 * tie_step(tied_share, length)
    k, n = peak.astype(float), length.astype(float)
    ceiling = 0.225 * jnp.sqrt(k * (n - k) / n)
    return jnp.clip(by_ranks, jnp.minimum(by_median - slack, ceiling), by_median + slack)
