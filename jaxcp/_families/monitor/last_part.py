"""Finding where a history's last part begins, if it holds a clear change.

Binary segmentation splits the clipped scores a few times. A split is clear if it lowers their sum
of squares by many long-run variances of what is left. The last part is then scored afresh and
searched again, since a huge change hides smaller ones. Steps that a line beats are a trend.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, centre, take
from jaxcp._noise.clipping import centre_and_scale, clipped, without_rounding
from jaxcp._noise.dependence import fit_dependence
from jaxcp._partition.greedy import Parts, best_split
from jaxcp._ranks.splits import coefficient
from jaxcp._seasons.medians import season_medians

# Changes beyond so many stay in the residuals and hide the others. Each costs a fit of the noise.
_SPLITS = 8
# Clip the scores at this multiple of `clip_scale`, so that a short stretch far away stands out.
_WIDE = 2.5
# A shorter stretch is a burst in the noise.
_SHORTEST_PART = 10
# A clear change is seven standard errors. Cutting at a chance one would bias the baseline.
_CLEAR = 7.0**2
# Where most values are equal, a few others in a row are many standard errors. There a clear change
# must also gain as much as five clipped values do. Elsewhere it must pass rounding error.
_LEAST_SPARSE_GAIN, _LEAST_GAIN = 5.0, 1e-3
# With so many values after it, a brief burst is better cut off than counted as noise.
_AMPLE = 100
# A line is a trend where the tail (1 + z² / ν)^(-ν/2) of its slope is below this: z = 3 or more.
_TREND_TAIL = 0.01


def _less_seasons(values: Array, seasons: Array, count: int, among: Array) -> Array:
    """Less each season's median `among` these values, or else among all."""
    chosen = season_medians(values, jnp.where(among, seasons, -1), count)
    whole = season_medians(values, seasons, count)
    return values - take(jnp.where(jnp.isnan(chosen), whole, chosen), seasons)


def _line_gain(scores: Array, times: Array, n: Array, excess: Array) -> Array:
    """By how much a line lowers the sum of squares, or 0 if it may be chance. Both are centred."""
    line = coefficient(scores, times) * times
    noise, gain = fit_dependence(scores - line, n, fitted=2), line @ line
    needed = noise.degrees * jnp.expm1(-2 * jnp.log(_TREND_TAIL) / noise.degrees)
    return jnp.where(gain > needed * excess * noise.long_run_variance, gain, 0)


def _clear_parts(scores: Array, sums: Array, n: Array, excess: Array) -> tuple[Parts, Array]:
    """The partition after the last clear split, and the gain that a clear split needs."""
    least = jnp.where(2 * (scores != 0).sum() < n, _LEAST_SPARSE_GAIN, _LEAST_GAIN)

    def once(parts: Parts, number: Array) -> tuple[Parts, tuple[Parts, Array, Array]]:
        parts, gain = best_split(parts, sums, _SHORTEST_PART)
        residuals = jnp.where(jnp.arange(len(scores)) < n, scores - parts.means(sums), 0)
        # Each split has used up a mean and a location.
        noise = fit_dependence(residuals, n, fitted=1 + 2 * number)
        needed = jnp.fmax(_CLEAR * excess * noise.long_run_variance, least)
        return parts, (parts, needed, gain > needed)

    whole = Parts(jnp.zeros(len(scores), int), jnp.full(len(scores), n, int))
    each, needed, is_clear = lax.scan(once, whole, jnp.arange(1, _SPLITS + 1))[1]
    most = _SPLITS - 1 - is_clear[::-1].argmax()
    parts = Parts(each.starts[most], each.stops[most])
    return parts, jnp.where(is_clear.any(), needed[most], jnp.inf)


def _last_change(
    series: Series, times: Array, resolution: Array, count: int, shortest: int
) -> tuple[Array, Array]:
    """The end of the last part whose level is clearly not the final one, or 0; and if it trends."""
    n, (median, clip_scale) = series.length, centre_and_scale(series, resolution)
    # Seasons from c cycles take 1 / c of the variance with them, but none of a step's gain.
    excess = 1 + (count > 1) / jnp.maximum(n / count - 1, 1)
    anomalies = without_rounding(series.values - median, resolution)
    scores = (
        clipped(anomalies, _WIDE * clip_scale)
        * jnp.where(clip_scale > 0, _WIDE, 1)
        * series.observed
    )
    sums = jnp.pad(running_sum(scores), (1, 0))
    parts, needed = _clear_parts(scores, sums, n, excess)
    means, sizes = parts.means(sums), parts.stops - parts.starts
    gains = (means - take(means, n - 1)) ** 2 / (1 / sizes + 1 / take(sizes, n - 1))
    differs = series.observed & (gains > needed)
    end = jnp.where(differs, parts.stops, 0).max()
    # Bursts that recur are the series' noise, until the calm has lasted twice as long as any part.
    is_settled = n - end > 2 * jnp.where(parts.stops <= end, sizes, 0).max()
    # A median of two cycles takes half of a burst, which then shows in both.
    recurs = ((differs[1:] & ~differs[:-1]).sum() > 1 + (n < 3 * count)) & ~is_settled
    # So is a late burst that is too brief to widen the interdecile range.
    is_late = n - end < jnp.maximum(shortest, jnp.minimum(n // 2, _AMPLE))
    is_noise = recurs | (~differs[0] & is_late & (differs.sum() <= n // 10))
    by_line = _line_gain(centre(scores, series.observed), centre(times, series.observed), n, excess)
    # Each step pays Schwarz's penalty for its place.
    penalty = (jnp.diff(parts.starts) > 0).sum() * jnp.log(n) * needed / _CLEAR
    trends = by_line > jnp.fmax((centre(means, series.observed) ** 2).sum() - penalty, 0)
    return jnp.where(is_noise | trends, 0, end).astype(int), trends


def last_part(
    series: Series, seasons: Array, count: int, resolution: Array, shortest: int
) -> tuple[Array, Array]:
    """Where the last part begins among the values that are there, and whether it has a trend.

    The first search takes the seasons from the last two cycles, which an older step cannot spoil.
    Later ones take them from the whole part, which a recent dip cannot spoil.
    """
    time, n = jnp.arange(len(seasons)), series.length

    def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, is_first = state[:2]
        both = jnp.stack([series.values, series.rows.astype(float)])
        if count > 1:
            among = time >= jnp.where(is_first, n - 2 * count, start)
            both = jax.vmap(lambda each: _less_seasons(each, seasons, count, among))(both)
        part, times = (series._replace(values=each).stretch(start, n) for each in both)
        cut, trends = _last_change(part, times.values, resolution, count, shortest)
        return start + cut, jnp.array(False), trends, (cut > 0) | (is_first & (count > 1))

    first = jnp.zeros((), int), *jnp.array([True, False, True])
    start, _, trends, _ = lax.while_loop(lambda state: state[-1], search, first)
    return start, trends
