"""The table of spectra that noise may have, and the priors over it.

Each spectrum is that of an AR(2) process, times a gain at low frequencies that adds slow noise or
long memory. The table's rows mean the same at any length. `docs/noise.md` has the formulas.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.options import Option
from jaxcp._base.scans import stored
from jaxcp._base.types import BySpectrum, Scalar, Values
from jaxcp._noise.cosines import Bands, roughness

# The first partial autocorrelation φ is even in its arcsine, whose standard error is 1 / √n.
_PHIS = np.sin(np.arange(-8, 15) / 10)
# The second, and its chance. Swings like El Niño's make it negative, and would hide a slow part.
_KAPPAS, _KAPPA_CHANCES = np.array([0, -0.3, 0.25]), np.array([0.7, 0.2, 0.1])
# Under a gain, which itself mimics a positive κ, every other φ and the first two κ are enough.
_UNDER_A_GAIN = np.s_[2:21:2, :2]
# Slow noise lasts τ = 3, 9, 27... steps, and multiplies the spectrum at zero by τ times these.
_TIME_RATIO, _GAINS_OVER_TIME = 3, (1 / 3, 1, 3, 9)
# It lasts up to a third of the series, or up to 27 steps in a short one.
_FEWEST_SCALES = 3
# ARFIMA's d, which is the Hurst exponent less a half.
_MEMORIES = (0.15, 0.3, 0.45)
# The mean of a series has about the variance of the cosine with this many half waves.
FREQUENCY_OF_MEAN = 0.2
# Frequency k counts as min(1, this / k), so that a long series is no sharper than the table.
FULLY_COUNTED = 100
# Doubt leaves each spectrum this share of its chance, so that strong evidence can overcome it.
_LEAST_CREDIT = 1e-6


class Table(NamedTuple):
    """The parameters of each spectrum, as a choice of a fast part and of a gain."""

    fast: np.ndarray  # (spectra,), into `phis` and `kappas`.
    gain: np.ndarray  # (spectra,), into `times`, `excesses` and `memories`.
    chances: np.ndarray  # (spectra,), among those with the same gain.
    phis: np.ndarray
    kappas: np.ndarray
    # The gain is (1 + excess / (1 + time² λ)) / λ^memory, with λ = 2 - 2 cos ω.
    times: np.ndarray
    excesses: np.ndarray
    memories: np.ndarray


def scales_for(length: int) -> int:
    """How many time scales of slow noise a series of this length can show."""
    return max(_FEWEST_SCALES, sum(_TIME_RATIO ** (j + 1) <= length for j in range(1, 20)))


def table(scales: int) -> Table:
    """A table with fewer scales is the start of one with more."""
    slow = [(_TIME_RATIO**j, ratio) for j in range(1, scales + 1) for ratio in _GAINS_OVER_TIME]
    gains = [(0, 0, d) for d in (0, *_MEMORIES)] + [(t, t * r - 1, 0) for t, r in slow if t * r > 1]
    grid = np.arange(len(_PHIS) * len(_KAPPAS)).reshape(len(_PHIS), -1)
    groups = [grid.ravel()] + [grid[_UNDER_A_GAIN].ravel()] * (len(gains) - 1)
    fast, gain = np.concatenate(groups), np.repeat(np.arange(len(gains)), list(map(len, groups)))
    chances = _KAPPA_CHANCES[fast % len(_KAPPAS)]
    return Table(
        fast,
        gain,
        chances / np.bincount(gain, chances)[gain],
        np.repeat(_PHIS, len(_KAPPAS)),
        np.tile(_KAPPAS, len(_PHIS)),
        *np.array(gains, float).T,
    )


def factors(rows: Table, rough: Values) -> tuple[Values, Values]:
    """The fast parts and the gains at each λ, with shapes (λ, fast parts) and (λ, gains)."""
    rough, first, second = rough[:, None], rows.phis * (1 - rows.kappas), rows.kappas
    # |1 - az - bz²|² as a polynomial in λ, which does not cancel near zero.
    slope = first * (1 - second) + 4 * second
    fast = 1 / ((1 - first - second) ** 2 + rough * (slope - second * rough))
    memory = rough ** -np.array(_MEMORIES)
    slow, count = 1 + rows.excesses / (1 + rows.times**2 * rough), 1 + len(_MEMORIES)
    return fast, rough.__array_namespace__().concat([slow[:, :1], memory, slow[:, count:]], axis=1)


class Spectra(NamedTuple):
    """The table at one length. A block of series with that length shares it."""

    scales: int
    length: Scalar
    densities: Array  # (bands, spectra)
    precisions: Array  # (bands, spectra): how much a band counts, over its density.
    log_determinants: BySpectrum
    degrees: Scalar  # How many frequencies count in all. The mean's does not.
    inflations: BySpectrum  # The long-run variance over the variance.

    @classmethod
    def of(cls, size: int, length: Scalar, scales: int, seasons: Array | int = 1) -> "Spectra":
        """Fitting s seasons takes s - 1 frequencies, from half the lowest seasonal one upwards."""
        length = jnp.maximum(length, 1)
        rows, n, bands = table(scales), length.astype(float), Bands.of(size, length)
        fast, gains = factors(rows, roughness(jnp.maximum(bands.middles, FREQUENCY_OF_MEAN), n))
        weights = jnp.minimum(1, FULLY_COUNTED / jnp.maximum(bands.middles, 1)) * (
            bands.middles > 0
        )
        seasonal = bands.counts * (bands.middles * seasons >= n)
        counts = weights * (
            bands.counts - (seasons - 1) * seasonal / jnp.maximum(seasonal.sum(), 1)
        )
        densities = fast[:, rows.fast] * gains[:, rows.gain]
        densities, precisions = stored(densities, weights[:, None] / densities)
        logs = (counts @ jnp.log(fast))[rows.fast] + (counts @ jnp.log(gains))[rows.gain]
        inflations = n * densities[0] / (bands.counts @ densities - densities[0] / 2)
        return cls(scales, length, densities, precisions, logs, counts.sum(), inflations)


class Prior(NamedTuple):
    """The chances of a gain, and the doubt of noise that is worth few independent values.

    Such noise cannot be told from a change, so its chance is multiplied by exp(-doubt I / n), for
    the inflation I or its inverse.
    """

    slow: float
    fractional: float
    doubt: float

    def chances(self, spectra: Spectra) -> BySpectrum:
        rows, n = table(spectra.scales), spectra.length
        longest = jnp.maximum(n / _TIME_RATIO, _TIME_RATIO**_FEWEST_SCALES)
        is_slow = (rows.times > 0) & (rows.times - 0.1 < longest)
        of_gains = is_slow * self.slow / is_slow.sum()
        of_gains += (rows.memories > 0) * self.fractional / len(_MEMORIES)
        of_gains = of_gains.at[0].set(1 - self.slow - self.fractional)
        extremes = jnp.maximum(spectra.inflations, 1 / spectra.inflations)
        credit = jnp.exp(-self.doubt * extremes / n) + _LEAST_CREDIT
        chances = of_gains[rows.gain] * rows.chances * credit
        return chances / chances.sum()


SHORT_MEMORY = Prior(slow=0.22, fractional=0.0, doubt=7.0)
LONG_MEMORY = Prior(slow=0.4, fractional=0.45, doubt=2.0)
# A jump at a known time tells an effect from slow noise, which therefore needs less doubt.
AT_KNOWN_TIME = Prior(slow=0.3, fractional=0.0, doubt=2.0)
# A mean's variance lies below every observed frequency, where only a fractional spectrum goes on
# rising. And no change is sought that such noise could hide.
LONG_MEMORY_OF_MEAN = Prior(slow=0.1, fractional=0.8, doubt=0.0)


@functools.cache
def scales_of(count: int) -> int:
    """Those of the table with this many spectra."""
    return next(scales for scales in range(20) if len(table(scales).fast) >= count)


@dataclasses.dataclass(frozen=True, eq=False)
class Learned(Option):
    """A prior that a batch has taught. What its `shares` leave of 1 goes to the default prior."""

    shares: BySpectrum

    def chances(self, spectra: Spectra) -> BySpectrum:
        shares = jnp.pad(self.shares, (0, len(spectra.inflations) - len(self.shares)))
        return shares + (1 - shares.sum()) * SHORT_MEMORY.chances(spectra)


def scales_with(prior: Prior | Learned, size: int) -> int:
    """Every time scale that the series can show, and any that the prior has learned."""
    return max(scales_for(size), scales_of(len(prior.shares)) if isinstance(prior, Learned) else 0)


def spectra_for(
    prior: Prior | Learned, size: int, length: Scalar, seasons: Array | int = 1
) -> Spectra:
    return Spectra.of(size, length, scales_with(prior, size), seasons)
