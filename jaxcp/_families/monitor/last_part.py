"""Finding where a history's last part begins, if it holds a clear change.

Binary segmentation splits the clipped scores a few times. A split is clear if it lowers their sum
of squares by many long-run variances of what is left. The last part is then scored afresh and
searched again, since a huge change hides smaller ones.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, take
from jaxcp._noise.clipping import centre_and_scale, clipped, without_rounding
from jaxcp._noise.dependence import fit_dependence
from jaxcp._partition.greedy import Parts, best_split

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


def _less_last_seasons(series: Series, seasons: Array, count: int) -> Series:
    """Less the seasonal means of its last two cycles, which lie in any usable last part."""

    def means(among: Array) -> Array:
        sums = jnp.zeros(count).at[seasons].add(jnp.where(among, series.values, 0), mode="drop")
        return sums / jnp.zeros(count).at[seasons].add(among.astype(float), mode="drop")

    is_late = jnp.arange(len(seasons)) >= series.length - 2 * count
    late = means(series.observed & is_late)
    own = take(jnp.where(jnp.isnan(late), means(series.observed), late), seasons)
    return series._replace(values=jnp.where(series.observed, series.values - own, 0))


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


def _last_change(series: Series, resolution: Array, excess: Array, shortest: int) -> Array:
    """The end of the last part whose level is clearly not the final one, or 0."""
    n, (median, clip_scale) = series.length, centre_and_scale(series, resolution)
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
    recurs = ((differs[1:] & ~differs[:-1]).sum() > 1) & ~is_settled
    # So is a late burst that is too brief to widen the interdecile range.
    is_late = n - end < jnp.maximum(shortest, jnp.minimum(n // 2, _AMPLE))
    is_noise = recurs | (~differs[0] & is_late & (differs.sum() <= n // 10))
    return jnp.where(is_noise, 0, end)


def last_part_start(
    series: Series, seasons: Array, count: int, resolution: Array, shortest: int
) -> Array:
    """Where the last part begins, among the values that are there. `seasons` has each one's."""
    excess = jnp.ones(())
    if count > 1:
        series = _less_last_seasons(series, seasons, count)
        # Seasons from c cycles take 1 / c of the variance with them, but none of a step's gain.
        excess = 1 + 1 / jnp.maximum(series.length / count - 1, 1)

    def search(found: tuple[Array, Array]) -> tuple[Array, Array]:
        part = series.stretch(found[0], series.length)
        cut = _last_change(part, resolution, excess, shortest).astype(int)
        return found[0] + cut, cut > 0

    return lax.while_loop(lambda found: found[1], search, (jnp.zeros((), int), jnp.array(True)))[0]
