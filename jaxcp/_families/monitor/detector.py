"""Advancing many series at once through new values, with the series in the vector lanes.

Each series follows a few runs of its newest scores, as Page's CUSUM does, and compares each run
with all that came before it. A late change therefore meets a better baseline, and no longer a run.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.status import VOIDING, Status
from jaxcp._families.monitor.state import DRIFTS, RECENT, Calibration, Findings, Progress, State

# The squared threshold rises by this share over the horizon, as early changes have less to go on.
_EARLY_ALLOWANCE = 0.15
# Past this share of the reach, a mean of clipped scores says little about a shift's size.
_SATURATED = 0.7


def _sides() -> Array:
    return jnp.repeat(jnp.array([1.0, -1.0]), len(DRIFTS))[:, None]


def _contrasts(progress: Progress) -> tuple[Array, Array]:
    """How far each run's total is from its share of all, and the weight of that difference."""
    share = progress.run_counts * (1 / progress.scored)
    return progress.run_totals - share * progress.total, progress.run_counts * (1 - share)


def _evidence(fixed: Calibration, progress: Progress, sign: int) -> Array:
    """Each run's squared height, less what skew explains, as in Bernstein's inequality."""
    excess, weight = _contrasts(progress)
    # Under negative dependence, a short sum varies more than its length in long-run variances.
    ends = 3 * jnp.maximum(fixed.variance - fixed.long_run_variance, 0)
    variance = weight * fixed.long_run_variance + ends + jnp.maximum(fixed.skew * excess, 0) / 3
    counts = (progress.run_counts > 0) & (-sign != _sides())
    return jnp.where(counts, excess**2 / variance, 0)


def _observe(fixed: Calibration, progress: Progress, value: Array, is_due: Array) -> Progress:
    is_there = jnp.isfinite(value)
    score = jnp.where(is_there, jnp.clip(value / fixed.reach, -1, 1), 0)
    longer = progress._replace(
        seen=progress.seen + is_due,
        scored=progress.scored + is_there,
        total=progress.total + score,
        run_counts=progress.run_counts + is_there,
        run_totals=progress.run_totals + score,
    )
    excess, weight = _contrasts(longer)
    drifts = jnp.array(2 * DRIFTS)[:, None] * jnp.sqrt(fixed.long_run_variance)
    goes_on = _sides() * excess > drifts * weight
    return longer._replace(
        run_counts=jnp.where(goes_on, longer.run_counts, 0),
        run_totals=jnp.where(goes_on, longer.run_totals, 0),
        run_starts=jnp.where(goes_on, progress.run_starts, longer.seen),
    )


def _describe(
    fixed: Calibration, progress: Progress, recent: Array, sign: int
) -> tuple[Array, Array]:
    """The start and the size of the strongest run."""
    best = jnp.argmax(_evidence(fixed, progress, sign), axis=0)[None]
    runs = (*_contrasts(progress), progress.run_starts, progress.run_totals / progress.run_counts)
    excess, weight, start, mean = (jnp.take_along_axis(each, best, axis=0)[0] for each in runs)
    is_inside = progress.seen - jnp.arange(RECENT, 0, -1)[:, None] >= start
    median = jnp.nanmedian(jnp.where(is_inside, recent, jnp.nan), axis=0)
    shift = excess / weight
    beyond = jnp.where(jnp.abs(shift) > _SATURATED, median - mean * fixed.reach, 0)
    return start, shift * fixed.reach + beyond


def _anomalies(state: State, values: Array, seasons: Array | None) -> Array:
    fixed, count = state.calibration, len(state.calibration.seasons)
    if count == 1:
        return values - fixed.centre
    time = jnp.arange(len(values))[:, None]
    seasons = (state.progress.seen + time) % count if seasons is None else seasons[:, None]
    return values - jnp.take_along_axis(fixed.seasons, seasons, axis=0) - fixed.centre


@functools.partial(jax.jit, static_argnames=("sign", "propagates"))
def advance(
    state: State,
    values: Array,
    lengths: Array,
    seasons: Array | None,
    *,
    sign: int,
    propagates: bool,
) -> State:
    """The state after each series' first `lengths` values, which have a row for each series."""
    state = jax.tree.map(jnp.transpose, state)
    fixed, is_due = state.calibration, jnp.arange(values.shape[1])[:, None] < lengths
    anomalies = _anomalies(state, values.T, seasons)
    anomalies = jnp.where(is_due & jnp.isfinite(anomalies), anomalies, jnp.nan)
    stream = jnp.concatenate([state.progress.recent, anomalies])

    def step(time: Array, carried: tuple[Progress, Findings]) -> tuple[Progress, Findings]:
        progress, found = carried
        progress = _observe(fixed, progress, anomalies[time], is_due[time])
        if propagates:
            is_missed = is_due[time] & ~jnp.isfinite(values[:, time])
            found = found._replace(status=jnp.where(is_missed, Status.MISSING.value, found.status))
        early = jnp.maximum(1 - (progress.seen - fixed.history) / fixed.horizon, 0)
        bar = fixed.threshold**2 * (1 + _EARLY_ALLOWANCE * (0.5 - early))
        statistic = jnp.sqrt(functools.reduce(jnp.maximum, _evidence(fixed, progress, sign)) / bar)
        statistic = jnp.where(jnp.isnan(anomalies[time]), found.statistic, statistic)
        found = found._replace(statistic=jnp.where(found.status & VOIDING, jnp.nan, statistic))
        goes_off = (found.statistic >= 1) & (found.alarm_at < 0)

        def sound() -> tuple[Array, ...]:
            recent = lax.dynamic_slice_in_dim(stream, time + 1, RECENT)
            now = (progress.seen - 1, *_describe(fixed, progress, recent, sign))
            return tuple(jnp.where(goes_off, *pair) for pair in zip(now, found[2:], strict=True))

        return progress, Findings(*found[:2], *lax.cond(goes_off.any(), sound, lambda: found[2:]))

    # A step for each new value.
    progress, found = lax.fori_loop(0, lengths.max(initial=0), step, state[1:])
    recent = jnp.take_along_axis(stream, lengths + jnp.arange(RECENT)[:, None], axis=0)
    return jax.tree.map(jnp.transpose, State(fixed, progress._replace(recent=recent), found))
