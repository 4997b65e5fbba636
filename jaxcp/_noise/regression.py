"""Generalised least squares, averaged over the table of spectra.

Each spectrum is written as that of an AR(1) process times a gain m(ω). The gain is divided out of
the cosine coefficients, and what is left is fitted exactly, at the ends and across a gap too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import stored
from jaxcp._noise.cosines import Bands, band_products, cosine_transform, cosines_at, roughness
from jaxcp._noise.mixture import Likelihoods
from jaxcp._noise.projection import sweep
from jaxcp._noise.spectra import FREQUENCY_OF_MEAN, Learned, Prior, Spectra, spectra_for, table


class Gap(NamedTuple):
    """The noise runs on for `steps` between the value before `place` and that at it."""

    place: Array
    steps: Array


class Regression(NamedTuple):
    """A fit for each spectrum, along the last axis."""

    likelihoods: Likelihoods
    weights: Array  # (spectra,)
    coefficients: Array  # (columns, spectra)
    covariances: Array  # (columns, columns, spectra)

    def combination(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """For each row c, the estimate of c'β, its standard error, and Student's degrees."""
        each = contrasts @ self.coefficients
        mean = each @ self.weights
        within = jnp.tensordot(contrasts[:, None] * contrasts[..., None], self.covariances, 2)
        variances = jnp.where(self.weights > 0, within + (each - mean[:, None]) ** 2, 1)
        variance, degrees = self.likelihoods.student(self.weights, jnp.log(variances))
        return mean, jnp.sqrt(variance), degrees


def _outer(columns: Array) -> Array:
    return columns * columns[:, None]


def restricted_likelihoods(spectra: Spectra, products: Array, is_unused: Array) -> Likelihoods:
    """From the products, in each band, of some columns and the residuals."""
    grams = jnp.tensordot(products, spectra.precisions, (0, 0)) + jnp.diag(is_unused)[..., None]
    swept, pivots = sweep(grams, jnp.zeros(len(grams) - 1))
    fitted = len(pivots) - is_unused.sum()
    return Likelihoods.of(spectra, swept[-1, -1], pivots.prod(axis=0), fitted)


def fit_regression(
    design: Array,
    residuals: Array,
    length: Array,
    prior: Prior | Learned,
    gap: Gap | None = None,
    waves: int = 0,
    seasons: Array | int = 1,
) -> Regression:
    """The regression of least squares' residuals on their design, under each spectrum.

    The design's rows are orthonormal or zero. The first is constant, and the next are so many
    `waves` of the `seasons` that have been fitted.
    """
    size, length, count = len(residuals), jnp.maximum(length, 1), len(design)
    spectra, n = spectra_for(prior, size, length, seasons), length.astype(float)
    known, middles = table(spectra.scales), Bands.of(size, length).middles
    phi, times = known.phis[known.fast], known.times[known.gain]
    rough = roughness(jnp.maximum(middles, FREQUENCY_OF_MEAN), n)[:, None]
    gain = spectra.densities * ((1 - phi) ** 2 + phi * rough)

    rows, places = [*design, residuals], [0 * n, n - 1]
    is_unused = jnp.append(~design.any(axis=1), False)
    filters = jnp.broadcast_to(jax.lax.rsqrt(gain), (count + 1, *gain.shape))
    if gap is not None:
        # Slow noise moves on during the gap. That is one more row, with a random coefficient: a
        # unit jump there, which dies away to both sides.
        rows.insert(-1, (np.arange(size) >= gap.place) * (np.arange(size) < length) * 1.0)
        places += [gap.place - 1, gap.place]
        dying = 1 - 1 / (1 + times**2 * rough)
        filters = jnp.insert(filters, count, filters[0] * dying * (middles > 0)[:, None], axis=0)
    terms = jnp.vstack([np.arange(size) == 0, cosine_transform(jnp.stack(rows[1:]), length)])
    lambdas, *ends = stored(roughness(jnp.arange(size), n), *cosines_at(jnp.stack(places), size, n))
    others = jnp.vstack([terms, terms * lambdas, *ends])
    products = jnp.split(band_products(terms, others), [len(rows), 2 * len(rows)], 2)
    slow = np.r_[1 + waves : count, -1]
    found = restricted_likelihoods(spectra, products[0][:, slow[:, None], slow], is_unused[slow])

    # Of the filtered rows: the products of values and of differences, and the values at `places`.
    if gap is None:
        # One product for both, since each would store a matrix for every spectrum.
        weights = jnp.concatenate([(1 - phi) ** 2 / gain, phi / gain])
        grams = jnp.einsum("bij,bs->ijs", jnp.concatenate(products[:2]), weights)
        first, last = jnp.einsum("bip,bs->pis", products[2], filters[0])
    else:
        levels, steps = (jnp.einsum("bij,ijbs->ijs", x, _outer(filters)) for x in products[:2])
        grams = (1 - phi) ** 2 * levels + phi * steps
        first, last, before, after = jnp.einsum("bip,ibs->pis", products[2], filters)
    grams += phi * (1 - phi) * (_outer(first) + _outer(last))
    if gap is not None:
        decay = np.abs(phi) ** gap.steps * jnp.where(phi < 0, jnp.cos(np.pi * gap.steps), 1)
        spread = (1 - decay**2) / (1 - phi**2)
        grams += _outer(after - decay * before) / spread - _outer(after - phi * before)
        # Twice the slow noise's variance, times the share of it that is renewed.
        jump = known.excesses[known.gain] / ((1 - phi) * (times * (1 - phi) + 1))
        jump *= -jnp.expm1((1 - gap.steps) / np.maximum(times, 1))
        grams *= _outer(jnp.ones_like(grams[0]).at[count].set(jnp.sqrt(jump)))
        is_unused = jnp.insert(is_unused, count, True)

    swept, pivots = sweep(grams + jnp.diag(is_unused)[..., None], jnp.zeros(len(rows) - 1))
    # Rounding can spoil a spectrum that is far from the truth.
    is_sound = (pivots > 0).all(axis=0)
    weights = found._replace(ratios=found.ratios * is_sound).posterior(prior)
    coefficients = jnp.where(is_sound, swept[:count, -1], 0)
    return Regression(
        found, weights, coefficients, -swept[:count, :count] * jnp.exp(found.log_scales)
    )
