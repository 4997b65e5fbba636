"""Estimates of u(0), the density at zero of the difference of two independent observations."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import require_countable, standardise, take
from jaxcp._ranks.ordering import count_leading
from jaxcp._ranks.ranks import Ranks
from jaxcp._ranks.selection import select_difference


def _gaps(ranks: Ranks, bandwidth: Array, reach: float) -> Array:
    """Each sorted value's distance from the one before, in bandwidths, up to the kernel's reach."""
    gaps = jnp.diff(ranks.ordered, prepend=-jnp.inf) / bandwidth
    return jnp.where(gaps < reach, gaps, reach)


def _gaussian_as_exponentials() -> tuple[np.ndarray, np.ndarray]:
    """Rates s and weights w with exp(-d²/2) = Re Σ w exp(-s d) for d >= 0, to about 1e-10.

    exp(a d - d²/2) is a Gaussian centred at a, and these are the terms of its Fourier series.
    The factor exp(-a d) damps the periodic copies.
    """
    damping, period = 2.5, 10.0
    frequencies = 2 * np.pi * np.arange(13) / period
    weights = np.exp((damping + 1j * frequencies) ** 2 / 2) * np.sqrt(2 * np.pi) / period
    return damping + 1j * frequencies, np.where(frequencies > 0, 2, 1) * weights


def gaussian_density(ranks: Ranks) -> Array:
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

    rates, weights = (jnp.asarray(part) for part in _gaussian_as_exponentials())

    def advance(sums: Array, gap: Array) -> tuple[Array, Array]:
        sums = (sums + 1) * jnp.exp(-rates * gap)
        return sums, (weights * sums).real.sum()

    # An exponential kernel's sum over all smaller values follows from the previous value's.
    kernel_sums = lax.scan(advance, jnp.zeros_like(rates), _gaps(ranks, bandwidth, 20.0))[1]
    return kernel_sums.sum() / (pairs * bandwidth * np.sqrt(2 * np.pi))


def triangular_density(ranks: Ranks) -> Array:
    """A wider estimate that suits skewed data, and is right on a lattice."""
    n, ordered = ranks.series.length, ranks.ordered
    median = take(ordered, n // 2)
    below, through = (ordered < median).sum(), (ordered <= median).sum()
    # The quartiles of the values other than the median stay apart when most values are equal.
    places = jnp.stack([(below - 1) // 2, below - 1, through, (through + n) // 2])
    lower, previous, following, upper = take(ordered, jnp.minimum(places, n - 1))
    step = jnp.maximum(median - previous, following - median)
    bandwidth = jnp.maximum(1.5 * (upper - lower) * n.astype(float) ** -0.2, step)

    # Closing the wide gaps keeps an outlier from swamping the running sums.
    place = jnp.cumsum(_gaps(ranks, bandwidth, 1.0))
    place -= take(place, n // 2)
    totals = jnp.cumsum(place) - place
    first = count_leading(place, lambda entry: place - entry >= 1, place.shape)
    kernel_sums = (jnp.arange(len(place)) - first) * (1 - place) + totals - take(totals, first)
    pairs = n.astype(float) * (n - 1) / 2
    return jnp.where(ranks.series.observed, kernel_sums, 0).sum() / (pairs * bandwidth)
