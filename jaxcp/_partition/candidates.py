"""The few positions at which the search may place a change."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import centre, rounding_error, take
from jaxcp._partition.partitions import first_maxima

# One position in eight is a candidate, and a short series has at least 64.
_SPACING, _FEWEST = 8, 64
# Contrasts are rounded to about four digits, so that rounding error does not break their ties.
_GRADES = 10_007.3
# Each contrast is this many times as wide as the last, and so misses at most half of a gain.
_WIDENING = 4


def candidates(
    totals: Array, n: Array, min_size: Array, most: int, calmness: Array | None = None
) -> Array:
    """0, at most `most` positions where a moving-sum contrast peaks, and then the length repeated.

    Each row of `totals` is 0 and the running sums of some scores, in units of their noise. The
    contrasts have several widths: a narrow one parts close changes, and a wide one sees small ones.
    """
    size = totals.shape[-1] - 1
    position, slack = jnp.arange(size, dtype=jnp.int32), rounding_error(jnp.abs(totals).max())
    # The widest lies within a stretch, so that a change does not lead in the next stretch too.
    count = 1 + int(math.log(2 * max(size / most, _SPACING), _WIDENING))
    widths = (min_size * _WIDENING ** jnp.arange(count))[:, None]
    fits = (position >= widths) & (position <= n - widths)
    fits &= (widths == min_size) | (widths * _wanted(n, most) <= 2 * n)

    def of_row(row: Array, calm: Array) -> Array:
        contrasts = (take(row, position + widths) - 2 * row[:-1] + take(row, position - widths)).T
        # Uncentred, a drop within a steep rise would be the least. Huge jumps are left out.
        rough = jnp.abs(centre(contrasts, among := (fits & (calm == 1)).T))
        is_usual = among & (rough <= 3 * rough.sum(axis=0) / n + slack)
        usual = jnp.where(is_usual, contrasts, 0).sum(axis=0) / jnp.maximum(is_usual.sum(axis=0), 1)
        return fits * calm * (contrasts - usual).T / jnp.sqrt(widths)

    each = jax.vmap(of_row)(totals, jnp.ones_like(totals[:, 1:]) if calmness is None else calmness)
    rises, falls = each.max(axis=(0, 1)), -each.min(axis=(0, 1))
    narrow = jnp.abs(each[:, 0]).max(axis=0)
    return peaks(narrow, slack, n, min_size, most, jnp.stack([rises, falls]))


def _wanted(n: Array, most: int) -> Array:
    return jnp.clip(-(-n // _SPACING), _FEWEST, most)


def peaks(
    contrasts: Array, slack: Array, n: Array, min_size: Array, most: int, wide: Array | None = None
) -> Array:
    """The candidates for a contrast at each position, whose rounding error is `slack`.

    Half are the best of equal stretches, by each row of `wide` if it is given, so that a slow
    change has one nearby. Half are the best of the rest.
    """
    size, wanted = len(contrasts), _wanted(n, most)
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)
    rows = contrasts[None] if wide is None else jnp.vstack([contrasts, wide])
    # Only local maxima count, or the shoulder of a large jump would hide a small one.
    is_peak = rows + slack >= jnp.maximum(jnp.roll(rows, 1, 1), jnp.roll(rows, -1, 1))
    heights = is_peak * is_allowed * jnp.maximum(rows - slack, 0)
    grades = jnp.round(_GRADES * jnp.sqrt(jnp.sqrt(heights / (heights.max() + slack))))
    grades = jnp.where(is_allowed, grades, -1)

    capacity = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    local = grades if wide is None else grades[1:]
    stretch = lax.div(position, -(-n // (wanted // (2 * len(local)))).astype(jnp.int32))
    local_bests = jax.vmap(lambda row: first_maxima(row, stretch, capacity))(local)
    priority = jnp.where(is_allowed, grades[0].at[local_bests].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), capacity)
    found = jnp.where((best >= 0) & (jnp.arange(capacity) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)
