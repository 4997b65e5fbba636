"""The residuals of scores around their step or line, and their long-run variance."""

from typing import Literal, NamedTuple, cast, get_args

import jax.numpy as jnp
from jax import Array

from jaxcp._base.checks import check_choice, check_number
from jaxcp._base.scans import recurrence
from jaxcp._base.series import Series, rounding_error
from jaxcp._noise.dependence import (
    COSINES,
    Dependence,
    cosine_variance,
    finite_sample_factor,
    fit_dependence,
    lag_one_correlation,
)
from jaxcp._noise.projection import orthonormal
from jaxcp._noise.recipes import Kernel, Subsampling, check_block_fits
from jaxcp._noise.spectra import variance_of_sum
from jaxcp._ranks.splits import centred_times, remove_shift, splits

AutomaticVariance = Literal["auto", "conservative", "independent"]
Assumption = Literal[AutomaticVariance, "long-memory"]
Variance = Assumption | Subsampling | Kernel | float
SHORTEST = 10
# Removing the best step lowers the lag-one autocorrelation by about this times (1 + ρ) / n. The
# draws of named recipes depend on it, so it cannot change.
_FILTER_BIAS = 6.5


def check_variance(variance: object) -> str:
    check_choice("variance", variance, get_args(AutomaticVariance))
    return cast(str, variance)


def check_assumption(variance: object, name: str = "variance", or_else: str = "") -> str:
    """For one change or a line, the noise may also have long memory."""
    check_choice(name, variance, get_args(Assumption), or_else=or_else)
    return cast(str, variance)


def check_estimator(variance: Variance, length: int) -> Variance:
    """An automatic estimate, a named recipe, or a known long-run variance."""
    if isinstance(variance, Subsampling):
        check_block_fits(variance.block, length, "adaptive")
        return variance._with_traced("block")
    if isinstance(variance, str | type | None):
        others = "Subsampling(...), Kernel(...), a known long-run variance"
        check_assumption(variance, or_else=others)
    elif not isinstance(variance, Kernel):
        return check_number("variance", variance)
    return variance


class Fitted(NamedTuple):
    """The degrees of freedom that a fit uses up."""

    degrees: int  # One for each level and slope, and two for choosing the best split.
    cosines: float  # The same among the lowest cosine coefficients, from simulated white noise.


MEAN, STEP, LINE, STEP_ON_LINE = Fitted(1, 0.0), Fitted(4, 1.6), Fitted(2, 1.2), Fitted(5, 3.0)
# Squares and products are skewed, so a chance excursion of theirs raises its own variance.
STEP_IN_PRODUCTS = Fitted(3, 1.6)
# The best of several kinds of scores is a further search.
STEP_AMONG_SEVERAL = Fitted(5, 1.6)


class NoiseModel(NamedTuple):
    """What is known of the noise that a fit has left. `docs/noise.md` has the formulas."""

    residuals: Array
    length: Array
    dependence: Dependence  # The autoregressive estimate, whatever `variance` is.
    is_absent: Array  # The fit is exact.
    is_white: Array  # The fit is exact, or independence is assumed.
    long_run_variance: Array  # The estimate that `variance` asks for.
    degrees: Array  # Its degrees of freedom.

    @property
    def is_separated(self) -> Array:
        """The fit is exact, and there was something to fit."""
        return self.is_absent & (self.dependence.variance > 0)

    def variance_of(self, weights: Array) -> Array:
        """The variance of Σ w x, for weights that are zero in the padding.

        `long_run_variance` suits the weights of a line or a step. Others are compared with those
        under the AR(1) noise that has the same inflation I, whose φ is (I - 1) / (I + 1).
        """
        inflation = jnp.where(self.is_white, 1, self.dependence.inflation)
        filtered = recurrence(jnp.full_like(weights, (inflation - 1) / (inflation + 1)), weights)
        limit = self.long_run_variance / finite_sample_factor(inflation, self.length)
        return limit / inflation * (weights * (2 * filtered - weights)).sum()

    def after_seasons(self, share: Array | None) -> "NoiseModel":
        """Fitted seasons leave this share of the noise's variance, but all of a line's."""
        if share is None:
            return self
        return self._replace(
            long_run_variance=self.long_run_variance / share, degrees=self.degrees * share
        )

    def with_long_memory(self, *directions: Array) -> "NoiseModel":
        """These were fitted, and the last is tested: under long memory each has its variance."""
        observed = (jnp.arange(len(self.residuals)) < self.length).astype(float)
        design = orthonormal(observed * jnp.stack([observed, *directions]), observed)[0]
        long_run, degrees = variance_of_sum(design[-1], design, self.residuals, self.length)
        return self._replace(
            long_run_variance=jnp.where(self.is_absent, self.long_run_variance, long_run),
            degrees=jnp.where(self.is_absent, self.degrees, degrees),
        )

    @property
    def filter_coefficient(self) -> Array:
        """The ρ of `whiten`, corrected for the bias from fitting a step."""
        n = jnp.maximum(self.length, 1)
        rho = lag_one_correlation(self.residuals, n)
        return jnp.where(
            self.is_white, 0, jnp.clip(rho + _FILTER_BIAS * (1 + rho) / n, -0.97, 0.97)
        )

    def whiten(self, values: Array) -> Array:
        """Their AR(1) innovations. The first is scaled to the variance of the others."""
        rho, is_first = self.filter_coefficient, jnp.arange(len(values)) == 0
        return jnp.where(
            is_first, jnp.sqrt(1 - rho**2) * values, values - rho * jnp.roll(values, 1)
        )

    def colour(self, innovations: Array) -> Array:
        """The inverse of `whiten`, for each column."""
        rho = self.filter_coefficient
        innovations = innovations.at[0].divide(jnp.sqrt(1 - rho**2))
        return recurrence(jnp.full((len(innovations), 1), rho), innovations)


def noise_left(
    scores: Array, residuals: Array, length: Array, fitted: Fitted, variance: str = "auto"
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
        length,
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
    variance: str = "auto",
    fitted: Fitted = STEP,
) -> NoiseModel:
    """The noise of the scores without their shift, which would inflate the variance."""
    residuals = remove_shift(scores, series, split, trend)
    fitted = STEP_ON_LINE if trend else fitted
    noise = noise_left(scores, residuals, series.length, fitted, variance)
    if variance != "long-memory":
        return noise
    return noise.with_long_memory(*[centred_times(series)] * trend, splits(series) > split)
