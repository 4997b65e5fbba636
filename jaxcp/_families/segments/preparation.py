"""From a series to its scores: without spikes or seasons, and of order one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import select
from jaxcp._base.series import Series, centre, take
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.outliers import Cleaned, cleaned
from jaxcp._ranks.splits import centred_times, coefficient
from jaxcp._seasons.backfit import Cycle
from jaxcp._seasons.cycles import Season, next_season

# A day, a week, a year, and one that no calendar names.
MOST_CYCLES = 4
# Backfitting stops with an error of up to this share of the seasons' size, even without noise.
_SEASONAL_ERROR = 1e-3
# Readings that are held for longer are parts of their own.
_LONGEST_HOLD = 5


class Prepared(NamedTuple):
    adjusted: Series  # Without seasons, in the data's unit.
    clean: Cleaned  # Without spikes too.
    periods: Array  # Of the seasons, in rows, and then NaN.
    main: Season  # The strongest of them, in the data's unit.

    @property
    def unclipped(self) -> Array:
        return (self.adjusted.values - self.clean.offset) / self.clean.unit


def _without_seasons(series: Series, clean: Cleaned) -> Prepared:
    periods, zeros = jnp.full(MOST_CYCLES, jnp.nan, float), jnp.zeros_like(series.values)
    return Prepared(series, clean, periods, Season(zeros, zeros, periods[0]))


def prepare(series: Series, rules: Rules) -> Prepared:
    clean = cleaned(series, rules.min_size, rules.tuning.spike_limit, rules.tuning.loud_noise)
    return _without_seasons(series, clean)


def hold_of(series: Series) -> Array:
    """How much rarer it is for neighbours to differ than for values some way apart."""
    x, time = series.values, jnp.arange(len(series.values))
    near, far = (
        ((x != jnp.roll(x, lag)) & series.observed & (time >= _LONGEST_HOLD)).sum()
        for lag in (1, _LONGEST_HOLD)
    )
    return jnp.maximum(far / jnp.maximum(near, 1), 1)


def _less_seasons(series: Series, seasons: Array) -> Series:
    """Where only the seasons' own error is left around a level or a line, that level or line."""
    values, tolerance = series.values - seasons, _SEASONAL_ERROR * jnp.abs(seasons).max()
    times, centred = centred_times(series), centre(values, series.observed)
    line = coefficient(centred, times) * times
    is_exact = jnp.abs(centred - line).max() < tolerance
    exact = jnp.mean(values, where=series.observed) + line * (jnp.abs(line).max() > tolerance)
    return series._replace(values=jnp.where(is_exact & series.observed, exact, values))


def named_cycles(series: Series, calendar: dict[str, Array]) -> Cycle:
    """Along a first axis, from arrays `seasons_j` and `cycles_j` over the rows of the input."""
    count, absent = len(calendar) // 2, jnp.full(len(series.values), -1.0)
    seasons, times = (
        jnp.stack([*(take(calendar[f"{name}_{j}"], series.rows) for j in range(count)), absent])
        for name in ("seasons", "cycles")
    )
    return Cycle(seasons.astype(int), times)


def prepare_seasonal(series: Series, named: Cycle, seeks: Array, rules: Rules) -> Prepared:
    """Take out one cycle after another: the named ones, and then those that the rest shows.

    Seasons are estimated without the spikes, which show better once the seasons are out.
    """
    tuning, places = rules.tuning, jnp.arange(len(named.seasons))

    def take_out_next(state: tuple[Prepared, Array, Array]) -> tuple[Prepared, Array, Array]:
        (adjusted, _, periods, main), first, _ = state
        place = jnp.min(
            places, where=(places >= first) & (named.seasons[:, 0] >= 0), initial=len(places) - 1
        )
        cycle, clean = Cycle(*(take(each, place) for each in named)), prepare(adjusted, rules).clean
        is_again = jnp.isfinite(periods[0]) & (adjusted.values == series.values).all()
        season = next_season(
            clean, cycle, seeks & ~is_again, periods, tuning.abrupt_cycle, tuning.step_penalty
        )
        season = season._replace(values=clean.unit * season.values)
        count = jnp.isfinite(periods).sum()
        is_found = jnp.isfinite(season.period) & (count < MOST_CYCLES)
        # A week holds its days' cycle, so one that is needed is fitted again in that one's place.
        is_week = (cycle.seasons[0] >= 0) & (jnp.abs(season.period / periods[0] - 7) < 1)
        again = is_week & ~is_again
        is_found &= ~again
        rest = select(again, series, adjusted)
        adjusted = select(is_found, _less_seasons(adjusted, season.values), rest)
        periods = jnp.where(is_found & (jnp.arange(MOST_CYCLES) == count), season.period, periods)
        main = select(
            is_found & (jnp.abs(season.values).sum() > jnp.abs(main.values).sum()), season, main
        )
        return (
            Prepared(adjusted, clean, periods, main),
            place + ~again,
            is_found | (cycle.seasons[0] >= 0),
        )

    zero = series.values[0]
    blank = Cleaned(series, series.values, zero, zero, zero, zero)
    start = (
        _without_seasons(series, blank),
        places[0],
        jnp.array(True),
    )
    return lax.while_loop(lambda state: state[2], take_out_next, start)[0]
