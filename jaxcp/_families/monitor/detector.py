"""Advancing many series at once through new values, with the series in the vector lanes.

Two detectors watch each series, and either sets off the alarm: the CUSUM of `runs`, and the run
rule of `excursions`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.status import VOIDING, Status
from jaxcp._families.monitor import excursions, runs
from jaxcp._families.monitor.state import RECENT, Calibration, Findings, Progress, State
from jaxcp._noise.clipping import ROUNDINGS, without_rounding


def _describe(
    calibration: Calibration, progress: Progress, recent: Array, sign: Array
) -> tuple[Array, Array]:
    """The start and the size of the change."""
    start, shift, saturated_mean = runs.strongest(calibration, progress, sign)
    is_large = excursions.is_under_way(progress)
    start = jnp.where(is_large, progress.excursion_start, start)
    is_inside = progress.seen - jnp.arange(RECENT, 0, -1)[:, None] >= start
    inside = jnp.where(is_inside, recent, jnp.nan)
    # Departures from a constant may be too few to move a median.
    level = jnp.where(
        calibration.clip_scale > 0, jnp.nanmedian(inside, axis=0), jnp.nanmean(inside, axis=0)
    )
    beyond = jnp.where(jnp.isnan(saturated_mean), 0, level - saturated_mean)
    return start, jnp.where(is_large, level, shift + beyond)


def _of_each_step(state: State, steps: int, seasons: Array | None) -> tuple[Array, Array]:
    """The median and the spread of each new value's season."""
    calibration, count = state.calibration, len(state.calibration.seasons)
    if count == 1:
        return calibration.seasons, calibration.spreads
    time = jnp.arange(steps)[:, None]
    seasons = (state.progress.seen + time) % count if seasons is None else seasons.T
    medians = jnp.take_along_axis(calibration.seasons, seasons, axis=0)
    spreads = jnp.take_along_axis(calibration.spreads, seasons, axis=0)
    return jnp.where(seasons < 0, jnp.nan, medians), spreads


def _first_gap(values: Array, is_due: Array) -> Array:
    is_missed = is_due.T & ~jnp.isfinite(values)
    return jnp.where(is_missed.any(axis=1), is_missed.argmax(axis=1), -1)


@jax.jit
def advance(
    state: State,
    values: Array,
    lengths: Array,
    seasons: Array | None,
    sign: Array,
    propagates: Array,
    epsilon: Array,
) -> State:
    """The state after each series' first `lengths` values, which have a row for each series."""
    state = jax.tree.map(jnp.transpose, state)
    calibration, is_due = state.calibration, jnp.arange(values.shape[1])[:, None] < lengths
    medians, spreads = _of_each_step(state, values.shape[1], seasons)
    # New values may be stored more coarsely than the history was. Amid noise, allow only for that.
    rounding = jnp.where(calibration.clip_scale > 0, 0.5, ROUNDINGS) * epsilon * jnp.abs(values.T)
    rounding = jnp.maximum(calibration.resolution, rounding)
    anomalies = without_rounding(values.T - medians - calibration.centre, rounding)
    anomalies = jnp.where(is_due & jnp.isfinite(anomalies + rounding), anomalies, jnp.nan)
    stream = jnp.concatenate([state.progress.recent, anomalies])
    gap = lax.cond(propagates, _first_gap, lambda *_: jnp.full(len(values), -1), values, is_due)

    def step(time: Array, carried: tuple[Progress, Findings]) -> tuple[Progress, Findings]:
        (progress, found), anomaly = carried, anomalies[time]
        progress = progress._replace(seen=progress.seen + is_due[time])
        spread = spreads[time if len(spreads) > 1 else 0]
        scale, limit = spread * calibration.clip_scale, spread * calibration.control_limit
        now = calibration._replace(clip_scale=scale, control_limit=limit)
        progress = excursions.observe(now, runs.observe(now, progress, anomaly), anomaly, sign)
        found = found._replace(status=jnp.where(time == gap, Status.MISSING.value, found.status))
        by_rule = progress.excursion_count / calibration.run_length
        statistic = jnp.maximum(runs.statistic(calibration, progress, sign), by_rule)
        statistic = jnp.where(jnp.isnan(anomaly), found.statistic, statistic)
        found = found._replace(statistic=jnp.where(found.status & VOIDING, jnp.nan, statistic))
        goes_off = (found.statistic >= 1) & (found.alarm_at < 0)

        def raise_alarm() -> tuple[Array, ...]:
            recent = lax.dynamic_slice_in_dim(stream, time + 1, RECENT)
            alarm = (progress.seen - 1, *_describe(calibration, progress, recent, sign))
            return tuple(jnp.where(goes_off, *pair) for pair in zip(alarm, found[2:], strict=True))

        return progress, Findings(
            *found[:2], *lax.cond(goes_off.any(), raise_alarm, lambda: found[2:])
        )

    # Positions past the largest integer, 2³¹ - 1 in 32 bits, would wrap round and hide an alarm.
    overflows = lengths > jnp.iinfo(state.progress.seen.dtype).max - state.progress.seen
    status = jnp.where(overflows, Status.BAD_VARIANCE.value, state.findings.status)
    start = (state.progress, state.findings._replace(status=status))
    # A step for each new value.
    progress, found = lax.fori_loop(0, lengths.max(initial=0), step, start)
    recent = jnp.take_along_axis(stream, lengths + jnp.arange(RECENT)[:, None], axis=0)
    return jax.tree.map(jnp.transpose, State(calibration, progress._replace(recent=recent), found))
