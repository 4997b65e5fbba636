"""A profile of the seasons, to take from later values: each one's median and relative spread.

`anomalies` shares the medians, but fits a moving level beside them and serves the values it was
given. A monitor's history must have one level, and its scores must match those of unseen values.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, centre, take
from jaxcp._noise.clipping import centre_and_scale
from jaxcp._ranks.ordering import sort
from jaxcp._ranks.ties import subtract
from jaxcp._seasons.medians import season_medians

# Spreads differ if their slope against the seasons' level is this many standard errors.
_EVIDENT = 3.0
# Medians of c cycles of mere noise span about 1.6 / √c clip scales between their deciles, and in
# skewed noise they rise with the spread. So the seasons must span twice that.
_LEAST_SWING = 3.2
# A line says little about the quietest seasons, so none is given less than this of the mean spread.
_LEAST_SPREAD = 0.5
# Clip the distances at this multiple of `clip_scale`, so that a spike cannot tilt that line.
_SPIKE = 2.0


class SeasonalProfile(NamedTuple):
    anomalies: Series  # Divided by their season's spread, and widened to out-of-sample size.
    medians: Array
    spreads: Array
    cycles: Array


def _spreads(anomalies: Series, levels: Array, medians: Array, cycles: Array) -> Array:
    """Each season's spread over the mean one, as a line in its level: busy hours are noisier."""
    n, observed = anomalies.length, anomalies.observed
    clip_scale = centre_and_scale(anomalies, jnp.zeros(()))[1]
    low, high = take(sort(levels, observed), jnp.stack([n // 10, n - 1 - n // 10]))

    def position(level: Array) -> Array:
        return jnp.clip((level - low) / (high - low), 0, 1)

    sizes = jnp.where(observed, jnp.minimum(jnp.abs(anomalies.values) / clip_scale, _SPIKE), 0)
    x, y = centre(position(levels), observed), centre(sizes, observed)
    # Each season's median uses up one value, and with two cycles both distances are the same.
    squared_t = n * (1 - 1 / cycles) * (x @ y) ** 2 / ((x @ x) * (y @ y))
    middle = jnp.where(observed, position(levels), 0).sum() / n
    line = 1 + (x @ y) / (x @ x) * (position(medians) - middle) / (sizes.sum() / n)
    differ = (squared_t > _EVIDENT**2) & (high - low > _LEAST_SWING * clip_scale / jnp.sqrt(cycles))
    return jnp.where(differ, jnp.fmax(line, _LEAST_SPREAD), 1)


def fit_profile(series: Series, seasons: Array, count: int) -> SeasonalProfile:
    """`seasons` numbers each value's season, from 0 to `count` - 1."""
    if count == 1:
        return SeasonalProfile(series, jnp.zeros(1), jnp.ones(1), series.length.astype(float))
    medians = season_medians(series.values, seasons, count)
    cycles = series.length / jnp.isfinite(medians).sum()
    levels = jnp.where(series.observed, take(medians, seasons), 0)
    # A median leans towards the values that it came from, and adds its error to any others.
    widening = jnp.sqrt((cycles + math.pi / 2) / (cycles - 0.8))
    anomalies = subtract(series, levels, jnp.abs(levels))
    anomalies = anomalies._replace(values=widening * anomalies.values)
    spreads = _spreads(anomalies, levels, medians, cycles)
    scaled = anomalies._replace(values=anomalies.values / take(spreads, seasons))
    return SeasonalProfile(scaled, medians, spreads, cycles)
