"""Finding a cycle, from the calendar or the values, and telling it from a run of changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import as_columns, running_sum, select, window_means
from jaxcp._base.series import Series, centre, precision, take
from jaxcp._noise.dependence import autoregressive_deviance
from jaxcp._noise.outliers import Cleaned
from jaxcp._noise.whitening import differences
from jaxcp._ranks.splits import centred_times, coefficient, first_maximum
from jaxcp._seasons.backfit import (
    FEWEST_CYCLES,
    HARMONICS,
    Cycle,
    SeasonalFit,
    backfit,
    calm_steps,
    clipped,
    moving_mean,
    of_other_cycles,
    with_drift,
)
from jaxcp._seasons.medians import season_medians

# The hours of a day. A longer cycle that moves in jumps is a run of changes, unless it was named.
_LONGEST_ABRUPT = 24
# A staircase is a sawtooth on a line that rises by √12 seasonal standard deviations in each period.
# An abrupt cycle on a line that rises by more than this many is taken for one.
_STAIRS = 2
# A spectral line is compared with at least this many Fourier frequencies on each side.
_NEIGHBOURS = 8
# The noise is compared with the mean of this many values around it.
_LEVEL_WINDOW = 15
# A sign of a cycle must reach this times log n. About one series of noise in a thousand has one.
_EVIDENT = 4.5
# Seasons below this share of a spike are the rounding of a series without noise.
_NEGLIGIBLE = 0.01
# A long period is rejected if its largest squared step exceeds this many seasonal variances.
_ABRUPT_CYCLE = 2.5
# In half a cycle, a step must beat the season by this many variances to speak against it.
_STEP_PENALTY = 4.0


class Season(NamedTuple):
    values: Array  # In the unit of the data.
    times: Array  # In cycles.
    period: Array  # In rows, or NaN if there is no season.


class Likely(NamedTuple):
    period: Array  # A whole one for a table, or 0 if there is no sign of a cycle.
    frequency: Array  # For harmonics.


def likely_cycle(data: Cleaned, series: Series, earlier: Array) -> Likely:
    """The clearest cycle, unless it belongs to one of the `earlier` periods.

    The steps' autocorrelation peaks at the period of a sharp season, and their periodogram at the
    frequency of a smooth one. Steps keep their rows, since seasons go on through gaps.
    """
    steps = clipped(calm_steps(data.values, data, series), data)
    size, n = len(steps), take(series.rows, series.length - 1) + 1
    if series.kept is not None:
        steps = jnp.zeros(size).at[series.kept].add(steps)
    points, log_n = 1 << (3 * size // 2).bit_length(), jnp.log(n.astype(float))
    power = jnp.abs(jnp.fft.rfft(steps, points)) ** 2 + precision().tiny
    products = jnp.fft.irfft(power, points)[: size // FEWEST_CYCLES + 2]
    lag = jnp.arange(len(products))
    is_peak = (lag >= 2) & (lag * FEWEST_CYCLES <= n) & (products > jnp.roll(products, 1))
    tapered = jnp.where(is_peak, products / products[0] * (1 - lag / n), 0)
    # A multiple of the period may lead by chance.
    sharpest = first_maximum(tapered[1:], is_peak[1:], tapered.max() / 10)
    # The largest of n correlations of steps is about √(3 log n / n).
    is_sharp = n * tapered.max() ** 2 > _EVIDENT * log_n

    # The grid of frequencies must not depend on the padding.
    own = 1 << (32 - lax.clz((3 * n // 2).astype(jnp.int32)))
    j, last = jnp.arange(len(power)), own // 2
    logs = jnp.log(take(power, j * (points // own)))
    half = jnp.maximum(j // 2, _NEIGHBOURS * own // jnp.maximum(n, 1))
    heights = logs - window_means(logs, jnp.maximum(j - half, 1), jnp.minimum(j + half, last))
    is_top = (logs >= jnp.roll(logs, 1)) & (logs >= jnp.roll(logs, -1))
    is_allowed = is_top & (j >= (FEWEST_CYCLES - 0.25) * own / n) & (j < last)
    top = first_maximum(heights[1:], is_allowed[1:])
    before, at, after = take(logs, top + jnp.arange(-1, 2))
    frequency = (top + (after - before) / jnp.maximum(2 * (2 * at - before - after), 1e-3)) / own
    # The largest of n exponentials is about log n times their mean, or 1.8 log n geometric means.
    is_line = is_allowed.any() & (take(heights, top) > jnp.log(_EVIDENT * log_n))
    period = jnp.where(is_sharp, sharpest, is_line * jnp.round(1 / frequency).astype(int))
    frequency = jnp.where(is_line, frequency, 1 / jnp.maximum(period, 1))
    # A line beside a harmonic of an earlier period is only that cycle's slow change of shape.
    distances = jnp.abs(frequency - jnp.arange(1, HARMONICS + 1)[:, None] / earlier)
    return Likely(period * ~(series.length * distances < 1.5).any(), frequency)


def _largest_step(values: Array, seasons: Array, series: Series) -> Array:
    """Its square, without the noise: from products of the same step in different cycles."""
    steps = centre(differences(values, series), series.observed)
    of_others = of_other_cycles(seasons, series)
    return of_others(steps * of_others(steps)).max()


def _steps_fit_better(fit: SeasonalFit, times: Array, series: Series) -> Array:
    """Whether a step beats the season and a line in half the stretches from peak to trough."""
    y, size = series.values, len(series.values)
    phases = 2 * times - jnp.arctan2(fit.weights[HARMONICS], fit.weights[0]) / jnp.pi
    halves = (jnp.floor(phases) - jnp.floor(phases[0])).astype(int)
    halves, rest = jnp.where(series.observed, halves, size), y - fit.season

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values, halves, size, indices_are_sorted=True)

    sizes, sums = total(as_columns([jnp.ones(size), y])).T
    counts, starts = jnp.maximum(sizes, 1), running_sum(sizes) - sizes
    k, m = jnp.arange(1, size + 1) - take(starts, halves), take(counts, halves)
    centred = y - take(sums / counts, halves)
    gains = running_sum(centred) ** 2 * m / jnp.maximum(k * (m - k), 1)
    terms = [rest, (k - (m + 1) / 2) * rest, centred**2 - rest**2 * (1 - _STEP_PENALTY / m)]
    level, line, excess = total(as_columns(terms)).T
    # A line takes up a slower cycle, which a step would follow.
    explained = level**2 / counts + line**2 * 12 / jnp.maximum(counts**3 - counts, 1)
    excess += explained * (1 - _STEP_PENALTY / counts)
    is_better = (counts > _STEP_PENALTY) & (jax.ops.segment_max(gains, halves, size) > excess)
    # In a sawtooth only every other stretch has a jump.
    return is_better.sum() >= 0.4 * (counts > 1).sum()


def _steadier_scale(data: Cleaned, x: Array, series: Series, is_log: bool) -> tuple[Cleaned, Array]:
    """The logs and their geometric mean, if steps are likelier as shares of the local level.

    Noise that is a share of the level comes with seasons that are. Otherwise the data, and zero.
    """
    if is_log:
        # Their zero depends on the unit.
        return data, jnp.zeros(())
    n, is_positive = series.length, jnp.all(x > 0, where=series.observed)
    x = jnp.where(is_positive & series.observed, x, 1)
    levels = jnp.where(series.observed, moving_mean(x, jnp.array(_LEVEL_WINDOW), series), 1)
    steps = jnp.abs(differences(data.values, series))
    # The log likelihood ratio of Laplace's law, against Schwarz's penalty.
    gain = n * jnp.log(steps.sum() / (steps / levels).sum()) - jnp.log(levels).sum()
    in_logs, mean = is_positive & (gain > jnp.log(n)), jnp.exp(jnp.log(x).sum() / n)
    # Times the geometric mean, logs have the unit of the values.
    logs = centre(jnp.log(x), series.observed) * mean / data.unit
    return data._replace(values=jnp.where(in_logs, logs, data.values)), jnp.where(in_logs, mean, 0)


def _clipped_seasons(
    given: Array, tamed: Array, geometric_mean: Array, seasons: Array, series: Series
) -> Array:
    """What clipping took from most cycles, since a deep weekend passes for spikes."""
    ratios = jnp.where((given > 0) & (tamed > 0), given / tamed, 1)
    lost = jnp.where(geometric_mean > 0, geometric_mean * jnp.log(ratios), given - tamed)
    medians = season_medians(lost, jnp.where(series.observed, seasons, -1), len(lost))
    return centre(take(medians, seasons), series.observed)


def fit_season(
    data: Cleaned, series: Series, named: Cycle, likely: Likely, seeks: Array, is_log: bool
) -> Season:
    """The seasons of the named cycle or else of the likely one.

    If it `seeks` them, they must lower an autoregression's deviance by 2 log n, beyond Akaike's
    penalty.
    """
    given, tamed = (
        series.baseline + x for x in (series.values, data.offset + data.unit * data.values)
    )
    data, geometric_mean = _steadier_scale(data, tamed, series, is_log)
    series, n, rows = series._replace(values=data.values), series.length, series.rows
    is_named, (period, frequency) = named.seasons[0] >= 0, likely
    cycle = select(is_named, named, Cycle(rows % jnp.maximum(period, 1), rows * frequency))

    def rows_a_cycle(times: Array) -> Array:
        return (take(rows, n - 1) - rows[0]) / (take(times, n - 1) - times[0])

    length = jnp.maximum(rows_a_cycle(cycle.times), ~is_named * period)
    width = jnp.round(length * n / (take(rows, n - 1) - rows[0] + 1) + 1e-3).astype(int)
    cycle = cycle._replace(times=cycle.times - (cycle.times[0] + take(cycle.times, n - 1)) / 2)
    lost = _clipped_seasons(given, tamed, geometric_mean, cycle.seasons, series)
    fit = backfit(data, series, cycle, width, ~is_named, geometric_mean == 0)
    times = fit.pace * cycle.times
    # Scaling follows a jump, but magnifies the noise in the troughs. The likelier seasons count.
    rests = fit.deviations - jnp.stack([0 * fit.shape, fit.shape, fit.season])
    before, plain, scaled = jax.vmap(lambda each: autoregressive_deviance(each, n))(rests)
    fit, after = (
        fit._replace(season=jnp.where(plain < scaled, fit.shape, fit.season)),
        jnp.minimum(plain, scaled),
    )
    # A drift in their size would fit noise too, so it comes after that evidence.
    fit = fit._replace(season=with_drift(fit, width, series))
    helps = before - after > 2 * jnp.log(n) + 4 * HARMONICS * ~fit.is_table

    variance = (fit.season**2).sum() / n
    helps &= variance > (_NEGLIGIBLE * data.limit) ** 2
    slope = coefficient(series.values, centred_times(series))
    is_stairs = (period * slope) ** 2 > _STAIRS**2 * variance
    is_abrupt = _largest_step(fit.deviations, cycle.seasons, series) > _ABRUPT_CYCLE * variance
    is_run = is_abrupt & ((period > _LONGEST_ABRUPT) | is_stairs)
    is_run |= _steps_fit_better(fit, times, series)
    is_kept = ~seeks | (helps & (is_named | ~is_run))
    times = jnp.where(fit.is_table & ~is_named, rows / period, times)
    values = data.unit * fit.season + (is_named | fit.is_table) * lost
    factors = jnp.exp(values / jnp.where(geometric_mean > 0, geometric_mean, jnp.inf))
    shares = series.observed * (1 - jnp.mean(factors, where=series.observed) / factors)
    values = jnp.where(geometric_mean > 0, given * shares, values)
    return Season(values, times, jnp.where(is_kept, rows_a_cycle(times), jnp.nan))
