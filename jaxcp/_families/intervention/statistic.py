"""The effect of an event on one padded series."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import running_count
from jaxcp._base.series import Series, centre, precision, take
from jaxcp._base.status import flags
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._laws.limits import Law
from jaxcp._noise.model import prior_of
from jaxcp._noise.options import Assumed
from jaxcp._noise.projection import orthonormal
from jaxcp._noise.regression import Gap, fit_regression
from jaxcp._noise.spectra import AT_KNOWN_TIME

FEWEST_BEFORE = 5
_FEWEST_DEGREES = 4
# Harmonics that are fitted with the noise, which is all of them up to 25 seasons. Further ones are
# fitted by the seasons' means, which at those frequencies is nearly the same.
MOST_WAVES = 24


def _standardised(values: Array, used: Array) -> tuple[Array, Array, Array]:
    """Values of order one, with their origin and unit."""
    origin = values[used.argmax()]
    unit = jnp.where(used, jnp.abs(values - origin), 0).max()
    unit = jnp.where(unit > 0, unit, 1)
    return (values - origin) / unit, origin, unit


def _waves(seasons: Array, count: int) -> Array:
    order = np.arange(count)[:, None]
    period = seasons.max() + 1
    turns = (order // 2 + 1) * seasons % period / period
    return jnp.where(order < period - 1, jnp.cos(2 * np.pi * (turns - order % 2 / 4)), 0)


def _season_means(rows: Array, seasons: Array, used: Array) -> tuple[Array, Array]:
    """At each time, or NaN in a season that is never used; and how many seasons are used."""
    seasons, size = seasons.astype(int), len(used)
    counts = jax.ops.segment_sum(used.astype(float), seasons, size)
    means = jax.ops.segment_sum(jnp.where(used, rows, 0).T, seasons, size) / counts[:, None]
    return take(means, seasons).T, (counts > 0).sum()


def _widest_gap(times: Array, length: Array, before: Array) -> Gap:
    """The gap that matters most: long, and near the event. The noise is closed up over others."""
    places, steps = jnp.arange(1, len(times)), jnp.diff(times)
    span = take(times, length - 1) - times[0]
    steps *= (length - 2) / (span - steps)
    place = jnp.where(places < length, (steps - 1) / (1 + jnp.abs(places - before)), -1).argmax()
    return Gap(place + 1, jnp.clip(steps[place], 1, 1 / precision().eps))


def find_effect(
    y: Series,
    *controls: Series,
    at: Array,
    skip: Array,
    seasons: Array | None = None,
    waves: int,
    trend: bool | str,
    log: bool,
    sign: int,
    has_gaps: bool,
    variance: Assumed,
) -> InterventionResult:
    rows, start = jnp.arange(len(y.values)), at[0].astype(int)
    given = jnp.vstack([jnp.log(y.values) if log else y.values, *(x.values.T for x in controls)])
    is_wanted = y.observed & ((rows < start) | (rows >= start + skip))
    used = is_wanted & jnp.isfinite(given).all(axis=0)
    n, after = used.sum(), used & (rows >= start)
    given, origins, units = jax.vmap(_standardised, (0, None))(given, used)
    elapsed = (y.times - take(y.times, start)).astype(float)

    # The response comes first, and the event last.
    event = [1.0 * (rows >= start)] + [jnp.maximum(elapsed, 0) / n] * (trend == "changing")
    whole = jnp.vstack([given, *[elapsed / n] * bool(trend), *event])
    base, season_count = jnp.ones((1, len(rows))), jnp.ones((), int)
    if seasons is None:
        means = jnp.where(used, whole, 0).sum(axis=1, keepdims=True) / n
    else:
        base = jnp.vstack([base, _waves(jnp.where(y.observed, seasons, 0), waves)])
        means, season_count = _season_means(whole, seasons, used)
    centred = whole - means
    # A column that the seasons explain must be zero, and not their rounding error.
    varies = jnp.where(used, jnp.abs(centred), 0).max(axis=1) > 64 * precision().eps
    columns = jnp.vstack([base, centred[1:] * varies[1:, None]])
    basis, mixes = orthonormal(jnp.where(used, columns, 0), used.astype(float))
    response = centre(centred[0], used)
    projections = basis @ response
    residuals = response - projections @ basis
    is_exact = jnp.abs(residuals).max() <= 64 * precision().eps + 4 * y.epsilon * (
        1 + (log + jnp.abs(origins[0])) / units[0]
    )
    # An exact fit gets any noise, so that the arithmetic stays finite.
    residuals = jnp.where(is_exact, used * jnp.cos(rows**2.0), residuals)

    gap = None
    if has_gaps:
        places = jnp.where(used, running_count(used) - 1, len(rows))
        kept = jnp.zeros_like(rows).at[places].set(rows, mode="drop")
        basis, residuals = (jnp.where(rows < n, x[..., kept], 0) for x in (basis, residuals))
        gap = _widest_gap(elapsed[kept], n, n - after.sum())
    # Without gaps the length is the same for a whole block, which then shares its table.
    length, prior = n if has_gaps else y.length, prior_of(variance, AT_KNOWN_TIME)
    mixture = fit_regression(basis, residuals, length, prior, gap, len(base) - 1, season_count)
    left = n - season_count - basis[len(base) :].any(axis=1).sum()
    mixture = mixture._replace(coefficients=mixture.coefficients * ~is_exact + projections[:, None])

    def mean_after(values: Array) -> Array:
        return jnp.where(after, values, 0).sum(axis=-1) / after.sum()

    coefficients = mixture.coefficients @ mixture.weights @ mixes
    without_event = columns.at[-len(event) :].add(-jnp.stack(event))
    fitted = origins[0] + units[0] * (means[0] + coefficients @ without_event)
    level = y.baseline + mean_after(fitted)
    # The mean effect, the event's own coefficients, and the linear part of the percentage.
    own = jnp.eye(len(columns))[-len(event) :]
    mean = mean_after(jnp.stack(event)) @ own
    ratio = 0 if log else units[0] * (mean @ coefficients) / level
    contrasts = jnp.vstack([mean, own[0], own[-1], mean - ratio * mean_after(without_event)])
    estimates, errors, degrees = mixture.combination(contrasts @ mixes.T)
    is_zero = is_exact & (jnp.abs(estimates[0]) <= 1e3 * y.epsilon)
    errors *= ~is_exact
    statistic = jnp.where(is_zero, 0, estimates[0] / errors[0])
    bounded = jnp.clip(statistic * (sign or 1), -1 / precision().eps, 1 / precision().eps)
    log_pvalue = Law("normal", sign != 0).log_sf(bounded, degrees[0])

    scales = units[0] * jnp.array([1, 1, 1 / (n * y.step), 1 if log else 100 / jnp.abs(level)])
    effect, shift, slope_change, _ = estimates * scales
    is_short = (n - after.sum() < FEWEST_BEFORE) | (after.sum() < len(event))
    is_negative = log & (is_wanted & (y.values <= 0)).any()
    return InterventionResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        degrees_of_freedom=degrees[0],
        location=start,
        shift=shift,
        slope_change=slope_change if trend == "changing" else None,
        mean_effect=effect,
        standard_error=errors[0] * scales[0],
        percent=100 * (jnp.expm1(effect) if log else effect / jnp.abs(level)),
        counterfactual=jnp.where(
            y.observed, jnp.exp(fitted) if log else y.baseline + fitted, jnp.nan
        ),
        _errors=errors * scales,
        _degrees=degrees,
        _mean_time=mean_after(elapsed) * y.step,
        _log=log,
        status=flags(
            too_short=~is_negative & (is_short | (left < _FEWEST_DEGREES)),
            constant=~is_negative & ~jnp.where(used, given[0], 0).any(),
            confounded=~is_negative & ~basis[-len(event) :].any(axis=1).all(),
            not_positive=is_negative,
            separated=is_exact,
            persistent=~is_exact & mixture.dependence(residuals).is_persistent(n),
        ),
    )
