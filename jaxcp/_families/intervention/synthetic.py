"""Abadie's synthetic control, whose error is measured by giving each control the same treatment."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import precision
from jaxcp._families.intervention.baseline import effect_beside
from jaxcp._families.intervention.design import Design, Projection
from jaxcp._families.intervention.estimates import Effect, Estimate, Response
from jaxcp._families.intervention.simplex import nearest_mixture
from jaxcp._families.intervention.window import Window
from jaxcp._noise.spectra import Learned, Prior

# So many give a standard error to within 7%.
MOST_PLACEBOS = 100
# Fewer cannot stand in for the noise model where that fails.
_FEW_PLACEBOS = 5
# Their errors have heavy tails, so each is worth this many degrees of freedom.
_WORTH_OF_A_PLACEBO = 0.5
# A baseline that is fitted exactly says nothing. Errors on it count as this share of later ones.
_LEAST_ERROR = 0.25


def _placebos(means: Array) -> Array:
    """Of many controls, some at equal steps in the order of their means."""
    count = len(means)
    if count <= MOST_PLACEBOS:
        return jnp.arange(count * (count > 1))
    return jnp.argsort(means)[(2 * jnp.arange(MOST_PLACEBOS) + 1) * count // (2 * MOST_PLACEBOS)]


def fit_synthetic(
    y: Response, controls: Array, window: Window, prior: Prior | Learned
) -> tuple[Effect, Array]:
    """The effect, and the weights. The `controls` are in the response's unit."""
    # Weights that sum to 1 do not see what all units share, so y may be taken from each.
    is_known = jnp.isfinite(controls).all(axis=1)
    known = jnp.where(is_known[:, None], controls, 0)
    before = jnp.where(window.baseline[:, None], known - y.values[:, None], 0)
    before /= jnp.abs(before).max() + precision().tiny
    count, placebos = before.shape[1], _placebos(before.sum(axis=0))
    targets = jnp.vstack([jnp.zeros(len(before)), before.T[placebos]])
    is_allowed = jnp.arange(count) != jnp.append(-1, placebos)[:, None]
    weights = jax.vmap(nearest_mixture, (None, 0, 0))(
        *lax.stop_gradient((before, targets)), is_allowed
    )
    fitted = jnp.where(is_known, known @ weights[0], jnp.nan)
    gaps = jnp.vstack([y.values, known.T[placebos]]) - weights @ known.T

    # A placebo tells how far a gap drifts from its offset, for a given spread on the baseline.
    n = window.baseline.sum()
    offsets = jnp.where(window.baseline, gaps, 0).sum(axis=1) / n
    gaps -= offsets[:, None]
    squares = jnp.where(window.baseline, gaps**2, 0).sum(axis=1) / n
    later = jnp.abs(window.mean(gaps)[1:]) if len(placebos) else jnp.zeros(1)
    # Among many controls a close fit may be luck, so the usual error is added.
    usual = jnp.maximum(jnp.median(squares), (_LEAST_ERROR * jnp.median(later)) ** 2)
    squares += usual * jnp.minimum((count - 1) / n, 1) + precision().eps ** 4
    drifts = gaps[1:] * jnp.sqrt(squares[0] / squares[1:, None])

    level = Design(jnp.zeros((0, len(fitted))), None, window.is_on[None])
    fit = Projection.of(level, window.baseline.astype(float))
    found = effect_beside(fitted + offsets[0], y, window, fit, prior)

    def pooled(of_noise: Estimate, value: Array, errors: Array, factor: Array | float) -> Estimate:
        variance, others = of_noise.error**2, max(len(placebos) - 1, 0)
        of_placebos = factor**2 * (errors**2).sum(axis=0) / max(len(placebos), 1)
        # The noise model is a floor, and counts as one placebo more.
        share = others / (others + 1)
        variance += share * jnp.maximum(of_placebos - variance, 0) + (factor * offsets[0]) ** 2
        degrees = jnp.maximum(of_noise.degrees, _WORTH_OF_A_PLACEBO * others)
        return Estimate(value, jnp.sqrt(variance), degrees)

    effects = y.values - fitted
    mean, errors = window.mean(effects), window.mean(drifts)
    factor = 1 + y.share(mean, window.mean(fitted))
    effect = Effect(
        fitted,
        pooled(found.mean, mean, errors, 1.0),
        pooled(found.relative, mean, errors, factor),
        pooled(found.each, effects, drifts, 1.0),
        found.is_exact,
        found.is_persistent & (len(placebos) < _FEW_PLACEBOS),
    )
    return effect, weights[0]
