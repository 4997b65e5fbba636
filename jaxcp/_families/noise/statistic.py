"""Each series' likelihood under each spectrum, and the prior that explains a batch of them."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import Series, centre, is_constant, unit_variance
from jaxcp._base.status import flags
from jaxcp._noise.clipping import centre_and_scale, clipped
from jaxcp._noise.cosines import band_sums, cosine_transform
from jaxcp._noise.mixture import Likelihoods
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.spectra import SHORT_MEMORY, Spectra
from jaxcp._ranks.splits import centred_times, splits

# A step is tried at so many places. With fewer, what a misplaced one leaves passes for slow noise.
_PLACES = 40
# Zellner's g, the variance of a change's z-score: for one that hides in noise, and a plain one.
_FAINT, _PLAIN = 16, 64
# This share of the series is taken to have a faint step. Learned, it would fall to zero, since
# slow noise explains such steps nearly as well. The shares of plain steps and lines are learned.
_FAINT_SHARE = 0.5
# The default prior counts as this many series, so that a few move it only a little.
_DEFAULT_SERIES = 3
# EM then changes no rate of rejection by a point.
_TURNS = 80


def screen(series: Series, *, seasons: Array | int = 1) -> Array:
    """The flags of a series that has nothing to teach, as a float, which a gap makes NaN."""
    too_short = series.length - seasons < SHORTEST - 1
    return flags(too_short=too_short, constant=is_constant(series)).bits.astype(float)


def likelihoods_of_kinds(
    series: Series, *, scales: int, changes: bool, seasons: Array | int = 1
) -> Array:
    """Shape (kinds, spectra), up to a factor: without a plain change, with a step, with a line."""
    n, (median, scale) = series.length, centre_and_scale(series, jnp.zeros(()))
    scores = unit_variance(centre(clipped(series.values - median, scale), series.observed), series)
    spectra, terms = Spectra.of(len(scores), n, scales, seasons), cosine_transform(scores[None], n)

    def products(first: Array, second: Array) -> Array:
        return band_sums(first[0] * second[0]) @ spectra.precisions

    squares = products(terms, terms)
    logs = jnp.log(Likelihoods.of(spectra, squares, 1.0, 0).ratios)[None]

    def log_bayes_factors(column: Array) -> Array:
        """For a faint and for a plain multiple of the column, over none."""
        own, g = cosine_transform(column[None], n), np.array([[_FAINT], [_PLAIN]])
        explained = jnp.minimum(products(terms, own) ** 2 / products(own, own) / squares, 1)
        return -(np.log1p(g) + spectra.degrees * jnp.log1p(-explained * g / (1 + g))) / 2

    def add_step(total: Array, place: Array) -> tuple[Array, None]:
        step = centre(1.0 * (splits(series) > jnp.clip(place, 1, n - 1)), series.observed)
        return jnp.logaddexp(total, log_bayes_factors(step) - np.log(_PLACES)), None

    if changes:
        places = jnp.round((np.arange(_PLACES) + 0.5) / _PLACES * n)
        faint, step = lax.scan(add_step, jnp.full((2, len(squares)), -jnp.inf), places)[0]
        kinds = jnp.stack([0 * step, step, log_bayes_factors(centred_times(series) / n)[1]])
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
