"""Page's CUSUM of clipped scores, which finds small and moderate shifts.

Each series has a CUSUM for each reference value and side. A run is the stretch since its CUSUM was
last zero, and is compared with all the scores before it. The baseline thus improves with time.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jaxcp._families.monitor.state import REFERENCE_VALUES, Calibration, Progress
from jaxcp._noise.clipping import clipped

# The squared threshold rises by this share over the horizon, as early changes have less to go on.
_EARLY_ALLOWANCE = 0.15
# Past this share of `clip_scale`, a mean of clipped scores says little about a shift's size.
_SATURATED = 0.7
# The baseline stops growing at this many scores. It is then known to a thousandth of their spread,
# and float32 still counts and adds them well.
_MOST_SCORES = 2**20


def _sides() -> Array:
    return jnp.repeat(jnp.array([1.0, -1.0]), len(REFERENCE_VALUES))[:, None]


def _learns(calibration: Calibration, progress: Progress) -> Array:
    """Under a margin the baseline stays the history's, or it would follow the small shifts."""
    return (calibration.margin == 0) & (progress.baseline_count < _MOST_SCORES)


def _contrasts(calibration: Calibration, progress: Progress) -> tuple[Array, Array]:
    """Each run's two-sample contrast with the baseline, and its variance over that of a score."""
    # A baseline that learns holds the run already.
    apart = jnp.where(_learns(calibration, progress), 0.0, 1.0)
    share = progress.run_counts / (progress.baseline_count + apart * progress.run_counts)
    total = progress.baseline_total + apart * progress.run_totals
    return progress.run_totals - share * total, progress.run_counts * (1 - share)


def _evidence(calibration: Calibration, progress: Progress, sign: Array) -> Array:
    """Each run's squared z-score, corrected for skew as in Bernstein's inequality."""
    excess, weight = _contrasts(calibration, progress)
    # Under negative dependence, a short sum varies more than its length in long-run variances.
    ends = 3 * jnp.maximum(calibration.variance - calibration.long_run_variance, 0)
    # A constant history does not show to which side a stray value would fall.
    skewed = jnp.where(
        calibration.clip_scale > 0, jnp.maximum(calibration.skew * excess, 0), jnp.abs(excess)
    )
    variance = weight * calibration.long_run_variance + ends + skewed / 3
    counts = (progress.run_counts > 0) & (-sign != _sides())
    return jnp.where(counts, excess**2 / variance, 0)


def observe(calibration: Calibration, progress: Progress, anomaly: Array) -> Progress:
    """The runs after one more value, which `progress.seen` counts already. NaN is a missed one."""
    is_there = ~jnp.isnan(anomaly)
    rise, fall = (
        jnp.where(is_there, clipped(anomaly - side * calibration.margin, calibration.clip_scale), 0)
        for side in (1, -1)
    )
    learns = is_there & _learns(calibration, progress)
    longer = progress._replace(
        baseline_count=progress.baseline_count + learns,
        baseline_total=progress.baseline_total + jnp.where(learns, rise, 0),
        run_counts=progress.run_counts + is_there,
        run_totals=progress.run_totals + jnp.where(_sides() > 0, rise, fall),
    )
    excess, weight = _contrasts(calibration, longer)
    references = jnp.array(2 * REFERENCE_VALUES)[:, None] * jnp.sqrt(calibration.long_run_variance)
    goes_on = _sides() * excess > references * weight
    return longer._replace(
        run_counts=jnp.where(goes_on, longer.run_counts, 0),
        run_totals=jnp.where(goes_on, longer.run_totals, 0),
        run_starts=jnp.where(goes_on, progress.run_starts, progress.seen),
    )


def statistic(calibration: Calibration, progress: Progress, sign: Array) -> Array:
    """The largest z-score over the threshold."""
    early = jnp.maximum(1 - (progress.seen - calibration.history) / calibration.horizon, 0)
    bar = calibration.threshold**2 * (1 + _EARLY_ALLOWANCE * (0.5 - early))
    return jnp.sqrt(functools.reduce(jnp.maximum, _evidence(calibration, progress, sign)) / bar)


def strongest(
    calibration: Calibration, progress: Progress, sign: Array
) -> tuple[Array, Array, Array]:
    """The strongest run's start, the shift that its scores estimate, and their mean as a value.

    That mean is NaN unless the scores are saturated or have no common unit. Then the caller
    replaces it by the median of the raw values.
    """
    best = jnp.argmax(_evidence(calibration, progress, sign), axis=0)[None]
    means = progress.run_totals / progress.run_counts
    runs = (*_contrasts(calibration, progress), progress.run_starts, means)
    excess, weight, start, mean = (jnp.take_along_axis(each, best, axis=0)[0] for each in runs)
    margin = jnp.sign(excess) * calibration.margin
    has_no_unit = (calibration.clip_scale == 0) | (calibration.spreads != 1).any(axis=0)
    is_saturated = (jnp.abs(excess / weight) > _SATURATED) | has_no_unit
    shown = jnp.where(is_saturated, mean * calibration.clip_scale + margin, jnp.nan)
    return start, excess / weight * calibration.clip_scale + margin, shown
