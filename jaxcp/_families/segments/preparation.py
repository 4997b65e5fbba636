"""From a series to its scores: without spikes or seasons, and of order one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, centre, standardise, take
from jaxcp._families.segments.tuning import Rules, Tuning
from jaxcp._ranks.ordering import sort
from jaxcp._ranks.splits import centred_times, coefficient
from jaxcp._seasons.cycles import Cycle, seasons_of

# The median absolute difference is taken from at most this many, to within a few percent.
_SAMPLED_STEPS = 1021
# Backfitting stops with an error of up to this share of the seasons' size, even without noise.
_SEASONAL_ERROR = 1e-3


def _median_of_three(a: Array, b: Array, c: Array) -> Array:
    return jnp.clip(c, jnp.minimum(a, b), jnp.maximum(a, b))


def running_median(series: Series, min_size: Array) -> Array:
    """The running median of 9, 5 or 1 values: the widest that keeps a part of `min_size`."""

    def window(width: int) -> list[Array]:
        first = jnp.clip(jnp.arange(len(series.values)) - width // 2, 0, series.length - width)
        return [take(series.values, first + offset) for offset in range(width)]

    def of_five() -> Array:
        a, b, c, d, e = window(5)
        low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
        return _median_of_three(low, jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d)), e)

    def of_nine() -> Array:
        values = window(9)
        threes = [values[i : i + 3] for i in (0, 3, 6)]
        lows = [jnp.minimum(jnp.minimum(a, b), c) for a, b, c in threes]
        highs = [jnp.maximum(jnp.maximum(a, b), c) for a, b, c in threes]
        return _median_of_three(
            jnp.maximum(jnp.maximum(lows[0], lows[1]), lows[2]),
            jnp.minimum(jnp.minimum(highs[0], highs[1]), highs[2]),
            _median_of_three(*(_median_of_three(*three) for three in threes)),
        )

    branch = (min_size >= 3).astype(int) + (min_size >= 5)
    return lax.switch(branch, [lambda: series.values, of_five, of_nine])


def without_spikes(series: Series, min_size: Array, tuning: Tuning) -> Array:
    """A Hampel filter that clips outliers to a band around the running median."""
    x, n = series.values, series.length
    sampled = jnp.arange(min(len(x), _SAMPLED_STEPS))
    sampled = jnp.where(n > _SAMPLED_STEPS, (sampled * (n / _SAMPLED_STEPS)).astype(int), sampled)
    rises = take(x, sampled + 1) - take(x, sampled)
    steps = jnp.abs(rises)
    # Where most values are equal, the others set the scale.
    moves = (sampled + 1 < n) & (steps > 4 * series.epsilon * jnp.abs(take(x, sampled)))
    typical = take(sort(steps, moves), moves.sum() // 2)
    # At either end of a line, the median lags by half its window.
    drift = jnp.mean(jnp.clip(rises, -typical, typical), where=sampled + 1 < n)
    limit = tuning.spike_limit * typical + 4 * jnp.abs(drift)
    median = running_median(series, min_size)
    return jnp.where(series.observed, jnp.clip(x, median - limit, median + limit), 0)


class Prepared(NamedTuple):
    adjusted: Series  # Without seasons, in the data's unit.
    scores: Series  # Without spikes too, less `offset` and over `unit`.
    offset: Array
    unit: Array

    @property
    def unclipped(self) -> Array:
        return (self.adjusted.values - self.offset) / self.unit


def prepare(series: Series, rules: Rules) -> Prepared:
    clipped = without_spikes(series, rules.min_size, rules.tuning)
    values, unit = standardise(series._replace(values=clipped))
    return Prepared(series, series._replace(values=values), clipped[0] - unit * values[0], unit)


def _without_seasons(series: Series, seasons: Array) -> Series:
    """Where only the seasons' own error is left around a level or a line, that level or line."""
    values, tolerance = series.values - seasons, _SEASONAL_ERROR * jnp.abs(seasons).max()
    times, centred = centred_times(series), centre(values, series.observed)
    line = coefficient(centred, times) * times
    is_exact = jnp.abs(centred - line).max() < tolerance
    exact = jnp.mean(values, where=series.observed) + line * (jnp.abs(line).max() > tolerance)
    return series._replace(values=jnp.where(is_exact & series.observed, exact, values))


def prepare_seasonal(series: Series, named: list[Cycle], seeks: bool, rules: Rules) -> Prepared:
    """Seasons are estimated without the spikes, which show better once the seasons are out."""
    data = prepare(series, rules)
    if not (named or seeks):
        return data
    seasons = data.unit * seasons_of(data.scores, named, seeks, rules.tuning)
    return lax.cond(
        seasons.any(), lambda: prepare(_without_seasons(series, seasons), rules), lambda: data
    )
