"""Counts of events among so many: a quasi-Poisson fit with a log link.

The affected total is compared with the expected one as two counts are, so that few events or none
are no trouble. Dependence and overdispersion make each worth fewer events.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import precision
from jaxcp._base.types import ByTime, Scalar
from jaxcp._families.intervention.baseline import Errors
from jaxcp._families.intervention.design import Design, Projection
from jaxcp._families.intervention.estimates import Estimate, Response
from jaxcp._families.intervention.window import Window
from jaxcp._laws.poisson import TwoCounts
from jaxcp._noise.spectra import Learned, Prior

# Newton's steps. Five reach a maximum, and each lowers a rate that has no events by a factor e.
_STEPS = 12
# A slope needs so many events, or it could run off to infinity. Any that lack are spread evenly.
_EVENTS_A_SLOPE = 5


class Rates(NamedTuple):
    counterfactual: ByTime
    counts: TwoCounts  # Each over its dispersion.
    dispersion: Scalar  # That of the affected total.
    degrees: Scalar
    spreads: ByTime  # Of each count around the counterfactual, over that of Poisson's law.
    spread_degrees: Scalar
    coefficients: Estimate  # Of the event's columns, if they were fitted.
    rank: Scalar
    is_confounded: Scalar
    is_persistent: Scalar


def _poisson_fit(
    y: ByTime, offsets: ByTime, among: ByTime, design: Design, slopes: int
) -> tuple[ByTime, Array]:
    """The log means and the coefficients, by reweighted least squares."""
    even = among * jnp.exp(offsets) / (among * jnp.exp(offsets)).sum()
    y = among * y + even * jnp.maximum(_EVENTS_A_SLOPE * slopes - among @ y, 0)

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        means = among * jnp.exp(logs := state[0]) + among * precision().tiny ** 0.5
        working = logs - offsets + y / jnp.where(among, means, 1) - 1
        fitted, coefficients = Projection.of(design, means).fit(working)
        return offsets + fitted, coefficients

    start = jnp.log(jnp.where(among, y + (y.sum() + 1) * even, 1) / 2)
    return lax.fori_loop(0, _STEPS, improve, (start, jnp.zeros(len(design.columns))))


def fit_rates(
    y: ByTime,
    exposure: ByTime,
    window: Window,
    design: Design,
    prior: Prior | Learned,
    is_joint: bool,
) -> Rates:
    """To the baseline alone, or to all the values with the event's columns."""
    among, slopes = window.used if is_joint else window.baseline, len(design.columns)
    event, counts = design.event[: is_joint * len(design.event)], jnp.where(window.used, y, 0)
    whole = design._replace(event=event).with_event
    offsets = jnp.log(jnp.where(exposure > 0, exposure / exposure.max(), 1))
    logs, coefficients = _poisson_fit(counts, offsets, among, whole, slopes)
    # The counterfactual's shape is kept apart from its size, which may be zero.
    shape, observed = jnp.exp(logs - coefficients[slopes:] @ event), window.affected @ counts
    shape /= jnp.where(window.baseline, shape, 0).sum()
    size, later = window.baseline @ counts, jnp.where(window.affected, shape, 0)
    of_later = jnp.where(window.affected, jnp.exp(logs), 0) if is_joint else later
    means = jnp.where(window.baseline, size * shape, observed * of_later / of_later.sum())
    scale = jnp.maximum(size, 1)
    weights = jnp.where(window.baseline, shape, (means + 0.5 * window.shares) / scale)
    fit = Projection.of(whole, among * (weights + precision().tiny ** 0.5))

    # Means below 1 after the event are too unsure to scale its residuals.
    variances = jnp.maximum(means, jnp.where(window.baseline, precision().tiny, 1))
    residuals = (counts - means) / jnp.sqrt(variances)
    errors = Errors.of(Response(residuals, jnp.inf, 0.0), residuals, fit, window, prior)
    own = jnp.eye(len(whole.columns))[slopes:]
    sums = [jnp.sqrt(later), fit.influence(later, -(event @ later) @ own)]
    sums += [fit.influence(0 * later, each) for each in own]
    of_count, of_reference, *of_event = window.transform(jnp.stack(sums))
    ratio = sums[1] @ sums[1] / later.sum()
    degrees = errors.variance(of_count, of_reference).degrees
    found = errors.forecast.variance(of_count - of_reference).value / (later.sum() * (1 + ratio))
    # Sparse counts cannot show their dispersion, so it is at least Poisson's.
    before = jnp.maximum(~errors.is_exact * found, 1)
    # What exceeds that may grow with the mean, as in the negative binomial law.
    growth = window.mean(variances) / jnp.maximum(size / window.baseline.sum(), 1)
    after = jnp.maximum(found * errors.ratio.value, 1 + (before - 1) * jnp.maximum(growth, 1))
    reference = size * later.sum() / ratio
    compared = TwoCounts(observed / after, reference / before, ratio * before / after)

    of_noise, of_fit, spread_degrees = errors.of_each(fit, of_reference, window.is_on)
    least = 1 + shape * sum(fit.leverages())
    spreads = jnp.sqrt(jnp.maximum(of_noise + shape * of_fit, least))
    rows = jnp.reshape(jnp.array(of_event), (len(own), len(of_count)))
    of_own = errors.forecast.variance(rows)
    variances = jnp.maximum(~errors.is_exact * of_own.value, (rows**2).sum(axis=1)) / scale
    is_known = design.is_known(among) & (exposure >= 0)
    return Rates(
        jnp.where(is_known, size * shape * (exposure > 0), jnp.nan),
        compared,
        after,
        degrees,
        spreads,
        spread_degrees,
        Estimate(coefficients[slopes:], jnp.sqrt(variances), of_own.degrees),
        fit.rank - fit.basis[slopes:].any(axis=1).sum(),
        ~fit.basis[slopes:].any(axis=1).all(),
        errors.is_persistent,
    )
