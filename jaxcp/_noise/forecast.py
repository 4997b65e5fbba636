"""The error of a least-squares forecast: the variance of any weighted sum of the noise.

The noise is known from the stretch that was fitted, and the sum may reach beyond that.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import precision
from jaxcp._base.types import ByBand, ByFrequency, BySpectrum, ByTime, Scalar
from jaxcp._noise.cosines import Bands, band_products, band_sums, cosine_transform
from jaxcp._noise.mixture import Likelihoods, ScaledChiSquare
from jaxcp._noise.regression import restricted_likelihoods
from jaxcp._noise.spectra import Learned, Prior, Spectra, spectra_for

# The prior density of the log ratio of two stretches' variances, over the chance that they agree:
# one pair in five differs, by a factor of up to e⁴.
_DENSITY_OF_A_RATIO = 0.25 / 4
# A difference counts for at most this many usual ones, so that a jump does not pass for noise.
_LARGEST_DIFFERENCE = 4


class Forecast(NamedTuple):
    """The noise of a fitted stretch, and its spectra on a longer timeline."""

    likelihoods: Likelihoods
    weights: BySpectrum
    densities: Array  # (bands of the timeline, spectra)
    white: ByBand  # The power of a single value.

    @classmethod
    def of(
        cls,
        design: Array,
        residuals: ByTime,
        length: Scalar,
        seasons: Array | int,
        prior: Prior | Learned,
        timeline: tuple[int, Scalar],
    ) -> "Forecast":
        """The `timeline` has a size and a length. The mean and the `seasons` are no columns."""
        length = jnp.maximum(length, 1)
        spectra = spectra_for(prior, len(residuals), length, seasons)
        # Apart, since a block may share its design.
        parts = [each for each in (design, residuals[None]) if len(each)]
        terms = jnp.vstack([cosine_transform(each, length) for each in parts])
        is_unused = jnp.append(~design.any(axis=1), False)
        found = restricted_likelihoods(spectra, band_products(terms, terms), is_unused)
        densities = Spectra.of(*timeline, spectra.scales).densities
        return cls(
            found, found.posterior(prior), densities, Bands.of(*timeline).counts / timeline[1]
        )

    def _variance(self, power: ByBand) -> ScaledChiSquare:
        logs = self.likelihoods.log_scales + jnp.log(power @ self.densities + precision().tiny)
        return self.likelihoods.student(self.weights, logs)

    def variance(self, coefficients: ByFrequency) -> ScaledChiSquare:
        """That of a sum whose weights on the timeline have these cosine coefficients."""
        return self._variance(band_sums(coefficients**2))

    @property
    def of_a_value(self) -> ScaledChiSquare:
        return self._variance(self.white)


class Differences(NamedTuple):
    """Those of neighbours within some stretches. They show the noise under any slow signal."""

    values: ByTime
    is_pair: ByTime

    @classmethod
    def of(cls, values: Array, among: ByTime) -> "Differences":
        """Less their mean, along the last axis."""
        is_pair = among & jnp.append(False, among[:-1])
        steps = jnp.where(is_pair, values - jnp.roll(values, 1, axis=-1), 0)
        mean = steps.sum(axis=-1, keepdims=True) / jnp.maximum(is_pair.sum(), 1)
        return cls(is_pair * (steps - mean), is_pair)

    @property
    def degrees(self) -> Scalar:
        return jnp.maximum(self.is_pair.sum(dtype=float) - 1, 0)

    def mean_square(self, limit: Array | float = np.inf) -> Scalar:
        return jnp.minimum(self.values**2, limit**2).sum() / jnp.maximum(self.degrees, 1)


class Ratio(NamedTuple):
    """How many times noisier a stretch is than another, and the variance of the log of that."""

    value: Scalar
    doubt: Scalar

    @classmethod
    def of(
        cls, later: Differences, earlier: Differences, expected: Scalar, is_exact: Scalar
    ) -> "Ratio":
        """The same noise would give the `expected` ratio. An earlier stretch that `is_exact` holds
        a stand-in for noise, which serves only as a unit.
        """
        before, counts = earlier.mean_square(), jnp.array([later.degrees, earlier.degrees])
        usual = jnp.abs(later.values).sum() / jnp.maximum(later.degrees, 1)
        limit = _LARGEST_DIFFERENCE * jnp.maximum(usual, ~is_exact * jnp.sqrt(before))
        is_seen = (counts > 0).all() & (before > 0)
        ratio = is_seen * later.mean_square(limit) / jnp.where(is_seen, before * expected, 1)
        # The log mean square of m differences of white noise has the variance 3 / m.
        z, variance = jnp.log(jnp.maximum(ratio, 1)), (3 / jnp.maximum(counts, 1)).sum()
        if_equal = jnp.exp(-(z**2) / (2 * variance)) / jnp.sqrt(2 * np.pi * variance)
        chance = jnp.where(is_exact, 1, _DENSITY_OF_A_RATIO / (_DENSITY_OF_A_RATIO + if_equal))
        doubt = is_seen * chance * (variance + ~is_exact * (1 - chance) * z**2)
        return cls(jnp.where(is_exact, ratio, jnp.exp(chance * z)), doubt)

    def widened(self, variance: ScaledChiSquare, share: Array | float) -> ScaledChiSquare:
        """With the doubt of the ratio, which scales this `share` of the variance."""
        spread = 2 / (variance.degrees - 1) + share**2 * self.doubt
        return variance._replace(degrees=1 + 2 / spread)
