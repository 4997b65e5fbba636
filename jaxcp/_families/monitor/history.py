"""Calibrating a monitor on one series' history."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, centre, is_constant, take
from jaxcp._base.status import VOIDING, first_cause, flags
from jaxcp._calibration.variance import Dependence, fit_dependence
from jaxcp._families.monitor.state import DRIFTS, RECENT, Calibration, Findings, Progress, State
from jaxcp._ranks.ordering import sort
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.seasons import season_medians
from jaxcp._ranks.ties import subtract

_SHORTEST, _FEWEST_CYCLES = 20, 2
_HORIZON_IN_HISTORIES = 5
# Scores are clipped at this many interdecile ranges: two standard deviations of normal noise.
_REACH = 0.78
# Fitted to simulated noise: the chances of a false alarm that an effective observation brings,
_CHANCES = 0.5
# and the long-run variance's degrees of freedom: a base, and so many for each observation.
_DEGREES = (8.0, 0.23)


def _without_seasons(series: Series, seasons: Array, count: int) -> tuple[Series, Array, Array]:
    """Anomalies as large as new values' will be, the seasons' medians, and the number of cycles."""
    seasons = jnp.where(series.observed, take(seasons, series.rows).astype(int), -1)
    medians = season_medians(series.values, seasons, count)
    cycles = series.length / jnp.isfinite(medians).sum()
    own = jnp.where(series.observed, take(medians, seasons), 0)
    # A median leans towards the values that it came from, and adds its error to any others.
    widening = jnp.sqrt((cycles + math.pi / 2) / (cycles - 0.8))
    anomalies = subtract(series, own, jnp.abs(own))
    return anomalies._replace(values=widening * anomalies.values), medians, cycles


def _reach(ranks: Ranks) -> Array:
    n, distances = ranks.series.length, jnp.abs(ranks.ordered - ranks.median)
    deciles = take(ranks.ordered, n - 1 - n // 10) - take(ranks.ordered, n // 10)
    # Where nearly all values are equal, the others set the scale.
    is_other = ranks.series.observed & (distances > 0)
    others = sort(jnp.where(is_other, distances, jnp.inf), jnp.array(True))
    return jnp.maximum(_REACH * deciles, take(others, is_other.sum() // 2))


def _threshold(noise: Dependence, length: Array, horizon: Array, alpha: Array, sides: int) -> Array:
    """The height at which the expected number of false alarms is `alpha`."""
    inflation = jnp.maximum(noise.inflation, 1)
    chances = _CHANCES * sides / 2 * (1 + horizon / inflation)
    squared = jnp.maximum(2 * jnp.log(chances / -jnp.log1p(-alpha)), 1)
    degrees = (_DEGREES[0] + _DEGREES[1] * length) / jnp.sqrt(inflation)
    return jnp.sqrt(degrees * jnp.expm1(squared / degrees))


def calibrate(
    series: Series,
    *,
    seasons: Array,
    given: Array,
    season_count: int,
    alpha: Array,
    horizon: Array | None,
    sides: int,
    propagates: bool,
) -> State:
    """The state before any new value. `given` holds the length with missed readings."""
    n, history = series.length, given[0].astype(int)
    medians, cycles = jnp.zeros(1), n.astype(float)
    if season_count > 1:
        series, medians, cycles = _without_seasons(series, seasons, season_count)
    ranks = rank(series)
    reach = _reach(ranks)
    scores = jnp.where(series.observed, jnp.clip((series.values - ranks.median) / reach, -1, 1), 0)
    centred = centre(scores, series.observed)
    noise = fit_dependence(centred, n, fitted=2)
    horizon = _HORIZON_IN_HISTORIES * given[0] if horizon is None else horizon
    calibration = Calibration(
        centre=ranks.median,
        reach=reach,
        variance=noise.variance,
        long_run_variance=noise.long_run_variance,
        skew=(centred**3).sum() / (n * noise.variance) * jnp.maximum(noise.inflation, 1),
        threshold=_threshold(noise, n, horizon, alpha, sides),
        history=history,
        horizon=horizon,
        seasons=medians,
    )
    runs = jnp.zeros(2 * len(DRIFTS))
    progress = Progress(
        history,
        n.astype(float),
        scores.sum(),
        runs,
        runs,
        runs.astype(int) + history,
        jnp.full(RECENT, jnp.nan, float),
    )
    status = first_cause(
        flags(
            missing=propagates & (n < history),
            too_short=(n < _SHORTEST) | ~(cycles >= _FEWEST_CYCLES),
            constant=is_constant(series),
            bad_variance=~jnp.isfinite(calibration.threshold * calibration.skew),
            persistent=noise.is_persistent(n),
        )
    )
    statistic = jnp.where(status & VOIDING, jnp.nan, 0.0)
    return State(
        calibration,
        progress,
        Findings(status, statistic, jnp.array(-1), jnp.array(-1), jnp.array(jnp.nan, float)),
    )
