"""Each series' likelihood under each spectrum, and the prior that explains a batch of them."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcp._base.series import Series, centre, is_constant, unit_variance
from jaxcp._base.status import flags
from jaxcp._noise.clipping import centre_and_scale, clipped
from jaxcp._noise.cosines import band_sums, cosine_transform, step_transform
from jaxcp._noise.mixture import Likelihoods
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.spectra import SHORT_MEMORY, Spectra
from jaxcp._ranks.splits import centred_times

# A step is tried at so many places. With fewer, what a misplaced one leaves passes for slow noise.
_PLACES = 64
# Zellner's g, the variance of a change's z-score: for one that hides in noise, and plain ones.
# What a change has beyond its g passes for slow noise, so the shares of three sizes are learned.
_FAINT, _PLAIN = 16, (64, 256, 1024)
# This share of the series is taken to have a faint step. Learned, it would fall to zero, since
# slow noise explains such steps nearly as well. The shares of plain steps and lines are learned.
_FAINT_SHARE = 0.4
# The default prior counts as this many series, so that a few move it only a little.
_DEFAULT_SERIES = 3
# Turns of EM. A third as many give about the same rates of rejection.
_TURNS = 80


def screen(series: Series, *, seasons: Array | int = 1) -> Array:
    """The flags of a series that has nothing to teach, as a float, which a gap makes NaN."""
    too_short = series.length - seasons < SHORTEST - 1
    return flags(too_short=too_short, constant=is_constant(series)).bits.astype(float)


def likelihoods_of_kinds(
    series: Series, *, scales: int, changes: bool, seasons: Array | int = 1
) -> Array:
    """Shape (kinds, spectra), up to a factor: without a plain change, with steps, with lines."""
    n, (median, scale) = series.length, centre_and_scale(series, jnp.zeros(()))
    scores = unit_variance(centre(clipped(series.values - median, scale), series.observed), series)
    spectra = Spectra.of(len(scores), n, scales, seasons)
    terms, line = cosine_transform(jnp.stack([scores, centred_times(series) / n]), n)

    def products(first: Array, second: Array) -> Array:
        return band_sums(first * second) @ spectra.precisions

    squares = products(terms, terms)
    logs = jnp.log(Likelihoods.of(spectra, squares, 1.0, 0).ratios)[None]

    def explained(own: Array) -> Array:
        return jnp.minimum(products(terms, own) ** 2 / products(own, own) / squares, 1)

    def log_bayes_factor(shares: Array, g: int) -> Array:
        """For a change at any of several places, each of which explains a share, over none."""
        each = -(np.log1p(g) + spectra.degrees * jnp.log(1 - shares * g / (1 + g))) / 2
        return logsumexp(each, axis=0) - np.log(len(shares))

    def step_at(place: Array) -> Array:
        return step_transform(len(scores), n, jnp.clip(place, 1, n - 1))

    if changes:
        places = (2 * np.arange(_PLACES) + 1) * n // (2 * _PLACES)
        by_steps = lax.map(lambda place: explained(step_at(place)), places)
        by_line = explained(line)[None]
        faint = log_bayes_factor(by_steps, _FAINT)
        plain = [log_bayes_factor(each, g) for each in (by_steps, by_line) for g in _PLAIN]
        kinds = jnp.stack([0 * faint, *plain])
        logs += jnp.logaddexp(np.log(_FAINT_SHARE) + faint, np.log1p(-_FAINT_SHARE) + kinds)
    return jnp.where(screen(series, seasons=seasons) == 0, jnp.exp(logs - logs.max()), jnp.nan)


def learn(batch: Series, *, scales: int, longest: Array) -> tuple[Array, Array]:
    """Each spectrum's share of the series by EM, and how many those are.

    The batch has a row of `likelihoods_of_kinds` for each series, and rows of zeros after them.
    """
    default = SHORT_MEMORY.chances(Spectra.of(3 ** (scales + 2), longest, scales))
    likelihoods, total = batch.values, batch.length + _DEFAULT_SERIES
    is_unchanged = np.arange(likelihoods.shape[1] // len(default)) == 0

    def improve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        kinds, shares = state
        joint = kinds[:, None] * (shares + (1 - shares.sum()) * default)
        evidence = likelihoods @ joint.ravel()
        inverses = jnp.where(evidence > 0, 1 / evidence, 0)
        counts = joint * (inverses @ likelihoods).reshape(joint.shape)
        return (counts.sum(axis=1) + _DEFAULT_SERIES * is_unchanged) / total, counts.sum(0) / total

    start = jnp.full(len(is_unchanged), 1 / len(is_unchanged)), jnp.zeros_like(default)
    return lax.fori_loop(0, _TURNS, improve, start)[1], batch.length
