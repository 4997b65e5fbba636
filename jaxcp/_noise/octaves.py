"""The table of spectra by octaves, for a search, which judges many residuals of each series.

An octave's energy is that of the second difference of three neighbouring sums of h values, as in
Hadamard's variance. Running sums give it, and its mean under each spectrum is a constant. Haar's
first difference would leak low frequencies into every octave, and so exaggerate a step's gain.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxcp._base.scans import kept_on_cpu, running_sum
from jaxcp._base.series import centre, take
from jaxcp._base.tables import cached_table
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
# The sums are laid out in rows of this many.
_ROW = 64
# Each fitted parameter takes this many frequencies from the slowest octaves.
_LOST_TO_A_PARAMETER = 0.3


def _widths(size: int) -> np.ndarray:
    return 2 ** np.arange(max(2 * size // 3, _STARTS).bit_length())


def _counts(size: int, length: Scalar) -> tuple[ByBand, ByBand]:
    """How many frequencies each octave holds, and whether it is the last, with all the slowest."""
    h, n = _widths(size), jnp.maximum(length, 3)
    exists, is_last = 3 * h <= 2 * n, (3 * h <= 2 * n) & (3 * h > n)
    shares = np.where(h == 1, 1 - _FREQUENCIES, _FREQUENCIES / h)
    return jnp.where(is_last, 2 * shares * n - 1, exists * shares * n), is_last


def energies(residuals: ByTime, length: Scalar) -> ByBand:
    """The sum of squares in each octave. The series is reflected at both ends, as by cosines."""
    size, widths = len(residuals), _widths(len(residuals))
    sums = running_sum(centre(residuals, jnp.arange(size) < length))
    # Each row has the running sum at equal strides: 1 for the first three octaves, then 2, 4...
    strides = widths[2:] // _STARTS
    rows = (size // strides + 1) // _ROW + 1
    first = np.concatenate([np.arange(count) * _ROW for count in rows])[:, None]
    octave = np.repeat(np.arange(2, len(widths)), rows)
    stride, margin = (widths[octave] // _STARTS)[:, None], 3 * _STARTS // 2
    t = stride * (first + jnp.arange(-margin, _ROW + margin, dtype=jnp.int32))
    # S(-t) = -S(t), and S(n + t) = -S(n - t).
    place = jnp.minimum(jnp.abs(t), 2 * length - jnp.abs(t))
    signs = jnp.sign(t) * jnp.sign(length - jnp.abs(t)) * (place > 0)
    grid, (counts, is_last) = kept_on_cpu(signs * take(sums, place - 1)), _counts(size, length)

    def squares(among: slice, shift: int, is_last: Array) -> Array:
        """For each of these rows, over the sums of `shift` strides."""
        starts = (margin - shift // 2 + k * shift for k in range(-1, 3))
        a, b, c, d = (grid[among, start : start + _ROW] for start in starts)
        second = d - a - 3 * (c - b)
        # The last octave is a moving sum, whose gain the second difference flattens.
        contrasts = jnp.where(is_last, c - b - second / 24, second)
        centres, half = t[among, margin:-margin] + (shift == 1) / 2, stride[among] / 2
        covered = jnp.minimum(centres + half, length) - jnp.maximum(centres - half, 0)
        return (jnp.maximum(covered, 0) * contrasts**2).sum(axis=1)

    finest = [squares(np.s_[: rows[0]], 2**j, is_last[j]).sum() for j in range(2)]
    others = squares(np.s_[:], _STARTS, is_last[octave, None])
    others = jnp.where(octave == np.arange(2, len(widths))[:, None], others, 0).sum(axis=1)
    scales = jnp.where(is_last, 1 / widths**2, counts / jnp.maximum(length, 1) / (6 * widths))
    return scales * jnp.hstack([*finest, others]) + counts * noise_floor()


@cached_table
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
        # `_counted` fills in the determinants and the degrees.
        spectra = Spectra(
            scales, length, densities, 1 / densities, densities[0], length, inflations
        )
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
