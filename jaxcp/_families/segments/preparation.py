"""The stages before the search, which take out spikes and seasons.

Most series show no cycle, so only `take_out_seasons` fits one, and it is compiled only for a need.
"""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.options import Option
from jaxcp._base.scans import in_any_lane, select
from jaxcp._base.series import Series, centre, take
from jaxcp._base.types import Values
from jaxcp._noise.outliers import Cleaned, cleaned
from jaxcp._ranks.splits import centred_times, coefficient
from jaxcp._seasons.backfit import Cycle
from jaxcp._seasons.cycles import Likely, Season, fit_season, likely_cycle

# As many as a calendar names.
MOST_CYCLES = 4
# Backfitting stops with an error of up to this share of the seasons' size, even without noise.
_SEASONAL_ERROR = 1e-3


class Prepared(NamedTuple):
    adjusted: Array  # Without seasons, in the data's unit.
    clean: Cleaned  # Without spikes too.

    @property
    def unclipped(self) -> Array:
        return (self.adjusted - self.clean.offset) / self.clean.unit


class Cycles(NamedTuple):
    """What each stage hands to the next."""

    data: Prepared
    periods: Array  # Of the seasons that are out, in rows, and then NaN.
    main: Season  # The strongest of them.
    likely: Likely  # In what is left.
    is_pending: Array  # Whether a cycle has yet to be fitted.


def has_pending_cycle(found: Cycles) -> Array:
    return found.is_pending


@dataclasses.dataclass(frozen=True, eq=False)
class Reading(Option):
    """How every stage reads its series."""

    min_sizes: Values  # `min_size` is an eighth of the length, clipped to these limits.
    seeks_seasons: Values = False
    is_log: bool = False

    def min_size(self, series: Series) -> Array:
        return jnp.clip(series.length // 8, *self.min_sizes).astype(jnp.int32)

    def is_not_positive(self, given: Series) -> Array:
        return self.is_log & jnp.any(given.values <= 0, where=given.observed)

    def of(self, given: Series, least_length: Array) -> Series:
        """Constant if it differs only by rounding, or if gaps void it: that costs little."""
        # A baseline was subtracted before the values were narrowed, so it cost them few digits.
        x, of_baseline = given.values, math.ulp(1.0) * jnp.abs(given.baseline)
        slack = 2 * (given.epsilon * jnp.abs(x) + of_baseline)
        is_flat = jnp.all(jnp.abs(x - x[0]) <= slack, where=given.observed)
        is_flat |= (given.length < least_length[0]) | self.is_not_positive(given)
        x = jnp.log(jnp.where(x > 0, x, 1)) if self.is_log else x
        return given._replace(values=jnp.where(given.observed & is_flat, x[0], x))


def prepare(series: Series, min_size: Array) -> Prepared:
    return Prepared(series.values, cleaned(series, min_size))


def _less_seasons(series: Series, seasons: Array) -> Array:
    """Where only the seasons' own error is left around a level or a line, that level or line."""
    values, tolerance = series.values - seasons, _SEASONAL_ERROR * jnp.abs(seasons).max()
    times, centred = centred_times(series), centre(values, series.observed)
    line = coefficient(centred, times) * times
    is_exact = jnp.abs(centred - line).max() < tolerance
    exact = jnp.mean(values, where=series.observed) + line * (jnp.abs(line).max() > tolerance)
    return jnp.where(is_exact & series.observed, exact, values)


def _named_cycles(series: Series, calendar: dict[str, Array]) -> Cycle:
    """Along a first axis, from arrays `seasons_j` and `cycles_j` over the rows of the input."""
    count, absent = len(calendar) // 2, jnp.full(len(series.values), -1.0)
    seasons, times = (
        jnp.stack([*(take(calendar[f"{name}_{j}"], series.rows) for j in range(count)), absent])
        for name in ("seasons", "cycles")
    )
    return Cycle(seasons.astype(int), times)


def _looked_at(
    series: Series, periods: Array, main: Season, seeks: Array, reading: Reading
) -> Cycles:
    data = prepare(series, reading.min_size(series))
    likely = likely_cycle(data.clean, series, periods)
    return Cycles(data, periods, main, likely, seeks & (likely.period > 0))


def look_for_seasons(
    series: Series, *, reading: Reading, is_named: Array, least_length: Array
) -> Cycles:
    series, periods = reading.of(series, least_length), jnp.full(MOST_CYCLES, jnp.nan, float)
    none = Season(jnp.zeros_like(series.values), jnp.zeros_like(series.values), periods[0])
    found = _looked_at(series, periods, none, reading.seeks_seasons, reading)
    return found._replace(is_pending=found.is_pending | is_named)


def take_out_seasons(
    series: Series,
    first: Cycles,
    *,
    reading: Reading,
    least_length: Array,
    **calendar: Array,
) -> Cycles:
    """One cycle after another: the named ones, and then those that the rest shows.

    Seasons are estimated without the spikes, which show better once the seasons are out.
    """
    seeks_seasons, named = reading.seeks_seasons, _named_cycles(series, calendar)
    places, given = jnp.arange(len(named.seasons)), reading.of(series, least_length).values

    def named_from(place: Array | int) -> Array:
        is_left = (places >= place) & (named.seasons[:, 0] >= 0)
        return jnp.min(places, where=is_left, initial=len(places) - 1)

    def take_out_next(last: Cycles, place: Array, is_again: Array) -> tuple[Cycles, Array, Array]:
        (adjusted, clean), periods, main, likely, is_pending = last
        cycle, is_named = Cycle(*(take(each, place) for each in named)), place < len(places) - 1
        left = series._replace(values=adjusted)
        season = fit_season(clean, left, cycle, likely, seeks_seasons & ~is_again, reading.is_log)
        # A week holds its days' cycle, so one that is needed is fitted again in that one's place.
        again = is_named & (jnp.abs(season.period / periods[0] - 7) < 1) & ~is_again
        is_found = is_pending & jnp.isfinite(season.period) & ~again
        rest = _less_seasons(left, season.values)
        rest = jnp.where(is_found, rest, jnp.where(again, given, adjusted))
        is_next = jnp.arange(MOST_CYCLES) == jnp.isfinite(periods).sum()
        periods = jnp.where(is_found & is_next, season.period, periods)
        is_main = is_found & (jnp.abs(season.values).sum() > jnp.abs(main.values).sum())
        seeks = seeks_seasons & (is_found | is_named) & jnp.isnan(periods[-1])
        main, place = select(is_main, season, main), named_from(place + ~again)
        found = _looked_at(series._replace(values=rest), periods, main, seeks, reading)
        return found._replace(is_pending=found.is_pending | (place < len(places) - 1)), place, again

    def turn(_: Array, state: tuple[Cycles, Array, Array]) -> tuple[Cycles, Array, Array]:
        return lax.cond(in_any_lane(state[0].is_pending), take_out_next, lambda *s: s, *state)

    # A turn for each named cycle, one more for a week, and one for each cycle that is found.
    turns = len(places) - 1 + (len(places) > 2) + MOST_CYCLES
    is_pending = (seeks_seasons & (first.likely.period > 0)) | (named_from(0) < len(places) - 1)
    first = first._replace(is_pending=is_pending)
    return lax.fori_loop(0, turns, turn, (first, named_from(0), jnp.array(False)))[0]
