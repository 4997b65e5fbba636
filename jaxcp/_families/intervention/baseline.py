"""An effect of any shape: what is left of a forecast that the baseline alone has fitted.

The error of its mean is a weighted sum of the noise, whose variance the noise model gives.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import precision
from jaxcp._base.types import ByFrequency, ByTime, Scalar
from jaxcp._families.intervention.design import Projection
from jaxcp._families.intervention.estimates import Effect, Estimate, Response
from jaxcp._families.intervention.window import Window
from jaxcp._noise.forecast import Differences, Forecast, Ratio
from jaxcp._noise.mixture import ScaledChiSquare
from jaxcp._noise.spectra import Learned, Prior


class Errors(NamedTuple):
    """The noise of a fit, which the affected values may have more of."""

    forecast: Forecast
    ratio: Ratio
    is_exact: Scalar
    is_persistent: Scalar

    @classmethod
    def of(
        cls,
        y: Response,
        residuals: ByTime,
        fit: Projection,
        window: Window,
        prior: Prior | Learned,
    ) -> "Errors":
        """The residuals are in units of 1 / √weight, and may hold the effect where not fitted."""
        is_fitted = fit.weights > 0
        noise, is_exact = y.noise(residuals, is_fitted)
        waves = fit.design.slowest_waves(fit.weights)
        basis = jnp.sqrt(fit.weights) * jnp.vstack([fit.basis, waves])
        rows, closed = (window.closed_up(each, is_fitted) for each in (basis, noise))
        length, seasons = is_fitted.sum(), fit.design.season_count(is_fitted)
        others = seasons - waves.any(axis=1).sum()
        forecast = Forecast.of(rows, closed, length, others, prior, window.timeline)
        dependence = forecast.likelihoods.dependence(forecast.weights, closed)

        def leverage(among: ByTime) -> Scalar:
            """That of a difference, which fitting lowers, and a forecast raises."""
            own = Differences.of(fit.basis, among).mean_square() / 2 * fit.weights.sum() / length
            return own + (seasons - 1) / length

        is_forecast = ~(is_fitted & window.affected).any()
        expected = (1 + leverage(window.affected)) / jnp.maximum(1 - leverage(window.baseline), 0.1)
        later = Differences.of(residuals, window.affected)
        is_flat = y.noise(later.values, later.is_pair)[1]
        ratio = Ratio.of(
            later._replace(values=later.values * ~is_flat),
            Differences.of(noise, window.baseline),
            jnp.where(is_forecast & ~is_exact, expected, 1),
            is_exact,
        )
        return cls(forecast, ratio, is_exact, ~is_exact & dependence.is_persistent(length))

    def variance(self, later: ByFrequency, earlier: ByFrequency) -> ScaledChiSquare:
        """Of a sum over the affected values, less one over those that were fitted."""
        later, earlier = jnp.sqrt(self.ratio.value) * later, ~self.is_exact * earlier
        total = later @ later + earlier @ earlier
        found = self.forecast.variance(later - earlier)
        share = later @ later / (total + precision().tiny)
        return self.ratio.widened(found._replace(value=(total > 0) * found.value), share)

    def of_each(self, fit: Projection, earlier: ByFrequency, is_on: ByTime) -> tuple[Array, ...]:
        """The variance of the noise at each time, that of the fit, and their degrees.

        Slow noise moves a level, a line or a control's coefficient as it does the `earlier` sum.
        """
        one, (of_seasons, of_rest) = self.forecast.of_a_value, fit.leverages()
        long_run = self.forecast.variance(earlier).value / (earlier @ earlier + precision().tiny)
        return (
            one.value * jnp.where(is_on, self.ratio.value, ~self.is_exact),
            ~self.is_exact * (one.value * of_seasons + long_run * of_rest),
            self.ratio.widened(one, 1.0).degrees,
        )


def effect_beside(
    fitted: ByTime, y: Response, window: Window, fit: Projection, prior: Prior | Learned
) -> Effect:
    """The counterfactual is `fitted`, with the errors of this `fit` to the baseline."""
    effects = y.values - fitted
    errors, mean = Errors.of(y, effects, fit, window, prior), window.mean(effects)
    later, earlier = window.transform(jnp.stack([window.shares, fit.influence(window.shares)]))
    # An error in the counterfactual moves a percentage's denominator too.
    factors = (1, 1 + y.share(mean, window.mean(fitted)))
    variances = (errors.variance(later, factor * earlier) for factor in factors)
    absolute, relative = (Estimate(mean, jnp.sqrt(each.value), each.degrees) for each in variances)
    of_noise, of_fit, degrees = errors.of_each(fit, earlier, window.is_on)
    each = Estimate(effects, jnp.sqrt(of_noise + of_fit), degrees)
    fitted = jnp.where(fit.design.is_known(window.baseline), fitted, jnp.nan)
    return Effect(fitted, absolute, relative, each, errors.is_exact, errors.is_persistent)
