"""The residuals of scores around their step or line, and their long-run variance."""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import recurrence
from jaxcp._base.series import Series, centre, rounding_error
from jaxcp._base.types import ByBand, ByFrequency, ByTime, Scalar
from jaxcp._noise.cosines import cosine_transform, step_transform
from jaxcp._noise.dependence import (
    COSINES,
    Dependence,
    cosine_variance,
    finite_sample_factor,
    fit_dependence,
    lag_one_correlation,
)
from jaxcp._noise.mixture import (
    Likelihoods,
    ScaledChiSquare,
    likelihoods,
    power_of,
    power_of_mean,
    power_of_step,
)
from jaxcp._noise.options import Assumed
from jaxcp._noise.spectra import (
    LONG_MEMORY,
    LONG_MEMORY_OF_MEAN,
    SHORT_MEMORY,
    Learned,
    Prior,
    spectra_for,
)
from jaxcp._ranks.splits import centred_times, remove_line, remove_shift, splits

V = TypeVar("V", bound=Assumed)

SHORTEST = 10
# Removing the best step lowers the lag-one autocorrelation by about this times (1 + ρ) / n. The
# draws of named recipes depend on it, so it cannot change.
_FILTER_BIAS = 6.5


class Fitted(NamedTuple):
    """The degrees of freedom that a fit uses up, and the long-memory prior for what it leaves."""

    degrees: int  # One for each level and slope, and two for choosing the best split.
    cosines: float  # The same among the lowest cosine coefficients, from simulated white noise.
    chosen: int = 0  # What choosing the split costs a restricted likelihood.
    long_memory: Prior = LONG_MEMORY


MEAN, STEP, LINE, STEP_ON_LINE = (
    Fitted(1, 0.0, long_memory=LONG_MEMORY_OF_MEAN),
    Fitted(4, 1.6, 1),
    Fitted(2, 1.2),
    Fitted(5, 3.0, 1),
)
# Squares and products are skewed, so a chance excursion of theirs raises its own variance.
STEP_IN_PRODUCTS = Fitted(3, 1.6)
# The best of several kinds of scores is a further search.
STEP_AMONG_SEVERAL = Fitted(5, 1.6, 2)


class NoiseModel(NamedTuple):
    """What is known of the noise that a fit has left. `docs/noise.md` has the formulas."""

    residuals: ByTime
    length: Scalar
    dependence: Dependence  # From the table of spectra, whatever `variance` is.
    is_absent: Scalar  # The fit is exact.
    is_white: Scalar  # The fit is exact, or independence is assumed.
    long_run_variance: Scalar  # The estimate that `variance` asks for.
    degrees: Scalar  # Its degrees of freedom.
    long_memory: ScaledChiSquare  # The same if the noise may have long memory, unless it is known.

    @property
    def is_separated(self) -> Scalar:
        """The fit is exact, and there was something to fit."""
        return self.is_absent & (self.dependence.variance > 0)

    def under_long_memory(self, statistic: Scalar) -> tuple[Array, Array]:
        """A studentised statistic with that variance in place of its own, and its degrees."""
        own, (value, degrees) = self.long_run_variance, self.long_memory
        return statistic * jnp.sqrt(jnp.where(own > 0, own / value, 1)), degrees

    @property
    def filter_coefficient(self) -> Scalar:
        """The ρ of `whiten`, corrected for the bias from fitting a step."""
        n = jnp.maximum(self.length, 1)
        rho = lag_one_correlation(self.residuals)
        return jnp.where(
            self.is_white, 0, jnp.clip(rho + _FILTER_BIAS * (1 + rho) / n, -0.97, 0.97)
        )

    def whiten(self, values: ByTime) -> ByTime:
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


def prior_of(
    variance: Assumed, default: Prior, long_memory: Prior = LONG_MEMORY
) -> Prior | Learned:
    if isinstance(variance, Learned):
        return variance
    return long_memory if variance == "long-memory" else default


def for_draws(variance: V) -> V | str:
    """Resampled blocks hold no slow noise, so an autoregression serves, at half the cost."""
    return "autoregressive" if variance == "auto" else variance


def _transform(values: ByTime, length: Scalar) -> ByFrequency:
    return cosine_transform(values[None], jnp.maximum(length, 1))[0]


def _line_transform(series: Series) -> ByFrequency:
    return _transform(centred_times(series) / series.length, series.length)


def _noise_left(
    scores: ByTime,
    residuals: ByTime,
    length: Scalar,
    columns: list[ByFrequency],
    power: ByBand,
    fitted: Fitted,
    variance: Assumed,
    seasons: Array | int,
) -> NoiseModel:
    """The variance of a sum with this `power`, from what the mean and the `columns` have left.

    An exact fit has no residuals, and gets the permutation variance of the scores.
    """
    is_absent = jnp.all(jnp.abs(residuals) <= rounding_error(jnp.abs(scores).max()))
    residuals, n = jnp.where(is_absent, scores, residuals), length.astype(float)
    mean_square = (residuals**2).sum() / n
    prior = prior_of(variance, SHORT_MEMORY, fitted.long_memory)
    # Scores that are all zero get any noise, so that the arithmetic stays finite.
    some = jnp.where(mean_square > 0, residuals, jnp.arange(len(scores)) == 0)
    spectra = spectra_for(prior, len(scores), length, seasons)
    found = likelihoods(spectra, _transform(some, length), columns, fitted.chosen)

    def unless_absent(value: Scalar, degrees: Scalar) -> ScaledChiSquare:
        # A permutation variance is known exactly.
        return ScaledChiSquare(
            jnp.where(is_absent, mean_square, value), jnp.where(is_absent, jnp.inf, degrees)
        )

    by_table, lag_one = found.variance(prior, power), lag_one_correlation(residuals)
    inflation = jnp.where(is_absent, 1, by_table.value / mean_square)
    dependence = Dependence(mean_square, inflation, lag_one * (1 + 2 / n), by_table.degrees)
    # Fitted seasons leave this share of the noise's variance, but all of a line's.
    left = 1 - (seasons - 1) / n
    if variance == "independent":
        degrees = left * (n - fitted.degrees)
        asked = unless_absent(mean_square * n / degrees, degrees)
    elif variance == "conservative":
        value = cosine_variance(
            residuals, length, dependence.lag_one, lost=fitted.cosines, of_mean=not columns
        )
        # A periodic series has no power at these frequencies.
        value = jnp.maximum(value, mean_square / n)
        # n / 3 is what an AR(1) fit to white noise has, and no estimate with a fitted ρ has more.
        asked = unless_absent(value / left, left * jnp.minimum(COSINES - fitted.cosines, n / 3))
    elif variance == "autoregressive":
        fit = fit_dependence(residuals, length, fitted=fitted.degrees)
        value = fit.long_run_variance * finite_sample_factor(fit.inflation, length, not columns)
        asked = unless_absent(value, fit.degrees)
    else:
        asked = unless_absent(*by_table)
    may_last = variance in ("auto", "conservative")
    long_memory = unless_absent(*found.variance(fitted.long_memory, power)) if may_last else asked
    is_white = is_absent | (variance == "independent")
    return NoiseModel(residuals, length, dependence, is_absent, is_white, *asked, long_memory)


def noise_around_mean(scores: ByTime, series: Series, variance: Assumed = "auto") -> NoiseModel:
    power = power_of_mean(len(scores), series.length)
    return _noise_left(scores, scores, series.length, [], power, MEAN, variance, 1)


def noise_around_line(
    scores: ByTime, series: Series, variance: Assumed = "auto", seasons: Array | int = 1
) -> NoiseModel:
    n, line, residuals = series.length, _line_transform(series), remove_line(scores, series)
    return _noise_left(scores, residuals, n, [line], power_of(line), LINE, variance, seasons)


def noise_around_step(
    scores: ByTime,
    series: Series,
    split: Scalar,
    trend: bool = False,
    variance: Assumed = "auto",
    fitted: Fitted = STEP,
    seasons: Array | int = 1,
) -> NoiseModel:
    """Its long-run variance is that of a step where the CUSUM varies most, wherever `split` is."""
    n, residuals = series.length, remove_shift(scores, series, split, trend)
    columns = [step_transform(len(scores), n, split)]
    power = power_of_step(len(scores), n)
    if trend:
        columns, fitted = [*columns, _line_transform(series)], STEP_ON_LINE
        # On a line, that is a fifth of the way along.
        step = centre(1.0 * (splits(series) > n // 5), series.observed)
        power = power_of(_transform(remove_line(step, series.in_order), n))
    return _noise_left(scores, residuals, n, columns, power, fitted, variance, seasons)


def likelihoods_around_any_change(
    scores: ByTime, series: Series, split: Scalar, prior: Prior | Learned, seasons: Array | int
) -> tuple[Likelihoods, ByTime]:
    """Of what a step and a line leave, with that. It must not vanish."""
    n, size, residuals = series.length, len(scores), remove_shift(scores, series, split, True)
    columns = [step_transform(size, n, split), _line_transform(series)]
    spectra = spectra_for(prior, size, n, seasons)
    return likelihoods(spectra, _transform(residuals, n), columns, STEP_ON_LINE.chosen), residuals
