"""Generalised least squares, averaged over the spectra that the noise may have.

Each spectrum is that of an AR(1) process times a gain m(ω), which adds slow noise or long memory.
The gain is divided out of the cosine coefficients, and what is left has the exact AR(1) likelihood.
`docs/noise.md` has the formulas.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import stored
from jaxcp._base.series import precision
from jaxcp._noise.cosines import Bands, band_products, cosine_transform, cosines_at, roughness
from jaxcp._noise.dependence import Dependence
from jaxcp._noise.projection import sweep


class Prior(NamedTuple):
    """The chances of noise that is slower than an AR(1) process."""

    slow: float
    fractional: float
    longest: float = 1.0  # The share of the series that slow noise may last.


SHORT_MEMORY = Prior(0.25, 0.0)
# Fractional noise stands for the slowest, which a fitted step would otherwise leave unchecked.
LONG_MEMORY = Prior(0.5, 0.38, longest=1 / 4)
# Slow noise lasts 4, 12, 36... steps. Its gain at frequency zero is 4, 8, 16... up to
# 16 times that, where its variance is eight times that of the rest. A smaller gain would
# pass for AR(1) noise.
_SHORTEST_TIME, _TIME_RATIO, _MOST_GAIN = 4, 3, 16
# ARFIMA's d, which is the Hurst exponent less a half.
_MEMORIES = np.array([0.1, 0.2, 0.3, 0.4, 0.49])
# The mean of fractional noise has about the variance of the cosine with this many half waves.
_FREQUENCY_OF_MEAN = 0.2
# arcsin φ has the standard error 1 / √n. It is integrated at 6 points, within 4.5 of those.
_NODES, _REACH = 6, 4.5


class Gap(NamedTuple):
    """The noise runs on for `steps` between the value before `place` and that at it."""

    place: Array
    steps: Array


class Mixture(NamedTuple):
    """A fit for each spectrum. The last two axes are those of the gain and of φ."""

    weights: Array
    coefficients: Array
    covariances: Array  # Of the coefficients.
    phi: Array
    spectra: Array  # In each band, on the first axis.
    degrees: Array

    def student(self, variances: Array) -> tuple[Array, Array]:
        """One variance and its degrees of freedom, with the mixture's mean and spread of logs.

        The log of a variance on ν degrees has the bias 1 / ν, and a variance of 2 / (ν - 1).
        """
        logs = jnp.log(jnp.where(self.weights > 0, variances, 1))
        mean = (self.weights * logs).sum((-2, -1), keepdims=True)
        spread = (self.weights * (logs - mean) ** 2).sum((-2, -1))
        degrees = 1 + 2 / (spread + 2 / (self.degrees - 1))
        return jnp.exp(mean[..., 0, 0] + 1 / self.degrees - 1 / degrees), degrees

    def dependence(self, residuals: Array) -> Dependence:
        """With the spectrum at the lowest frequency for the long-run variance."""
        lowest, degrees = self.student(self.spectra[1])
        squares, lagged = (residuals @ x for x in (residuals, jnp.roll(residuals, 1)))
        variance = squares / self.degrees
        return Dependence(variance, lowest / variance, lagged / squares, degrees)

    def combination(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """For each row c, the estimate of c'β, its standard error, and Student's degrees."""
        each = jnp.tensordot(contrasts, self.coefficients, 1)
        mean = (self.weights * each).sum((-2, -1))
        within = jnp.tensordot(contrasts[:, None] * contrasts[..., None], self.covariances, 2)
        variance, degrees = self.student(within + (each - mean[:, None, None]) ** 2)
        return mean, jnp.sqrt(variance), degrees


class _Gains(NamedTuple):
    """m = (1 + excess / (1 + time² λ)) / λ^memory, with a row for each."""

    times: np.ndarray
    excesses: np.ndarray
    memories: np.ndarray
    chances: Array


def _gains(size: int, length: Array, prior: Prior) -> _Gains:
    times = [_SHORTEST_TIME * _TIME_RATIO**i for i in range(size.bit_length())]
    times = [t for t in times if t <= prior.longest * size]
    rows = [(1, 0, 0.0)] + [(1, 0, d) for d in _MEMORIES if prior.fractional]
    rows += [(t, 2**j - 1, 0) for t in times for j in range(2, (_MOST_GAIN * t).bit_length())]
    time, excess, memory = np.array(rows, float).T[..., None]
    is_slow = (excess > 0) & (time <= prior.longest * length)
    chances = is_slow * prior.slow / jnp.maximum(is_slow.sum(), 1)
    chances += (memory > 0) * prior.fractional / len(_MEMORIES)
    return _Gains(time, excess, memory, chances.at[0].set(1 - prior.slow - prior.fractional))


def _nodes(lag_one: Array, length: Array) -> tuple[Array, Array]:
    """Values of φ around each estimate, and the width in arcsin φ that they stand for."""
    middle, reach = jnp.arcsin(jnp.clip(lag_one, -1, 1))[:, None], _REACH / jnp.sqrt(length)
    low, high = jnp.maximum(middle - reach, -np.pi / 2), jnp.minimum(middle + reach, np.pi / 2)
    phi = jnp.sin(low + (high - low) * (np.arange(_NODES) + 0.5) / _NODES)
    return jnp.clip(phi, precision().eps - 1, 1 - precision().eps), high - low


def _outer(columns: Array) -> Array:
    return columns * columns[:, None]


def fit_spectra(
    design: Array,
    residuals: Array,
    length: Array,
    prior: Prior,
    gap: Gap | None = None,
    lost: tuple[Array, Array] | None = None,
) -> Mixture:
    """The regression of least squares' residuals on their design, under each spectrum.

    The design's rows are orthonormal or zero, and the first is constant. `lost` is the number of
    further cosines that were fitted beforehand, and the frequency from which on they are spread.
    """
    size, length, count = len(residuals), jnp.maximum(length, 1), len(design)
    n, bands, gains = length.astype(float), Bands.of(size, length), _gains(size, length, prior)
    rough = roughness(jnp.maximum(bands.middles, _FREQUENCY_OF_MEAN), n)
    slow = 1 / (1 + gains.times**2 * rough)
    gain = 1 + gains.excesses * slow
    if prior.fractional:
        gain *= jnp.exp(-gains.memories * jnp.log(rough))

    rows, places = [*design, residuals], [0 * n, n - 1]
    is_unused = jnp.append(~design.any(axis=1), False)
    degrees = n - count + is_unused.sum()
    filters = jnp.broadcast_to(jax.lax.rsqrt(gain), (count + 1, *gain.shape))
    if gap is not None:
        # Slow noise moves on during the gap. That is one more row, with a random coefficient: a
        # unit jump there, which dies away to both sides.
        rows.insert(-1, (np.arange(size) >= gap.place) * (np.arange(size) < length) * 1.0)
        places += [gap.place - 1, gap.place]
        filters = jnp.insert(filters, count, filters[0] * (1 - slow) * (bands.middles > 0), axis=0)
        is_unused = jnp.insert(is_unused, count, True)
    terms = jnp.vstack([np.arange(size) == 0, cosine_transform(jnp.stack(rows[1:]), length)])
    cosines = cosines_at(jnp.stack(places), size, n)
    lambdas, *waves = stored(roughness(jnp.arange(size), n), *cosines)
    others = [terms, terms * lambdas, *waves]
    products = jnp.split(band_products(terms, jnp.vstack(others)), [len(rows), 2 * len(rows)], 2)
    # Of the filtered rows: the products of values and of differences, and the values at `places`.
    if gap is None:
        levels, steps = (jnp.einsum("bij,sb->ijs", each, 1 / gain) for each in products[:2])
        values = jnp.einsum("bip,sb->pis", products[2], filters[0])
    else:
        levels, steps = (jnp.einsum("bij,ijsb->ijs", x, _outer(filters)) for x in products[:2])
        values = jnp.einsum("bip,isb->pis", products[2], filters)
    first, last, *beside = values[..., None]

    phi, widths = _nodes(1 - steps[-1, -1] / (2 * levels[-1, -1]), n)
    sums = jnp.stack([levels, steps, (_outer(first) + _outer(last))[..., 0]])
    factors = jnp.stack([(1 - phi) ** 2, phi, phi * (1 - phi)])
    grams = by_platform(
        cpu=lambda: jnp.einsum("tijs,tsp->ijsp", sums, factors),
        accelerator=lambda: sum(a[..., None] * b for a, b in zip(sums, factors, strict=True)),
    )
    deviance = jnp.log(gain) @ bands.counts[:, None] - jnp.log1p(-(phi**2))
    if gap is not None:
        decay = jnp.abs(phi) ** gap.steps * jnp.where(phi < 0, jnp.cos(np.pi * gap.steps), 1)
        spread = (1 - decay**2) / (1 - phi**2)
        before, after = beside
        grams += _outer(after - decay * before) / spread - _outer(after - phi * before)
        deviance += jnp.log(spread)
        # Twice the slow noise's variance, times the share of it that is renewed.
        jump = gains.excesses / ((1 - phi) * (gains.times * (1 - phi) + 1))
        jump *= -jnp.expm1((1 - gap.steps) / gains.times)
        grams *= _outer(jnp.ones_like(grams[0]).at[count].set(jnp.sqrt(jump)))
    shapes = gain.T[..., None] / ((1 - phi) ** 2 + phi * rough[:, None, None])
    if lost is not None:
        shares = bands.counts * (bands.middles >= jnp.minimum(lost[1], n / 2))
        deviance -= lost[0] * jnp.tensordot(shares / shares.sum(), jnp.log(shapes), 1)
        degrees -= lost[0]

    swept, pivots = sweep(grams + jnp.diag(is_unused)[..., None, None], jnp.zeros(len(rows) - 1))
    variance = swept[-1, -1] / degrees
    deviance += jnp.log(pivots).sum(axis=0) + degrees * jnp.log(variance)
    # Rounding can spoil a spectrum that is far from the truth.
    is_sound = jnp.isfinite(deviance)
    log_weights = jnp.where(is_sound, jnp.log(gains.chances * widths) - deviance / 2, -jnp.inf)
    return Mixture(
        jax.nn.softmax(log_weights, axis=None),
        jnp.where(is_sound, swept[:count, -1], 0),
        -swept[:count, :count] * variance,
        phi,
        shapes * variance,
        degrees,
    )


def variance_of_sum(
    weights: Array, design: Array, residuals: Array, length: Array
) -> tuple[Array, Array]:
    """The variance of Σ w x where the noise may have long memory, and its degrees of freedom."""
    mixture = fit_spectra(design, residuals, length, LONG_MEMORY)
    terms = cosine_transform(weights[None], jnp.maximum(length, 1))
    return mixture.student(jnp.tensordot(band_products(terms, terms).ravel(), mixture.spectra, 1))
