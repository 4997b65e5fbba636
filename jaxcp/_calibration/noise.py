"""The noise that is left of a series' scores without their shift."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, rounding_error
from jaxcp._calibration.variance import Dependence, fit_dependence
from jaxcp._ranks.splits import remove_shift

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
