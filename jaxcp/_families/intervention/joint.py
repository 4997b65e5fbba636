"""A step or a bend, fitted to all the values by generalised least squares."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import centre
from jaxcp._base.types import Scalar
from jaxcp._families.intervention.design import Design, waves_of
from jaxcp._families.intervention.estimates import Effect, Estimate, Response
from jaxcp._families.intervention.window import Window
from jaxcp._noise.projection import orthonormal
from jaxcp._noise.regression import fit_regression
from jaxcp._noise.spectra import Learned, Prior


class Joint(NamedTuple):
    """What the fit to all the values tells beside the effect."""

    shift: Estimate
    bend: Estimate
    rank: Scalar  # Of the design without the event.
    is_confounded: Scalar


def fit_jointly(
    y: Response, window: Window, design: Design, waves: int, prior: Prior | Learned
) -> tuple[Effect, Joint]:
    """So many `waves` of the seasons are fitted with the noise, and the rest by their means."""
    used, event, weights = window.used, design.event, window.used.astype(float)
    n, count, seasons = used.sum(), len(event), design.season_count(used)
    base: Array = jnp.ones((1, len(used)))
    if design.seasons is not None:
        base = jnp.vstack([base, waves_of(design.seasons, waves)])
    columns = jnp.vstack([base, design.with_event.centred(weights)])
    basis, mixes = orthonormal(used * columns, weights)
    means = design.means(y.values, weights)
    response = centre(y.values - means, used)
    projections = basis @ response
    residuals, is_exact = y.noise(response - projections @ basis, used)
    residuals, rows = (window.closed_up(each, used) for each in (residuals, basis))
    mixture = fit_regression(rows, residuals, n, prior, window.gap, len(base) - 1, seasons)
    mixture = mixture._replace(coefficients=mixture.coefficients * ~is_exact + projections[:, None])

    coefficients = mixture.coefficients @ mixture.weights @ mixes
    without_event = columns.at[-count:].add(-event)
    fitted = means + coefficients @ without_event
    own = jnp.eye(len(columns))[-count:]
    mean = window.mean(event) @ own
    share = y.share(mean @ coefficients, window.mean(fitted))
    contrasts = jnp.vstack([mean, mean - share * window.mean(without_event), own[0], own[-1]])
    values, errors, degrees = mixture.combination(contrasts @ mixes.T)
    effect, relative, shift, bend = map(Estimate, values, errors * ~is_exact, degrees)

    # At each time: the error of the counterfactual, and the noise.
    rank = seasons + basis[len(base) : -count].any(axis=1).sum()
    dependence = mixture.likelihoods.dependence(mixture.weights, residuals)
    left, parts = jnp.maximum(n - rank - count, 1), mixes @ without_event
    variances = ((mixture.covariances @ mixture.weights @ parts) * parts).sum(axis=0)
    variances += dependence.variance * (n + jnp.maximum(seasons - len(base), 0)) / left
    each = Estimate(y.values - fitted, ~is_exact * jnp.sqrt(variances), 1.0 * left)
    is_persistent = ~is_exact & dependence.is_persistent(n)
    fitted = jnp.where(design.is_known(used), fitted, jnp.nan)
    return (
        Effect(fitted, effect, relative, each, is_exact, is_persistent),
        Joint(shift, bend, rank, ~basis[-count:].any(axis=1).all()),
    )
