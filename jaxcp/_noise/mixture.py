"""One series' likelihood under each spectrum, and the Student law that matches their mixture."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import kept_on_cpu
from jaxcp._base.types import ByBand, ByFrequency, BySpectrum, Scalar
from jaxcp._noise.cosines import band_sums
from jaxcp._noise.dependence import Dependence, lag_one_correlation
from jaxcp._noise.spectra import Learned, Prior, Spectra


class ScaledChiSquare(NamedTuple):
    """An estimate of a variance, and its degrees of freedom."""

    value: Array
    degrees: Array


def _log_bias(degrees: Array) -> Array:
    """log(ν / 2) - ψ(ν / 2): how far the log of a variance on ν degrees falls short."""
    return (1 + 1 / (3 * degrees)) / degrees


class Likelihoods(NamedTuple):
    spectra: Spectra
    ratios: BySpectrum  # The restricted likelihoods, up to a factor.
    log_scales: BySpectrum  # log r'Σ⁻¹r / ν, for the residuals r of each spectrum's own fit.
    degrees: Scalar  # ν

    @classmethod
    def of(
        cls, spectra: Spectra, squares: BySpectrum, information: Array | float, fitted: Array | int
    ) -> "Likelihoods":
        """`squares` is r'Σ⁻¹r, and `information` the determinant of X'Σ⁻¹X."""
        degrees = jnp.maximum(spectra.degrees - fitted, 2)
        # Rounding can spoil a spectrum that is far from the truth.
        is_sound = (squares > 0) & (information > 0)
        log_scales = jnp.log(jnp.where(is_sound, squares, 1) / degrees)
        logs = jnp.where(is_sound, -(spectra.log_determinants + degrees * log_scales) / 2, -jnp.inf)
        ratios = jnp.exp(logs - kept_on_cpu(logs.max())) * lax.rsqrt(
            jnp.where(is_sound, information, 1)
        )
        return cls(spectra, ratios, log_scales, degrees)

    def posterior(self, prior: Prior | Learned) -> BySpectrum:
        weights = prior.chances(self.spectra) * self.ratios
        return weights / weights.sum()

    def student(self, weights: Array, logs: Array) -> ScaledChiSquare:
        """The scaled χ² whose log has the mean and the variance of the mixture's.

        `logs` are those of a variance under each spectrum. Each has the variance 2 / (ν - 1).
        """
        mean = (weights * logs).sum(axis=-1)
        spread = (weights * (logs - mean[..., None]) ** 2).sum(axis=-1)
        return self.matched(mean, spread)

    def matched(self, mean: Array, spread: Array) -> ScaledChiSquare:
        """From the mean and the variance of those logs."""
        degrees = 1 + 2 / (spread + 2 / (self.degrees - 1))
        return ScaledChiSquare(
            jnp.exp(mean + _log_bias(self.degrees) - _log_bias(degrees)), degrees
        )

    def dependence(self, weights: BySpectrum, residuals: Array) -> Dependence:
        """With the spectrum at the lowest frequency for the long-run variance."""
        lowest = self.student(weights, self.log_scales + jnp.log(self.spectra.densities[1]))
        variance = residuals @ residuals / self.spectra.length
        lag_one = lag_one_correlation(residuals)
        return Dependence(variance, lowest.value / variance, lag_one, lowest.degrees)

    def variance(self, prior: Prior | Learned, power: ByBand) -> ScaledChiSquare:
        """That of a sum whose weights have this `power` in each band."""
        logs = self.log_scales + jnp.log(power @ self.spectra.densities)
        return self.student(self.posterior(prior), logs)


def likelihoods(
    spectra: Spectra, residuals: ByFrequency, columns: list[ByFrequency], chosen: int = 0
) -> Likelihoods:
    """Of what least squares leaves after the mean and a few columns, whose choice cost `chosen`."""
    terms = [*columns, residuals]
    pairs = list(itertools.combinations_with_replacement(range(len(terms)), 2))
    products = band_sums(jnp.stack([terms[i] * terms[j] for i, j in pairs])) @ spectra.precisions
    grams, information = dict(zip(pairs, products, strict=True)), 1.0
    # Gaussian elimination, for all spectra at once.
    for k in range(len(columns)):
        information *= grams[k, k]
        for i, j in (pair for pair in pairs if pair[0] > k):
            grams[i, j] -= grams[k, i] * grams[k, j] / grams[k, k]
    return Likelihoods.of(spectra, grams[pairs[-1]], information, len(columns) + chosen)


def power_of(coefficients: ByFrequency) -> ByBand:
    """The share of a centred sum's squared weights that lies in each band."""
    power = band_sums(coefficients**2)
    return power / power.sum()


def power_of_mean(size: int, length: Scalar) -> ByBand:
    """As `power_of`, from Fejér's kernel: half lies at zero, and the rest at odd frequencies."""
    k = jnp.arange(size)
    at_odd = (length * jnp.sin(np.pi / 2 * k / length)) ** -2
    return band_sums(jnp.where((k % 2 == 1) & (k < length), at_odd, 0.5 * (k == 0)))


def power_of_step(size: int, length: Scalar) -> ByBand:
    """As `power_of`, for a step at the middle, where a CUSUM varies most: all is at odd ones."""
    return 2 * power_of_mean(size, length).at[0].set(0)
