"""The residuals of scores around their step or line, and their long-run variance."""

from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
from jax import Array

from jaxcp._base.checks import check_choice
from jaxcp._base.series import Series, rounding_error
from jaxcp._noise.dependence import (
    COSINES,
    Dependence,
    cosine_variance,
    finite_sample_factor,
    fit_dependence,
)
from jaxcp._ranks.splits import remove_shift

AutomaticVariance = Literal["auto", "conservative", "independent"]
SHORTEST = 10


def check_variance(variance: Any, name: str = "variance", or_else: str = "") -> str:
    check_choice(name, variance, get_args(AutomaticVariance), or_else=or_else)
    return variance


class Fitted(NamedTuple):
    """The degrees of freedom that a fit uses up."""

    degrees: int  # One for each level and slope, and two for choosing the best split.
    cosines: float  # The same among the lowest cosine coefficients, from simulated white noise.


STEP, LINE, STEP_ON_LINE = Fitted(4, 1.6), Fitted(2, 1.2), Fitted(5, 3.0)
# Squares and products are skewed, so a chance excursion of theirs raises its own variance.
STEP_IN_PRODUCTS = Fitted(3, 1.6)
# The best of several kinds of scores is a further search.
STEP_AMONG_SEVERAL = Fitted(5, 1.6)


class NoiseModel(NamedTuple):
    residuals: Array
    dependence: Dependence  # The autoregressive estimate, whatever `variance` is.
    is_absent: Array  # The fit is exact.
    is_white: Array  # The fit is exact, or independence is assumed.
    long_run_variance: Array  # The estimate that `variance` asks for.
    degrees: Array  # Its degrees of freedom.

    @property
    def is_separated(self) -> Array:
        """The fit is exact, and there was something to fit."""
        return self.is_absent & (self.dependence.variance > 0)


def noise_left(
    scores: Array, residuals: Array, length: Array, fitted: Fitted, variance: Any = "auto"
) -> NoiseModel:
    """An exact fit has no residuals, and gets the permutation variance of the scores."""
    is_absent = jnp.all(jnp.abs(residuals) <= rounding_error(jnp.abs(scores).max()))
    residuals = jnp.where(is_absent, scores, residuals)
    found = fit_dependence(residuals, length, fitted=fitted.degrees)
    found = found._replace(inflation=jnp.where(is_absent, 1, found.inflation))
    if variance == "independent":
        degrees = length.astype(float) - fitted.degrees
        long_run = found.variance * length / degrees
    elif variance == "conservative":
        # n / 3 is what an AR(1) fit to white noise has, and no estimate with a fitted ρ has more.
        degrees = jnp.minimum(COSINES - fitted.cosines, length / 3)
        long_run = cosine_variance(residuals, length, found.lag_one, lost=fitted.cosines)
        # A periodic series has no power at these frequencies.
        long_run = jnp.maximum(long_run, found.variance / length)
    else:
        degrees = found.degrees
        long_run = found.long_run_variance * finite_sample_factor(found.inflation, length)
    return NoiseModel(
        residuals,
        found,
        is_absent,
        is_white=is_absent | (variance == "independent"),
        long_run_variance=jnp.where(is_absent, found.variance, long_run),
        # A permutation variance is known exactly.
        degrees=jnp.where(is_absent, jnp.inf, degrees),
    )


def fit_noise(
    scores: Array,
    series: Series,
    split: Array,
    trend: bool = False,
    variance: Any = "auto",
    fitted: Fitted = STEP,
) -> NoiseModel:
    """The noise of the scores without their shift, which would inflate the variance."""
    residuals = remove_shift(scores, series, split, trend)
    return noise_left(scores, residuals, series.length, STEP_ON_LINE if trend else fitted, variance)
