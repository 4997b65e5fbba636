"""The few positions at which the search may place a change."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import rounding_error, take
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import first_maxima

# One position in eight is a candidate, and a short series has at least 64.
_SPACING, _FEWEST = 8, 64
# Contrasts are rounded to about four digits, so that rounding error does not break their ties.
_GRADES = 10_007.3
# The wide contrasts. Each is thrice the last, so one of them is near the width of any episode.
_WIDTHS = tuple(16 * 3**k for k in range(10))


def candidates(
    totals: Array, n: Array, min_size: Array, most: int, sqrt_weights: Array | None = None
) -> Array:
    """0, at most `most` positions where a moving-sum contrast peaks, and then the length repeated.

    Each row of `totals` is 0 and the running sums of some scores, in units of their noise. The
    contrasts have several widths: a narrow one parts close changes, and a wide one sees small ones.
    """
    size = totals.shape[-1] - 1
    position, slack = jnp.arange(size, dtype=jnp.int32), rounding_error(jnp.abs(totals).max())
    calm = jnp.ones_like(totals[:, 1:]) if sqrt_weights is None else sqrt_weights

    def contrasts(width: Array) -> Array:
        fits = (position >= width) & (position <= n - width)
        later, earlier = (take(totals, (slice(None), position + d)) for d in (width, -width))
        raw = later - 2 * totals[:, :-1] + earlier

        def centred(among: Array) -> Array:
            count = jnp.maximum(among.sum(axis=1, keepdims=True, dtype=float), 1)
            return raw - (among * raw).sum(axis=1, keepdims=True) / count

        # Uncentred, a drop within a steep rise would be the least. Huge jumps are left out.
        among = fits & (calm == 1)
        rough = among * jnp.abs(centred(among))
        is_usual = among & (rough <= 3 * rough.sum(axis=1, keepdims=True) / n + slack)
        return fits * calm * centred(is_usual) / jnp.sqrt(width.astype(float))

    def widen(highest: list[Array], width: Array) -> tuple[list[Array], None]:
        # The widest lies within a stretch, so that a change does not lead in the next stretch too.
        found = contrasts(width) * (width * most <= 2 * n)
        return list(map(jnp.maximum, highest, (found.max(axis=0), -found.min(axis=0)))), None

    widths, wide = [width for width in _WIDTHS if width * most <= 2 * size], []
    if widths:
        wide = lax.scan(widen, [jnp.full(size, -jnp.inf, float)] * 2, jnp.array(widths))[0]
    return _peaks(
        jnp.abs(contrasts(jnp.asarray(min_size))).max(axis=0), slack, n, min_size, most, *wide
    )


def split_peaks(cost: Cost, n: Array, min_size: Array, most: int) -> Array:
    """As `candidates`, for any cost: where splitting a short window gains most."""
    position = jnp.arange(cost.size)
    start, stop = jnp.maximum(position - min_size, 0), jnp.minimum(position + min_size, n)
    gains = jnp.maximum(cost.split_gains(start, position, stop), 0)
    return _peaks(jnp.sqrt(gains), jnp.sqrt(noise_floor()), n, min_size, most)


def _peaks(
    contrasts: Array, slack: Array, n: Array, min_size: Array, most: int, *wide: Array
) -> Array:
    """The candidates for a contrast at each position, whose rounding error is `slack`.

    Half are the best of equal stretches, so that a slow change has one nearby. Half are the best of
    the rest, among which each of the `wide` has its best in each stretch.
    """
    size, wanted = len(contrasts), jnp.clip(-(-n // _SPACING), _FEWEST, most)
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)

    def height(row: Array) -> Array:
        # Only local maxima count, or the shoulder of a large jump would hide a small one.
        neighbours = jnp.maximum(take(row, position - 1), take(row, position + 1))
        return (is_allowed & (row + slack >= neighbours)) * jnp.maximum(row - slack, 0)

    heights = [height(row) for row in (contrasts, *wide)]
    top = functools.reduce(jnp.maximum, heights).max() + slack
    grades = [
        jnp.where(is_allowed, jnp.round(_GRADES * jnp.sqrt(jnp.sqrt(each / top))), -1)
        for each in heights
    ]
    capacity = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    stretch = lax.div(position, -(-n // (wanted // 2)).astype(jnp.int32))
    bests, priority = [first_maxima(row, stretch, capacity) for row in grades], grades[0]
    for row, places in zip(grades[1:], bests[1:], strict=True):
        priority = priority.at[places].max(take(row, places), mode="drop")
    priority = jnp.where(is_allowed, priority.at[bests[0]].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), capacity)
    found = jnp.where((best >= 0) & (jnp.arange(capacity) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)
