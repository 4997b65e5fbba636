"""Calibrating a monitor on one series' history."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, centre, take
from jaxcp._base.status import VOIDING, first_cause, flags
from jaxcp._families.monitor.excursions import calibrate_rule
from jaxcp._families.monitor.last_part import last_part
from jaxcp._families.monitor.state import (
    RECENT,
    REFERENCE_VALUES,
    Calibration,
    Findings,
    Progress,
    State,
)
from jaxcp._noise.clipping import ROUNDINGS, centre_and_scale, clipped, without_rounding
from jaxcp._noise.dependence import Dependence, fit_dependence
from jaxcp._ranks.ordering import sort
from jaxcp._seasons.profile import fit_profile

_SHORTEST, _FEWEST_CYCLES = 20, 2
_HORIZON_IN_HISTORIES = 5
# Independent opportunities for a false alarm, for each effective observation. Fitted by simulation.
_CHANCES = 0.5
# The long-run variance has (a + b n) / √inflation degrees of freedom. Fitted by simulation.
_DEGREES = (8.0, 0.23)


def _seasons_of(series: Series, seasons: Array) -> Array:
    return jnp.where(series.observed, take(seasons, series.rows).astype(int), -1)


def _resolution(series: Series) -> Array:
    """The rounding error of a large value of the series, other than a spike."""
    sizes = sort(jnp.abs(series.values), series.observed)
    return ROUNDINGS * series.epsilon * take(sizes, series.length - 1 - series.length // 10)


def _threshold(
    noise: Dependence, length: Array, horizon: Array, alpha: Array, sides: Array
) -> Array:
    """The z-score at which the chance of a false alarm in the horizon is `alpha`.

    Exceedances are taken to be Poisson, with the tail (1 + z² / ν)^(-ν/2) of an estimated variance.
    """
    inflation = jnp.maximum(noise.inflation, 1)
    chances = _CHANCES * sides / 2 * (1 + horizon / inflation)
    squared = jnp.maximum(2 * jnp.log(chances / -jnp.log1p(-alpha)), 1)
    degrees = (_DEGREES[0] + _DEGREES[1] * length) / jnp.sqrt(inflation)
    return jnp.sqrt(degrees * jnp.expm1(squared / degrees))


def _noise(centred: Array, n: Array) -> Dependence:
    """Constant scores get the variance 1 / n, since n values cannot rule out a rate of 1 / n."""
    noise = fit_dependence(centred, n, fitted=2)
    return noise._replace(variance=jnp.where(noise.variance > 0, noise.variance, 1 / n))


def _at_the_start(history: Array, scores: Array, n: Array) -> Progress:
    runs = jnp.zeros(2 * len(REFERENCE_VALUES))
    return Progress(
        seen=history,
        baseline_count=n.astype(float),
        baseline_total=scores.sum(),
        run_counts=runs,
        run_totals=runs,
        run_starts=runs.astype(int) + history,
        recent=jnp.full(RECENT, jnp.nan, float),
        previous=jnp.zeros(()),
        excursion_count=jnp.zeros(()),
        excursion_start=history,
    )


def calibrate(
    series: Series,
    *,
    seasons: Array,
    given: Array,
    season_count: int,
    alpha: Array,
    horizon: Array,
    sides: Array,
    propagates: Array,
    min_shift: Array,
    min_share: Array,
) -> State:
    """The state before any new value.

    `given` holds the length with missed readings, and a `horizon` of 0 stands for the default.
    """
    history, resolution = given[0].astype(int), _resolution(series)
    has_gaps, shortest = series.length < history, max(_SHORTEST, _FEWEST_CYCLES * season_count)
    cut, trends = last_part(
        series, _seasons_of(series, seasons), season_count, resolution, shortest
    )
    earlier = jnp.where(jnp.arange(len(series.values)) < cut, series.values, 0).sum()
    series = series.stretch(cut, series.length)
    n, resolution = series.length, _resolution(series)
    series, medians, spreads, cycles = fit_profile(
        series, _seasons_of(series, seasons), season_count
    )
    median, clip_scale = centre_and_scale(series, resolution)
    resolution = jnp.where(clip_scale > 0, 0, resolution)
    anomalies = series._replace(values=without_rounding(series.values - median, resolution))
    scores = jnp.where(series.observed, clipped(anomalies.values, clip_scale), 0)
    centred = centre(scores, series.observed)
    noise = _noise(centred, n)
    horizon = jnp.where(horizon > 0, horizon, _HORIZON_IN_HISTORIES * given[0])
    rule = calibrate_rule(anomalies, centred, clip_scale, noise, sides * horizon / alpha)
    # Each season's median has used up a value.
    free = n * (1 - 1 / cycles) if season_count > 1 else n
    level = median + jnp.nanmean(medians)
    calibration = Calibration(
        centre=median,
        clip_scale=clip_scale,
        variance=noise.variance,
        long_run_variance=noise.long_run_variance,
        skew=(centred**3).sum() / (n * noise.variance) * jnp.maximum(noise.inflation, 1),
        threshold=_threshold(noise, free, horizon, alpha, sides),
        history=history,
        horizon=horizon,
        seasons=medians,
        spreads=spreads,
        start=jnp.where(cut > 0, series.rows[0], 0).astype(int),
        margin=min_shift + min_share * jnp.abs(level),
        resolution=resolution,
        **rule,
    )
    # The level is within three standard errors of zero.
    may_be_zero = n * level**2 <= 9 * clip_scale**2 * noise.long_run_variance
    status = first_cause(
        flags(
            missing=(propagates > 0) & has_gaps,
            too_short=(n < _SHORTEST) | ~(cycles >= _FEWEST_CYCLES),
            bad_variance=~jnp.isfinite(calibration.threshold * calibration.skew * clip_scale),
            persistent=noise.is_persistent(n),
            trend=trends,
            no_percent=(min_share > 0) & (may_be_zero | (earlier * level < 0)),
        ).bits
    )
    statistic = jnp.where(status & VOIDING, jnp.nan, 0.0)
    return State(
        calibration,
        _at_the_start(history, scores, n),
        Findings(status, statistic, jnp.array(-1), jnp.array(-1), jnp.array(jnp.nan, float)),
    )
