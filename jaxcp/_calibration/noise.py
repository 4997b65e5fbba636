"""The noise that is left of a series' scores without their shift or their line."""

from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
from jax import Array

from jaxcp._base.checks import check_choice
from jaxcp._base.series import Series, rounding_error
from jaxcp._calibration.variance import (
    COSINES,
    Dependence,
    cosine_variance,
    finite_share,
    fit_dependence,
)
from jaxcp._ranks.splits import remove_shift

AutomaticVariance = Literal["auto", "conservative", "independent"]
SHORTEST = 10


def check_variance(variance: Any, name: str = "variance", or_else: str = "") -> str:
    check_choice(name, variance, get_args(AutomaticVariance), or_else=or_else)
    return variance


class Fitted(NamedTuple):
    """What a fit takes out of the noise."""

    degrees: int  # Of freedom: one for each level and slope, and two for the best of all splits.
    cosines: float  # How many of the slowest cosine terms it uses up, in simulated white noise.


STEP, LINE, STEP_ON_LINE = Fitted(4, 1.6), Fitted(2, 1.2), Fitted(5, 3.0)
# Squares and products are skewed, so a chance excursion of theirs raises its own variance.
STEP_IN_PRODUCTS = Fitted(3, 1.6)
# The best of several kinds of scores is a further search.
STEP_AMONG_SEVERAL = Fitted(5, 1.6)


class Noise(NamedTuple):
    residuals: Array
    dependence: Dependence  # As an autoregression has it, whatever is assumed.
    is_absent: Array  # The fit is exact.
    is_white: Array  # That, or independence is assumed.
    long_run_variance: Array  # Under what is assumed,
    degrees: Array  # and its degrees of freedom.

    @property
    def is_separated(self) -> Array:
        """The fit is exact, and there was something to fit."""
        return self.is_absent & (self.dependence.variance > 0)


def noise_left(
    scores: Array, residuals: Array, length: Array, fitted: Fitted, variance: Any = "auto"
) -> Noise:
    """An exact fit leaves nothing, and is judged as if the scores had been shuffled."""
    is_absent = jnp.all(jnp.abs(residuals) <= rounding_error(jnp.abs(scores).max()))
    residuals = jnp.where(is_absent, scores, residuals)
    found = fit_dependence(residuals, length, fitted=fitted.degrees)
    found = found._replace(inflation=jnp.where(is_absent, 1, found.inflation))
    if variance == "independent":
        degrees = length.astype(float) - fitted.degrees
        long_run = found.variance * length / degrees
    elif variance == "conservative":
        # No estimate that fits a correlation has more than an AR(1) fit to white noise.
        degrees = jnp.minimum(COSINES - fitted.cosines, length / 3)
        long_run = cosine_variance(residuals, length, found.lag_one, lost=fitted.cosines)
        # A series that repeats itself has no slow terms at all.
        long_run = jnp.maximum(long_run, found.variance / length)
    else:
        degrees, long_run = (
            found.degrees,
            found.long_run_variance * finite_share(found.inflation, length),
        )
    return Noise(
        residuals,
        found,
        is_absent,
        is_white=is_absent | (variance == "independent"),
        long_run_variance=jnp.where(is_absent, found.variance, long_run),
        # Shuffling does not change the variance.
        degrees=jnp.where(is_absent, jnp.inf, degrees),
    )


def fit_noise(
    scores: Array,
    series: Series,
    split: Array,
    trend: bool = False,
    variance: Any = "auto",
    fitted: Fitted = STEP,
) -> Noise:
    """What is left of the scores without their shift, which would inflate the variance."""
    residuals = remove_shift(scores, series, split, trend)
    return noise_left(scores, residuals, series.length, STEP_ON_LINE if trend else fitted, variance)
