"""Estimates of u(0), the density at zero of the difference of two independent observations."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import recurrence, running_sum
from jaxcp._base.series import require_countable, standardise, take
from jaxcp._base.types import ByRank, Scalar
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.ranks import Ranks
from jaxcp._ranks.selection import select_difference

# The Gaussian kernel is expanded in damped waves (see `_wave_weights`). The unit is a bandwidth.
_DAMPING, _PERIOD, _HARMONICS, _REACH = 2.5, 10.0, 13, 20.0
_BLOCK = 16
# The triangular kernel's half-width, in interquartile ranges times n^(-1/5).
_HALF_WIDTH = 1.5
_ROOT_TAU = math.sqrt(2 * math.pi)


def _gaps(ranks: Ranks, bandwidth: Scalar, reach: float) -> ByRank:
    """Each sorted value's distance from the one before, in bandwidths, up to the kernel's reach."""
    gaps = jnp.diff(ranks.ordered, prepend=-jnp.inf)
    is_near = gaps < reach * bandwidth
    # Dividing the padding's infinities would put NaN in a gradient.
    return jnp.where(is_near, jnp.where(is_near, gaps, 0) / bandwidth, reach)


def _wave_weights() -> np.ndarray:
    """W with exp(-d²/2) = exp(-a d) u(p + d)' W u(p) for d >= 0, to about 1e-10.

    u holds the cosines, then the sines, of the harmonics. exp(a d - d²/2) is a Gaussian centred
    at a, and W has the terms of its Fourier series. The factor exp(-a d) damps its periodic copies.
    """
    frequencies = 2 * np.pi * np.arange(_HARMONICS) / _PERIOD
    terms = np.exp((_DAMPING + 1j * frequencies) ** 2 / 2) * _ROOT_TAU / _PERIOD
    terms = np.diag(np.where(frequencies > 0, 2, 1) * terms)
    return np.block([[terms.real, -terms.imag], [terms.imag, terms.real]])


def _gaussian_sum(places: Array) -> Array:
    """Σ exp(-d²/2) over all pairs of increasing places, which come in rows.

    Pairs within a row are summed directly. Across rows the kernel is a sum of damped waves, and a
    damped wave's sum over all earlier rows follows from the previous row's.
    """
    first, second = np.triu_indices(_BLOCK, 1)
    within = jnp.exp(-((places.T[first] - places.T[second]) ** 2) / 2).sum()

    cosine, sine = (wave(2 * np.pi / _PERIOD * places) for wave in (jnp.cos, jnp.sin))
    ends = places[:, -1:]
    starts = jnp.pad(ends[:-1], ((1, 0), (0, 0)))
    dampings = jnp.exp(-_DAMPING * jnp.stack([ends - places, places - starts]))

    def turn(waves: Array, _: None) -> tuple[Array, Array]:
        """From one harmonic to the next."""
        a, b = waves
        return jnp.stack([a * cosine - b * sine, a * sine + b * cosine]), waves.sum(axis=-1)

    sums = lax.scan(turn, jnp.stack([dampings, 0 * dampings]), length=_HARMONICS)[1]
    leaving, arriving = sums.transpose(2, 3, 1, 0).reshape(2, len(places), -1)
    earlier = recurrence(jnp.exp(-_DAMPING * (ends - starts)), leaving)
    return within + (_wave_weights() * (arriving[1:].T @ earlier[:-1])).sum()


def gaussian_density(ranks: Ranks) -> Scalar:
    """The paper's estimate: a Gaussian kernel over all pairs, with Silverman's bandwidth."""
    n, ordered = ranks.series.length, ranks.ordered
    require_countable(3 * len(ordered) ** 2 // 2)
    pairs = n * (n - 1) // 2
    # The differences are symmetric, so their IQR is twice the median of the absolute ones.
    # Those follow the negative ones and the n zeros of the diagonal.
    iqr = 2 * select_difference(ordered, n, ordered, n, 2 * (pairs + n) + pairs - 1)
    centred, unit = standardise(ranks.series)
    deviation = unit * jnp.sqrt(2 * (centred**2).sum() / (n - 1))
    spread = jnp.where(iqr > 2 * ranks.resolution, iqr / 1.34, deviation)
    bandwidth = 0.9 * spread * pairs.astype(float) ** -0.2

    gaps = _gaps(ranks, bandwidth, _REACH)
    gaps = jnp.pad(gaps, (0, -len(gaps) % _BLOCK), constant_values=_REACH)
    return _gaussian_sum(running_sum(gaps).reshape(-1, _BLOCK)) / (pairs * bandwidth * _ROOT_TAU)


def triangular_density(ranks: Ranks) -> Scalar:
    """A wider estimate that suits skewed data, and is right on a lattice."""
    n, ordered = ranks.series.length, ranks.ordered
    median = take(ordered, n // 2)
    below, through = (ordered < median).sum(), (ordered <= median).sum()
    # The quartiles of the values other than the median stay apart when most values are equal.
    places = jnp.stack([(below - 1) // 2, below - 1, through, (through + n) // 2])
    lower, previous, following, upper = take(ordered, jnp.minimum(places, n - 1))
    step = jnp.maximum(median - previous, following - median)
    bandwidth = jnp.maximum(_HALF_WIDTH * (upper - lower) * n.astype(float) ** -0.2, step)

    # Closing the wide gaps keeps an outlier from swamping the running sums.
    place = running_sum(_gaps(ranks, bandwidth, 1.0))
    place -= take(place, n // 2)
    totals = running_sum(place) - place
    first = count_leading(place, lambda entry: place - entry >= 1, place.shape)
    kernel_sums = (jnp.arange(len(place)) - first) * (1 - place) + totals - take(totals, first)
    pairs = n.astype(float) * (n - 1) / 2
    return jnp.where(ranks.series.observed, kernel_sums, 0).sum() / (pairs * bandwidth)


def smoothing_loss(length: Scalar) -> Scalar:
    """E û(0) / u(0) in normal noise, for a triangular kernel, whose variance is h² / 6."""
    half_width = _HALF_WIDTH * 1.349 * length.astype(float) ** -0.2
    return (1 + half_width**2 / 12) ** -0.5
