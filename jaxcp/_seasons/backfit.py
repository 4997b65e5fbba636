"""One cycle's seasons, fitted in turn with a level that may drift and jump."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import running_sum, stored
from jaxcp._base.series import Series, centre, take
from jaxcp._noise.outliers import Cleaned
from jaxcp._noise.whitening import differences, noise_floor
from jaxcp._ranks.splits import coefficient, remove_line

FEWEST_CYCLES = 3
HARMONICS = 3
_ROUNDS = 4
# A jump is this many times the mean step nearby: about 4σ where the noise is normal.
_STANDS_OUT = 4
# It lasts for this many values, or more.
_LASTING = 5
# Seasons that scale with the level do so by this share or more, and leave that in their troughs.
_LEAST_SHARE = 0.1


class Cycle(NamedTuple):
    seasons: Array  # Each value's entry in a table. All are -1 if there is no such cycle.
    times: Array  # In cycles.


class SeasonalFit(NamedTuple):
    season: Array
    deviations: Array  # From the moving level: the season and the noise.
    shape: Array  # The season at the mean level.
    scaling: Array  # The season is shape · (1 + scaling · level).
    weights: Array  # Of the harmonics.
    pace: Array  # The first harmonic's frequency, over that of the cycle that was given.
    is_table: Array


def moving_mean(values: Array, width: Array, series: Series) -> Array:
    """Over a window that is centred, or moved inwards at the ends."""
    width = jnp.clip(width, 1, jnp.maximum(series.length, 1))
    size, half, n = len(values), width // 2, series.length
    totals, starts = jnp.pad(running_sum(values), (1, 0)), jnp.arange(size) - half
    padded = jnp.pad(totals, size)
    low, high = (lax.dynamic_slice(padded, [size + by], [size]) for by in (-half, width - half))
    first, before_last, last = take(totals, jnp.stack([width, n - width, n]))
    sums = jnp.where(
        starts < 0, first, jnp.where(starts > n - width, last - before_last, high - low)
    )
    return series.observed * sums / width


def of_other_cycles(seasons: Array, series: Series) -> Callable[[Array], Array]:
    """The leave-one-out mean of each value's season, so that noise cannot pass for a season."""

    def others(values: Array) -> Array:
        values *= series.observed
        return take(jax.ops.segment_sum(values, seasons, len(values)), seasons) - values

    shares = series.observed / jnp.maximum(others(jnp.ones(len(seasons))), 1)
    return lambda values: shares * others(values)


def waves_at(times: Array, series: Series) -> Array:
    """Rows of cos kθ and then of sin kθ. Those past the Nyquist frequency are zero."""
    cos, sin = stored(jnp.cos(2 * np.pi * times), jnp.sin(2 * np.pi * times))
    pairs = [(cos, sin)]
    while len(pairs) < HARMONICS:
        c, s = pairs[-1]
        pairs.append((c * cos - s * sin, s * cos + c * sin))
    orders, span = (
        np.tile(np.arange(1, HARMONICS + 1), 2),
        take(times, series.length - 1) - times[0],
    )
    is_seen = 2.01 * orders * span < series.length - 1
    return jnp.stack([row for rows in zip(*pairs, strict=True) for row in rows]) * (
        is_seen[:, None] & series.observed
    )


def _harmonics(
    values: Array, fit: SeasonalFit, times: Array, is_free: Array, series: Series
) -> tuple[Array, Array, Array]:
    """A Gauss-Newton step for the weights and, if it `is_free`, for the frequency.

    Over a few cycles the columns are nearly orthogonal, so a line search replaces their inverse.
    """
    waves, (cosines, sines) = waves_at(times, series), fit.weights.reshape(2, -1)
    rates = 2 * np.pi * np.tile(np.arange(1, HARMONICS + 1), 2) * jnp.append(sines, -cosines)
    columns = jnp.vstack([waves, is_free * times * (rates @ waves)])
    rest = values - fit.weights @ waves
    step = jax.vmap(coefficient, (None, 0))(rest, columns)
    size = coefficient(rest, direction := step @ columns)
    smooth = values - rest + size * direction
    return smooth, fit.weights + size * step[:-1], fit.pace * (1 + size * step[-1])


def _scaled(shape: Array, scaling: Array, y: Array) -> Array:
    """The season in y = level + shape · (1 + scaling · level), which jumps when the level does."""
    return shape * (1 + scaling * (y - shape) / jnp.maximum(1 + scaling * shape, _LEAST_SHARE))


def _local_slope(y: Array, x: Array, ridge: Array | float, width: Array, series: Series) -> Array:
    products, squares = moving_mean(x * y, width, series), moving_mean(x**2, width, series)
    return products / (squares + ridge + noise_floor())


def calm_steps(values: Array, data: Cleaned, series: Series) -> Array:
    return differences(values - data.drift * series.rows, series) * data.sqrt_weights


def without_jumps(rises: Array, season: Array, data: Cleaned, series: Series) -> Array:
    """The `calm_steps` of what the seasons leave, with zero at a jump that they do not share."""
    sizes = jnp.abs(rises)
    local = _STANDS_OUT * moving_mean(sizes, jnp.array(_STANDS_OUT**2 + 1), series)
    # A large step of the noise is soon undone, and taking it out would leave a false one behind.
    levels = moving_mean(running_sum(rises), jnp.array(_LASTING), series)
    time, half = jnp.arange(len(rises)), _LASTING // 2
    lasting = take(levels, jnp.minimum(time + half, series.length - 1)) - take(
        levels, time - half - 1
    )
    is_jump = (sizes > local) & (jnp.minimum(sizes, jnp.abs(lasting)) > 2 * data.limit)
    return jnp.where(is_jump & (jnp.abs(differences(season, series)) < data.limit), 0, rises)


def clipped(rises: Array, data: Cleaned) -> Array:
    return jnp.clip(rises, -2 * data.limit, 2 * data.limit)


def _trace_of_step(rest: Array, width: Array, series: Series) -> Array:
    """What a moving mean leaves of the clearest step. In loud noise it is no visible jump."""
    step = series.observed * (jnp.arange(len(rest)) > jnp.abs(running_sum(rest)).argmax())
    trace = step - moving_mean(step.astype(float), width, series)
    return coefficient(rest, trace) * trace


def backfit(
    data: Cleaned, series: Series, cycle: Cycle, width: Array, is_free: Array, may_scale: Array
) -> SeasonalFit:
    """A table of means or a few harmonics, whichever predicts better, around a moving level.

    `width` is the number of values in a cycle, whose times are counted from the middle.
    """
    y, n = data.values, series.length
    of_others = of_other_cycles(cycle.seasons, series)
    log_n, cycles = jnp.log(n.astype(float)), n / width

    def improve(index: Array, fit: SeasonalFit) -> SeasonalFit:
        rises = calm_steps(y - fit.season, data, series)
        smooth = without_jumps(rises, fit.shape, data, series)
        rises = jnp.where(index == 0, clipped(rises, data), smooth)
        rest = remove_line(series.observed * running_sum(rises), series)
        level = centre(moving_mean(y - fit.season, width, series), series.observed)
        rest -= moving_mean(rest, width, series)
        rest -= ((index > 0) & ~fit.is_table) * _trace_of_step(rest, width, series)
        fit = fit._replace(deviations=fit.season + rest)

        target = fit.shape + rest / jnp.maximum(1 + fit.scaling * level, _LEAST_SHARE)
        table = of_others(target)
        wave, weights, pace = _harmonics(target, fit, fit.pace * cycle.times, is_free, series)
        # A period that was found may hold a slower cycle by chance, which steps hardly show.
        # Leaving one out charges the table for its parameters, and Akaike's penalty the harmonics.
        of_table, of_wave = (
            (jnp.where(is_free, differences(errors, series), errors) ** 2).sum()
            for errors in (target - table, target - wave)
        )
        is_table = of_table < of_wave * (1 + 4 * HARMONICS / n)
        shape = jnp.where(is_table, table, wave)

        # The amplitude follows the level if that explains it, with a value for each cycle.
        left = fit.deviations - _scaled(shape, fit.scaling, y)
        sizes = 1 + fit.scaling * level + _local_slope(left, shape, 0, width, series)
        mean, sizes = jnp.mean(sizes, where=series.observed), centre(sizes, series.observed)
        slope = coefficient(sizes, level)
        explained = slope * coefficient(level, sizes)
        scales = ((cycles - 2) * explained > 2 * log_n * (1 - explained)) & (mean > _LEAST_SHARE)
        scales &= may_scale & (jnp.abs(slope * level).max() > _LEAST_SHARE)
        mean = jnp.where(scales, mean, 1)
        shape, scaling, weights = mean * shape, scales * slope / mean, mean * weights
        season = _scaled(shape, scaling, y)
        return SeasonalFit(season, fit.deviations, shape, scaling, weights, pace, is_table)

    zeros, weights = jnp.zeros_like(y), jnp.zeros(2 * HARMONICS)
    start = SeasonalFit(zeros, zeros, zeros, zeros[0], weights, zeros[0] + 1, jnp.array(False))
    return lax.fori_loop(0, _ROUNDS, improve, start)


def with_drift(fit: SeasonalFit, width: Array, series: Series) -> Array:
    """The season with an amplitude that may drift from one cycle to the third."""
    left = fit.deviations - fit.season
    ridge = left @ left / series.length
    return fit.season * (1 + _local_slope(left, fit.season, ridge, FEWEST_CYCLES * width, series))
