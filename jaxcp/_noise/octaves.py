"""The table of spectra by octaves, for a search, which judges many residuals of each series.

An octave's energy is that of the second difference of three neighbouring sums of h values, as in
Hadamard's variance. Running sums give it, and its mean under each spectrum is a constant. Haar's
first difference would leak low frequencies into every octave, and so exaggerate a step's gain.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcp._base.scans import running_sum
from jaxcp._base.series import centre
from jaxcp._base.types import ByBand, BySpectrum, ByTime, Scalar
from jaxcp._noise.mixture import Likelihoods, ScaledChiSquare
from jaxcp._noise.spectra import (
    FULLY_COUNTED,
    Learned,
    Prior,
    Spectra,
    factors,
    scales_with,
    table,
)
from jaxcp._noise.whitening import noise_floor

# The octave of width h holds this times n / h frequencies: then the octaves' gains sum to about 1.
_FREQUENCIES = 0.616
# A sum starts at every quarter of its width, so that a step's energy is the same wherever it lies.
_STARTS = 4
# Each fitted parameter takes this many frequencies from the slowest octaves.
_LOST_TO_A_PARAMETER = 0.15


def _widths(size: int) -> np.ndarray:
    return 2 ** np.arange(max(2 * size // 3, 1).bit_length())


def _counts(size: int, length: Scalar) -> tuple[ByBand, ByBand]:
    """How many frequencies each octave holds, and whether it is the last, with all the slowest."""
    h, n = _widths(size), jnp.maximum(length, 3)
    exists, is_last = 3 * h <= 2 * n, (3 * h <= 2 * n) & (3 * h > n)
    shares = np.where(h == 1, 1 - _FREQUENCIES, _FREQUENCIES / h)
    return jnp.where(is_last, 2 * shares * n - 1, exists * shares * n), is_last


def energies(residuals: ByTime, length: Scalar) -> ByBand:
    """The sum of squares in each octave. The series is reflected at both ends, as by cosines."""
    size = len(residuals)
    sums = running_sum(centre(residuals, jnp.arange(size) < length))
    sums = jnp.where(jnp.arange(size) < length - 1, sums, 0)
    # S(t) for -2 size <= t <= 3 size, from S(-t) = -S(t) and S(n + t) = -S(n - t).
    mirrored = lax.dynamic_slice(jnp.pad(sums[::-1], 4 * size), [3 * size - 2 * length], [5 * size])
    sums = jnp.pad(jnp.concat([-sums[::-1], jnp.zeros(1), sums]), (size, 2 * size - 1)) - mirrored
    sums = lax.optimization_barrier(sums)
    counts, is_last = _counts(size, length)

    def of_octave(j: int, h: int) -> Scalar:
        stride = max(h // _STARTS, 1)
        centres = stride * jnp.arange(size // stride + 2) + (h == 1) / 2
        span = stride * (len(centres) - 1) + 1
        starts = (2 * size - h // 2 + k * h for k in range(-1, 3))
        a, b, c, d = (lax.slice(sums, [t], [t + span], [stride]) for t in starts)
        second = d - a - 3 * (c - b)
        # The last octave is a moving sum, whose gain the second difference flattens.
        contrasts = jnp.where(is_last[j], c - b - second / 24, second)
        covered = jnp.minimum(centres + stride / 2, length) - jnp.maximum(centres - stride / 2, 0)
        return (jnp.maximum(covered, 0) * contrasts**2).sum()

    h = _widths(size)
    squares = jnp.stack([of_octave(j, width) for j, width in enumerate(h.tolist())])
    scales = jnp.where(is_last, 1 / h**2, counts / jnp.maximum(length, 1) / (6 * h))
    return scales * squares + counts * noise_floor()


@functools.cache
def _densities(octaves: int, scales: int) -> np.ndarray:
    """Each spectrum's mean under each octave's gain, sin⁶(ωh / 2) / sin²(ω / 2)."""
    rows, frequencies = table(scales), np.geomspace(0.01 / 2**octaves, np.pi, 60 * octaves + 200)
    angles = 2.0 ** np.arange(octaves)[:, None] * frequencies / 2
    # Waves that the grid cannot follow count by their mean.
    gains = np.where(angles < 4 * np.pi, np.sin(angles) ** 6, 5 / 16) / np.sin(frequencies / 2) ** 2
    gains *= np.gradient(frequencies)
    fast, slow = factors(rows, 4 * np.sin(frequencies / 2) ** 2)
    return gains / gains.sum(axis=1, keepdims=True) @ (fast[:, rows.fast] * slow[:, rows.gain])


class LongRun(NamedTuple):
    """By octave: the variance of a sum of h values over that in white noise, and its degrees."""

    log_inflations: ByBand
    degrees: ByBand
    last: Scalar  # The index of the last octave.

    def over(self, lengths: Array) -> ScaledChiSquare:
        """The same for the difference between two neighbouring sums of these lengths."""
        place = jnp.clip(jnp.log2(lengths.astype(float)), 0, self.last)
        nearness = jnp.maximum(1 - jnp.abs(place[..., None] - np.arange(len(self.degrees))), 0)
        logs, degrees = ((nearness * each).sum(axis=-1) for each in self[:2])
        return ScaledChiSquare(jnp.exp(logs), degrees)


class Octaves(NamedTuple):
    """The table at one length, with a prior over it."""

    counts: ByBand
    spectra: Spectra
    chances: BySpectrum

    @classmethod
    def of(cls, size: int, length: Scalar, prior: Prior | Learned) -> "Octaves":
        scales, (counts, is_last) = scales_with(prior, size), _counts(size, length)
        densities = jnp.asarray(_densities(len(counts), scales), float)
        inflations = counts.sum() * (is_last @ densities) / (counts @ densities)
        spectra = Spectra(scales, length, densities, 1 / densities, 0.0, 0.0, inflations)
        return cls(counts, spectra, prior.chances(spectra))

    def _counted(self, energies: ByBand, counts: ByBand) -> tuple[ByBand, ByBand, Spectra]:
        """Each octave's mean square, how often it counts, and the table for those counts."""
        counted, spectra = jnp.minimum(counts, FULLY_COUNTED), self.spectra
        logs = counted @ np.log(_densities(len(counts), spectra.scales))
        means = jnp.where(counts > 0, energies / counts, 1)
        return means, counted, spectra._replace(log_determinants=logs, degrees=counted.sum())

    def deviance(self, energies: ByBand) -> Scalar:
        """-2 log of Whittle's likelihood, averaged over the prior.

        A long series must not be sharper than the table, so frequencies beyond those that are
        counted have their octave's own variance.
        """
        means, counted, spectra = self._counted(energies, self.counts)
        scales = (counted * means) @ spectra.precisions / spectra.degrees
        deviances = spectra.log_determinants + spectra.degrees * jnp.log(scales)
        own = (self.counts - counted) @ jnp.log(means)
        return own - 2 * logsumexp(jnp.log(self.chances) - deviances / 2)

    def long_run(self, energies: ByBand, parameters: Scalar) -> LongRun:
        """Of residuals from so many parameters, which have taken up some of the slow noise."""
        counts = self.counts**2 / (self.counts + _LOST_TO_A_PARAMETER * parameters + noise_floor())
        means, counted, spectra = self._counted(energies, counts)
        found = Likelihoods.of(spectra, (counted * means) @ spectra.precisions, 1.0, 0)
        weights = self.chances * found.ratios
        logs = found.log_scales + np.log(_densities(len(counts), spectra.scales))
        value, degrees = found.student(weights / weights.sum(), logs)
        variance = energies.sum() / self.counts.sum()
        return LongRun(jnp.log(value / variance), degrees, (self.counts > 0).sum() - 1)
