"""The noise that is left of a series' scores without their shift or their line."""

import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, rounding_error
from jaxcp._calibration.variance import COSINES, Dependence, cosine_variance, fit_dependence
from jaxcp._ranks.splits import remove_shift

AutomaticVariance = Literal["auto", "conservative"]

SHORTEST = 10


class Fitted(NamedTuple):
    """How much slow variation a fit takes out of the noise."""

    bias: float  # As many levels at fixed places would lower the autocorrelations as much.
    cosines: float  # How many of the slowest cosine terms it uses up.


# The best of all splits takes out far more than one fixed in advance.
STEP, LINE, STEP_ON_LINE = Fitted(6.5, 1.5), Fitted(4.3, 1.2), Fitted(8.5, 3.0)
# Squares and products are skewed, so a chance excursion of theirs raises its own variance.
STEP_IN_PRODUCTS = Fitted(4.0, 1.5)


class Noise(NamedTuple):
    residuals: Array
    dependence: Dependence
    is_absent: Array  # The fit is exact.
    conservative: Array  # A long-run variance that assumes no autoregression.

    def long_run_variance(self, variance: str) -> Array:
        return self.dependence.long_run_variance if variance == "auto" else self.conservative


def degrees_of_freedom(variance: Any, fitted: Fitted) -> float:
    return COSINES - fitted.cosines if variance == "conservative" else math.inf


def noise_left(scores: Array, residuals: Array, length: Array, fitted: Fitted) -> Noise:
    """An exact fit leaves nothing, and is judged as if the scores had been shuffled."""
    is_absent = jnp.all(jnp.abs(residuals) <= rounding_error(jnp.abs(scores).max()))
    residuals = jnp.where(is_absent, scores, residuals)
    found = fit_dependence(residuals, length, bias=fitted.bias)
    found = found._replace(inflation=jnp.where(is_absent, 1, found.inflation))
    slow = cosine_variance(residuals, length, lost=fitted.cosines)
    # A series that repeats itself has no slow terms at all.
    slow = jnp.where(is_absent, found.variance, jnp.maximum(slow, found.variance / length))
    return Noise(residuals, found, is_absent, slow)


def fit_noise(
    scores: Array, series: Series, split: Array, trend: bool = False, fitted: Fitted = STEP
) -> Noise:
    """What is left of the scores without their shift, which would inflate the variance."""
    residuals = remove_shift(scores, series, split, trend)
    return noise_left(scores, residuals, series.length, STEP_ON_LINE if trend else fitted)
