"""A run rule for large shifts, which clipped scores would take for moderate ones.

An excursion is a run of values beyond a control limit on one side. After a single shock, however
large, it decays by the noise's autocorrelation φ. After a shift it stays. So a value counts if it
is at least (1 + φ) / 2 of the one before, halfway between the two, and a few such are an alarm.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series
from jaxcp._families.monitor.state import Calibration, Progress
from jaxcp._noise.dependence import Dependence, autocovariances

# The control limit in clipping scales: five standard deviations of normal noise.
_LIMIT = 2.5
# A scale from m effective observations may be low by chance, so the limit is multiplied by
# 1 + this / m. Fitted to t(3) noise with φ = 0.9.
_SCALE_ERROR = 5.0
# In Cauchy noise of any φ, about one value in 20 passes either limit. At most as many count, since
# that takes a new shock of (1 - φ) / 2 limits, and shocks have 1 - φ of the values' scale.
_CHANCE_TO_COUNT = 0.05
# The share of alpha that this rule may spend in such noise. The CUSUM leaves more than that unused.
_SHARE_OF_ALPHA = 0.05
# More values than this are no spike.
_LONGEST_SPIKE = 3
# A value that decays faster lowers the count by this. A reset would make noisy incidents slow to
# detect, and without any setback a long decay would attain the count by chance.
_SETBACK = 0.5
# The limit is at least this many times the height of excursions that recur in the history.
_OVER_RECURRING = 2.0


def _recurring_height(anomalies: Series, clip_scale: Array) -> Array:
    """The height that the history's second highest excursion kept for three values."""
    values = jnp.where(anomalies.observed, anomalies.values, 0)
    window = jnp.stack([jnp.pad(values, (lag, 0))[: len(values)] for lag in range(_LONGEST_SPIKE)])
    heights = jnp.maximum(jnp.maximum(window.min(axis=0), -window.max(axis=0)), 0)
    time = jnp.arange(len(values))
    starts = lax.cummax(jnp.where(heights <= clip_scale, time, 0))
    return jnp.where(starts == starts[heights.argmax()], 0, heights).max()


def calibrate_rule(
    anomalies: Series, scores: Array, clip_scale: Array, noise: Dependence, odds: Array
) -> dict[str, Array]:
    """The control limit, the decay and the run length, for one false alarm in `odds` chances."""
    # Values at the centre say nothing of the spread. In a constant history only the rest do.
    sizes = jnp.where(anomalies.observed, jnp.abs(anomalies.values), 0)
    others = jnp.maximum((sizes > 0).sum(), 1)
    spread = jnp.where(clip_scale > 0, clip_scale, sizes.sum() / others)
    far = _LIMIT * spread * (1 + _SCALE_ERROR * jnp.maximum(noise.inflation, 1) / others)
    control_limit = jnp.maximum(far, _OVER_RECURRING * _recurring_height(anomalies, clip_scale))
    # Noise of a higher order may die away more slowly than its first lag says. The long-run
    # variance would not do: a faint slow cycle raises it, and keeps no shock alive.
    lag_two = autocovariances(scores, anomalies.length, 2)[2] / noise.variance
    phi = jnp.fmax(noise.lag_one, jnp.sqrt(jnp.maximum(lag_two, 0)))
    needed = jnp.log(_SHARE_OF_ALPHA / odds) / jnp.log(_CHANCE_TO_COUNT)
    run_length = jnp.maximum(jnp.ceil(needed), _LONGEST_SPIKE + 1)
    return {"control_limit": control_limit, "decay": (1 + phi) / 2, "run_length": run_length}


def observe(calibration: Calibration, progress: Progress, anomaly: Array, sign: Array) -> Progress:
    """The excursion after one more value, which `progress.seen` counts already."""
    side = jnp.where(sign == 0, jnp.sign(anomaly), sign)
    height, before = (side * each - calibration.margin for each in (anomaly, progress.previous))
    limit, count = calibration.control_limit, progress.excursion_count
    step = jnp.where(height >= calibration.decay * before, 1, -_SETBACK)
    longer = jnp.where(before > limit, jnp.maximum(count + step, 1), 1)
    # A shift to near the limit has begun before the first value that passes it.
    had_begun = before > jnp.minimum(limit, height / 2)
    is_missed = jnp.isnan(anomaly)
    return progress._replace(
        previous=jnp.where(is_missed, progress.previous, anomaly),
        excursion_count=jnp.where(is_missed, count, jnp.where(height > limit, longer, 0)),
        excursion_start=jnp.where(
            is_missed | had_begun, progress.excursion_start, progress.seen - 1
        ),
    )


def is_under_way(progress: Progress) -> Array:
    return progress.excursion_count >= _LONGEST_SPIKE
