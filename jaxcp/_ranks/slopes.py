"""Kendall's τ against time and the Theil-Sen slope, by counting pairs in O(n log n).

A pair's slope is at most s exactly if s·t - x does not fall from its first point to its second. So
one sort counts the slopes up to s, and the nearest slopes belong to neighbours in that order.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.platforms import row_by_row
from jaxcp._base.series import Series, precision, require_countable, take
from jaxcp._ranks.bracketing import Probe, Selection
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.ranks import Ranks, order_within_parts, rank
from jaxcp._ranks.replicates import earlier_times
from jaxcp._ranks.splits import centred_times, coefficient
from jaxcp._ranks.ties import subtract


def ascending_pairs(
    order: Array, length: Array, split: Array | None = None, firsts: Array | None = None
) -> Array:
    """How many pairs have the earlier time first in `order`, not counting pairs across `split`.

    With `firsts`, the first observation at each one's time, pairs at one time do not count either.
    """
    require_countable(len(order) ** 2 // 2)
    earlier, place = earlier_counts(order), jnp.arange(len(order), dtype=jnp.int32)
    counts = earlier.before(order if firsts is None else take(firsts, order), place)
    if split is not None:
        counts -= earlier.before(jnp.where(order < split, 0, split).astype(jnp.int32), place)
    return jnp.where(order < length, counts, 0).sum(dtype=int)


def _pairs(count: Array) -> Array:
    # Halving first keeps the product in range.
    return count // 2 * (count - 1 + count % 2)


def kendall_tau(ranks: Ranks) -> Array:
    """τ-b of a series against time."""
    n = ranks.series.length
    # Each tied pair is counted twice, which may need the sign bit.
    tied = ranks.equals.sum(dtype=jnp.uint32 if n.itemsize == 4 else int) // 2
    untied = _pairs(n) - tied.astype(int)
    falling = _pairs(n) - ascending_pairs(ranks.order, n)
    return (untied - falling - falling) / jnp.sqrt(_pairs(n).astype(float) * untied)


def _tilted(ranks: Ranks, slope: Array) -> Ranks:
    series = ranks.series
    # Numbers near zero keep the digits that tell close slopes apart.
    times = series.times - take(series.times, series.length // 2)
    return rank(series._replace(values=slope * times - (series.values - ranks.median)))


def _neighbours(series: Series, order: Array, split: Array | None) -> tuple[Array, Array, Array]:
    """For each entry of `order` and the next: their slope, whether it counts, and if time rises."""
    values, times = take(series.values, order), take(series.times, order)
    second = jnp.arange(1, len(order))
    counts = (second < series.length) & (True if split is None else second != split)
    counts &= jnp.diff(times) != 0
    steps = jnp.where(counts, jnp.diff(times), 1)
    return jnp.diff(values) / steps, counts, steps > 0


def _in_parts(ranks: Ranks, split: Array | None) -> Array:
    return ranks.order if split is None else order_within_parts(ranks, split)


def _middle_slopes(ranks: Ranks, split: Array | None) -> Array:
    series, n = ranks.series, ranks.series.length
    total = _pairs(n) if split is None else _pairs(split) + _pairs(n - split)
    firsts, place = None, jnp.arange(len(series.values))
    if series.clock is not None:
        firsts = jnp.maximum(
            earlier_times(series), 0 if split is None else (place >= split) * split
        )
        firsts = firsts.astype(jnp.int32)
        total -= jnp.where(series.observed, place - firsts, 0).sum(dtype=total.dtype)

    def probe(trial: Array) -> Probe:
        tilted = _tilted(ranks, trial)
        slopes, counts, at_most = _neighbours(series, _in_parts(tilted, split), split)
        # Rounding may put a slope on the wrong side of the trial, and the ends must still move.
        below = jnp.minimum(jnp.where(counts & at_most, slopes, -jnp.inf).max(), trial)
        above = jnp.where(counts & ~at_most, slopes, jnp.inf).min()
        above = jnp.maximum(above, trial + precision().eps * jnp.abs(trial) + precision().tiny)
        return Probe(ascending_pairs(tilted.order, n, split, firsts), below, above)

    slopes, counts, _ = _neighbours(series, place, split)
    extremes = jnp.stack(
        [jnp.where(counts, slopes, jnp.inf).min(), jnp.where(counts, slopes, -jnp.inf).max()]
    )
    if firsts is not None:
        # Among replicates the steepest pair need not be neighbours, but none is steeper than this.
        step = jnp.where(counts, jnp.diff(series.times), jnp.inf).min()
        bound = (take(ranks.ordered, n - 1) - ranks.ordered[0]) / step
        has_replicates = (series.observed & (firsts < place)).any()
        extremes = jnp.where(has_replicates, jnp.stack([-bound, bound]), extremes)
    # For normal noise, these are about the median slope and one over the slopes' density.
    spread, span = ranks.interquartile_range, take(series.times, n - 1) - series.times[0]
    guess = 2.3 * spread * coefficient(ranks.scores, centred_times(series))
    return Selection(probe, total, total - 1, extremes, guess, 8 * spread / span).ends()


@jax.custom_jvp
def theil_sen(ranks: Ranks, split: Array | None = None) -> Array:
    """The median slope of all pairs, or of those that do not cross `split`."""
    low, high = row_by_row(_middle_slopes, ranks, split)
    slope = low / 2 + high / 2
    noise = precision().eps * ranks.interquartile_range / ranks.series.length
    return jnp.where(jnp.abs(slope) > noise + 2 * precision().tiny, slope, 0)


@theil_sen.defjvp
def _slope_tangent(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    """A selected slope moves as the pair that it came from."""
    ranks, split = primals
    moving = ranks.series._replace(values=tangents[0].series.values)

    def tangent(slope: Array) -> Array:
        order = _in_parts(_tilted(ranks, slope), split)
        slopes, counts, _ = _neighbours(ranks.series, order, split)
        pair = jnp.argmin(jnp.where(counts, jnp.abs(slopes - slope), jnp.inf))
        return _neighbours(moving, order, split)[0][pair]

    return theil_sen(*primals), jax.vmap(tangent)(_middle_slopes(ranks, split)).mean()


def detrend(series: Series, slope: Array) -> Series:
    """The series less a line through the origin."""
    rise = jnp.abs(slope) * series.times.max(where=series.observed, initial=0)
    # The slope's own rounding grows along the line. Real differences must not be taken for it.
    of_slope = jnp.minimum(16 * jnp.abs(series.values), 1e-6 * jnp.abs(slope) / series.epsilon)
    return subtract(series, slope * series.times, rise + of_slope)
