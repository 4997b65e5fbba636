"""Finding seasons, from the calendar or the values, and taking them out."""

import itertools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum, select, window_means
from jaxcp._base.series import Series, centre, take
from jaxcp._noise.dependence import autocovariances, autoregressive_deviance
from jaxcp._noise.whitening import noise_floor
from jaxcp._ranks.ordering import count_below, sort
from jaxcp._ranks.splits import centred_times, coefficient, first_maximum, remove_line

FEWEST_CYCLES = 3
# The hours of a day. A longer cycle that moves in jumps is a run of changes, unless it was named.
_LONGEST_ABRUPT = 24
# Rounds of backfitting between the seasons and a moving level.
_ROUNDS = 3
# A staircase is a sawtooth on a line that rises by √12 seasonal standard deviations in each period.
# An abrupt cycle on a line that rises by more than this many is taken for one.
_STAIRS = 2


class Thresholds(Protocol):
    @property
    def spike_limit(self) -> float: ...
    @property
    def period_correlation(self) -> float: ...
    @property
    def period_dip(self) -> float: ...
    @property
    def abrupt_cycle(self) -> float: ...


class Cycle(NamedTuple):
    """Each value's season, numbered within the length, and its time in cycles."""

    seasons: Array
    times: Array


def named_cycles(series: Series, calendar: dict[str, Array]) -> list[Cycle]:
    """The calendar's cycles, from arrays `seasons_j` and `cycles_j` over the rows of the input."""
    found = []
    for j in range(len(calendar) // 2):
        seasons, times = (
            take(calendar[f"{name}_{j}"], series.rows) for name in ("seasons", "cycles")
        )
        numbers = count_below(sort(seasons, series.observed), seasons).astype(int)
        found.append(Cycle(jnp.where(seasons < 0, -1, numbers), times))
    return found


def _on_rows(series: Series) -> Series:
    """The series with its gaps interpolated, since seasons go on through them."""
    if series.kept is None:
        return series
    size = len(series.values)
    rows = jnp.where(series.observed, series.kept, size + jnp.arange(size))
    filled = Series(
        jnp.interp(jnp.arange(size), rows, series.values),
        take(rows, series.length - 1) + 1,
        series.epsilon,
    )
    return filled._replace(values=jnp.where(filled.observed, filled.values, 0))


def _variogram(y: Series) -> Array:
    """The mean squared difference at each lag, up to half the length."""
    n, lag = y.length, jnp.arange(len(y.values) // 2 + 2)
    squares = jnp.pad(running_sum(y.values**2), (1, 0))
    products = n * autocovariances(y.values, n, len(lag) - 1)
    differences = take(squares, n - lag) + squares[-1] - take(squares, lag) - 2 * products
    return jnp.maximum(differences / jnp.maximum(n - lag, 1), noise_floor())


def likely_periods(series: Series, tuning: Thresholds) -> Array:
    """Two candidate periods, each 0 if there is none.

    The differences' autocorrelation shows a sharp season under persistent noise, and a dip in the
    variogram shows a smooth one under white noise.
    """
    y = _on_rows(series)
    n, variogram = y.length, _variogram(y)
    lag = jnp.arange(len(variogram))
    is_allowed = (lag >= 2) & (lag * FEWEST_CYCLES <= n)
    # The differences' autocovariance is half the variogram's second difference.
    curvature = jnp.roll(variogram, 1) + jnp.roll(variogram, -1) - 2 * variogram
    correlations = curvature / (2 * variogram[1])
    is_rising = correlations > jnp.roll(correlations, 1)
    tapered = jnp.where(is_allowed & is_rising, correlations * (1 - lag / n), 0)
    # A multiple of the period may lead by chance.
    sharpest = first_maximum(tapered[1:], is_allowed[1:], tapered.max() / 10)
    is_sharp = tapered.max() * jnp.sqrt(n) > tuning.period_correlation

    # Shifts and unit roots raise the variogram about linearly, which its local mean cancels.
    totals, half = running_sum(variogram), lag // 2
    around = (take(totals, lag + half) - take(totals, lag - half - 1)) / (2 * half + 1)
    dips = jnp.log(around / variogram)
    is_dip = (variogram < jnp.roll(variogram, 1)) & (dips * jnp.sqrt(n) > tuning.period_correlation)
    depths = jnp.where(is_allowed & is_dip, dips * jnp.sqrt(n / jnp.maximum(lag, 1)), 0)
    deepest = first_maximum(depths[1:], is_allowed[1:])
    return jnp.stack([is_sharp * sharpest, (depths.max() > tuning.period_dip) * deepest])


def _of_other_cycles(values: Array, cycle: Cycle, series: Series) -> Array:
    """The leave-one-out mean of each value's season, so that noise cannot pass for a season."""
    both = jnp.stack([values, jnp.ones_like(values)], axis=1) * series.observed[:, None]
    sums, counts = (
        take(jax.ops.segment_sum(both, cycle.seasons, len(values)), cycle.seasons) - both
    ).T
    return series.observed * sums / jnp.maximum(counts, 1)


def _season(series: Series, cycle: Cycle, tuning: Thresholds) -> Array:
    """The seasonal part of values around a line: a shape, and an amplitude that may drift."""
    times = jnp.where(series.observed, cycle.times, jnp.inf)
    widths = jnp.array([[1.0], [FEWEST_CYCLES]])
    # Windows of whole cycles, moved inwards at the ends. Rounding must not decide their last value.
    last = take(times, series.length - 1)
    first = jnp.maximum(jnp.minimum(times - widths / 2, last - widths + 2e-4), times[0]) - 1e-4
    starts, stops = count_below(times, jnp.stack([first, first + widths]))

    def moving_mean(values: Array, window: int) -> Array:
        return window_means(series.observed * values, starts[window], stops[window])

    def improve(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        season, limit = state
        # The line was fitted with the season in it, so it is fitted again.
        rest = remove_line(centre(series.values - season, series.observed), series)
        # A shift disturbs the deviations from the moving level for one cycle, so they are clipped.
        rest = series.observed * jnp.clip(rest - moving_mean(rest, 0), -limit, limit)
        shape = _of_other_cycles(season + rest, cycle, series)
        limit = tuning.spike_limit * jnp.abs(season + rest - shape).sum() / series.length
        return (shape, limit), season + rest

    start = jnp.zeros_like(series.values), jnp.array(jnp.inf)
    (shape, limit), deviations = lax.scan(improve, start, length=_ROUNDS)
    # The amplitude is a local ridge regression on the shape, shrunk towards 1.
    ridge = limit**2 / 4 + noise_floor()
    products = moving_mean(shape * deviations[-1], 1)
    return shape * (products + ridge) / (moving_mean(shape**2, 1) + ridge)


def _is_abrupt(series: Series, cycle: Cycle, season: Array, tuning: Thresholds) -> Array:
    has_next = jnp.arange(1, len(season) + 1) < series.length
    steps = centre(jnp.roll(series.values, -1) - series.values, has_next)
    # A product of steps from different cycles estimates the squared step without the noise.
    products = steps * _of_other_cycles(steps, cycle, series)
    squared_step = _of_other_cycles(products, cycle, series).max()
    return squared_step > tuning.abrupt_cycle * (season**2).sum() / series.length


def seasons_of(series: Series, named: list[Cycle], seeks: bool, tuning: Thresholds) -> Array:
    """The seasonal part of values of order one.

    If it `seeks` them, a cycle is removed only if that lowers an autoregression's AIC by 2 log n.
    """
    size, n = len(series.values), series.length
    around_line = series._replace(
        values=remove_line(centre(series.values, series.observed), series)
    )
    if not seeks:
        return _season(around_line, named[0], tuning)
    slope = coefficient(series.values, centred_times(series))
    periods = jnp.append(jnp.zeros(len(named), int), likely_periods(around_line, tuning))

    # A week holds its days' cycle, and so replaces it.
    spans = [take(each.times, n - 1) - each.times[0] for each in named]
    weeks = [jnp.abs(first - 7 * then) < then for first, then in itertools.pairwise(spans)]
    holds_earlier = jnp.array([False, *weeks, False])

    def attempt(index: Array, total: Array) -> Array:
        kept, period = jnp.where(take(holds_earlier, index), 0, total), periods[index]
        rest = around_line._replace(values=around_line.values - kept)
        cycle = Cycle(series.rows % jnp.maximum(period, 1), series.rows / jnp.maximum(period, 1))
        for place, each in enumerate(named):
            cycle = select(index == place, each, cycle)

        def with_it_if_it_helps() -> Array:
            season = _season(rest, cycle, tuning)
            before, after = (
                autoregressive_deviance(centre(around_line.values - s, rest.observed), n)
                for s in (total, kept + season)
            )
            is_stairs = n * (period * slope) ** 2 > _STAIRS**2 * (season**2).sum()
            is_abrupt = _is_abrupt(rest, cycle, season, tuning)
            is_run = is_abrupt & ((period > _LONGEST_ABRUPT) | is_stairs)
            return jnp.where((before - after > 2 * jnp.log(n)) & ~is_run, kept + season, total)

        is_new = (period > 0) & (period != take(periods, index - 1) * (index > 0))
        is_tried = jnp.where(index < len(named), cycle.seasons[0] >= 0, is_new)
        return lax.cond(is_tried, with_it_if_it_helps, lambda: total)

    return lax.fori_loop(0, len(periods), attempt, jnp.zeros(size))
