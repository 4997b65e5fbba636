"""Spikes, which are clipped, and stretches of loud noise, which count for less."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.series import Series, precision, standardise, take
from jaxcp._noise.whitening import differences
from jaxcp._ranks.ordering import sort

# Quantiles of differences are taken from at most this many, to within a few percent.
_SAMPLED = 1021
# A stretch is loud if most of this many steps are. A jump is one loud step, and a spike two.
_WINDOW = 9
# Values are clipped at this many median absolute differences from a running median: about 3σ.
_SPIKE_LIMIT = 3.0
# A stretch counts for less once its steps are this many times the usual ones.
_LOUD_NOISE = 5.0


class Cleaned(NamedTuple):
    values: Array  # Without spikes, less `offset` and over `unit`, as are `limit` and `drift`.
    sqrt_weights: Array  # The calm noise over that around each value: 1 outside loud stretches.
    limit: Array  # How far calm values may lie from their running median.
    drift: Array  # The usual rise from one row to the next.
    offset: Array
    unit: Array


def _median_of_three(a: Array, b: Array, c: Array) -> Array:
    return jnp.clip(c, jnp.minimum(a, b), jnp.maximum(a, b))


def running_median(series: Series, min_size: Array) -> Array:
    """The running median of 9, 5 or 1 values: the widest that keeps a part of `min_size`."""
    size = len(series.values)

    def window(width: int) -> list[Array]:
        padded = jnp.pad(series.values, (0, width))
        return [padded[offset : offset + size] for offset in range(width)]

    def centred(medians: Array, width: int) -> Array:
        """From the median of the window that starts at each value."""
        return take(medians, jnp.clip(jnp.arange(size) - width // 2, 0, series.length - width))

    def of_five() -> Array:
        a, b, c, d, e = window(5)
        low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
        high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
        return centred(_median_of_three(low, high, e), 5)

    def of_nine() -> Array:
        values = window(9)
        threes = [values[i : i + 3] for i in (0, 3, 6)]
        lows = [jnp.minimum(jnp.minimum(a, b), c) for a, b, c in threes]
        highs = [jnp.maximum(jnp.maximum(a, b), c) for a, b, c in threes]
        medians = _median_of_three(
            jnp.maximum(jnp.maximum(lows[0], lows[1]), lows[2]),
            jnp.minimum(jnp.minimum(highs[0], highs[1]), highs[2]),
            _median_of_three(*(_median_of_three(*three) for three in threes)),
        )
        return centred(medians, 9)

    branch = (min_size >= 3).astype(int) + (min_size >= 5)
    return lax.switch(branch, [lambda: series.values, of_five, of_nine])


def _moving_sum(values: Array, width: int) -> Array:
    padded = jnp.pad(values, width // 2)
    return sum((padded[j : j + len(values)] for j in range(1, width)), padded[: len(values)])


def _moving_count(holds: Array, width: int) -> Array:
    return _moving_sum(holds.astype(jnp.int8), width)


def _quantile(sizes: Array, among: Array, level: float, series: Series) -> Array:
    """Where most values are equal, the others set the scale. If all are, it is infinite."""
    sampled, n = jnp.arange(min(len(sizes), _SAMPLED)), series.length
    sampled = jnp.where(n > _SAMPLED, (sampled * quotient(n, _SAMPLED)).astype(int), sampled)
    sizes, x = take(sizes, sampled), take(series.values, sampled)
    moves = take(among, sampled) & (sizes > 8 * series.epsilon * jnp.abs(x))
    return take(sort(sizes, moves), (level * moves.sum()).astype(int))


def _loudness(rises: Array, series: Series) -> Array:
    """The mean step around each value of a loud stretch, and zero elsewhere."""
    x, time = series.values, jnp.arange(len(rises))
    bends = jnp.abs(differences(rises, series))
    # What the calm quarter does over several steps counts too, or a price would be loud in a boom.
    lag = jnp.clip(series.length // 16, 1, _WINDOW - 1)
    slow = jnp.abs(x - 2 * take(x, time - lag) + take(x, time - 2 * lag))
    local = _moving_sum(jnp.maximum(bends, slow), _WINDOW) / _WINDOW
    calm = _quantile(local, series.observed & (time >= 2 * lag), 0.25, series)
    # A steep line is not loud. A bend is about two steps, and whole numbers must not tie.
    steps = jnp.minimum(jnp.abs(rises), bends)
    is_loud = _moving_count(steps > 0.499 * _LOUD_NOISE * calm, _WINDOW) > _WINDOW // 2
    # A loud value that is taken for calm does far more harm than the reverse.
    return (_moving_count(is_loud, _WINDOW // 2 + 1) > 0) * _moving_sum(steps, _WINDOW) / _WINDOW


def cleaned(series: Series, min_size: Array) -> Cleaned:
    """A Hampel filter, which clips values to a band around their running median.

    Values that come with weights keep those, and are not clipped.
    """
    x, rises = series.values, differences(series.values, series)
    loudness = _loudness(rises, series)
    is_calm = series.observed & (loudness == 0) & (jnp.arange(len(x)) > 0)
    typical = _quantile(jnp.abs(rises), is_calm, 0.5, series)
    drift = jnp.clip(rises, -typical, typical).sum(where=is_calm) / jnp.maximum(is_calm.sum(), 1)
    # Weights set in gradually, since in skewed noise a mildly loud spell is also a high one.
    ratios = loudness / typical
    ratios = jnp.maximum(jnp.minimum(ratios, (ratios / _LOUD_NOISE) ** 2), 1)
    # At either end of a line, the median lags by half its window.
    band = _SPIKE_LIMIT * typical * ratios + 4 * jnp.abs(drift)
    median = running_median(series, min_size)
    clipped = jnp.where(series.observed, jnp.clip(x, median - band, median + band), 0)
    if series.weights is not None:
        clipped, ratios = x, lax.rsqrt(series.weights)

    values, unit = standardise(series._replace(values=clipped))
    # Smaller weights would be lost in running sums.
    sqrt_weights = series.observed * jnp.maximum(1 / ratios, precision().eps ** 0.3)
    values -= (
        series.observed * (sqrt_weights**2 @ values) / jnp.maximum(sqrt_weights @ sqrt_weights, 1)
    )
    limit = jnp.minimum(_SPIKE_LIMIT * typical / unit, 2)
    return Cleaned(values, sqrt_weights, limit, drift / unit, clipped[0] - unit * values[0], unit)
