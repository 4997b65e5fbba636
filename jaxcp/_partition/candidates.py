"""The few positions at which the search may place a change."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import rounding_error, take
from jaxcp._partition.partitions import first_maxima

# One position in eight is a candidate, and a short series has at least 64.
_SPACING, _FEWEST = 8, 64
# Contrasts are rounded to about four digits, so that rounding error does not break their ties.
_GRADES = 10_007.3
# The wide contrasts. Each is thrice the last, so one of them is near the width of any episode.
_WIDTHS = tuple(16 * 3**k for k in range(10))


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
    widths = jnp.array([min_size, *(w for w in _WIDTHS if w * most <= 2 * size)])[:, None]
    fits = (position >= widths) & (position <= n - widths)
    fits &= (widths == min_size) | (widths * most <= 2 * n)

    def of_row(row: Array, calm: Array) -> Array:
        contrasts = take(row, position + widths) - 2 * row[:-1] + take(row, position - widths)

        def centred(among: Array) -> Array:
            count = jnp.maximum(among.sum(axis=1, keepdims=True), 1)
            return contrasts - (among * contrasts).sum(axis=1, keepdims=True) / count

        # Uncentred, a drop within a steep rise would be the least. Huge jumps are left out.
        among = fits & (calm == 1)
        rough = among * jnp.abs(centred(among))
        is_usual = among & (rough <= 3 * rough.sum(axis=1, keepdims=True) / n + slack)
        return fits * calm * centred(is_usual) / jnp.sqrt(widths)

    each = jax.vmap(of_row)(totals, jnp.ones_like(totals[:, 1:]) if calmness is None else calmness)
    wide = each[:, 1:]
    both = jnp.stack([wide.max(axis=(0, 1)), -wide.min(axis=(0, 1))]) if wide.size else None
    return peaks(jnp.abs(each[:, 0]).max(axis=0), slack, n, min_size, most, both)


def peaks(
    contrasts: Array, slack: Array, n: Array, min_size: Array, most: int, wide: Array | None = None
) -> Array:
    """The candidates for a contrast at each position, whose rounding error is `slack`.

    Half are the best of equal stretches, so that a slow change has one nearby. Half are the best of
    the rest, among which each row of `wide` has its best in each stretch.
    """
    size, wanted = len(contrasts), jnp.clip(-(-n // _SPACING), _FEWEST, most)
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)
    rows = contrasts[None] if wide is None else jnp.vstack([contrasts, wide])
    # Only local maxima count, or the shoulder of a large jump would hide a small one.
    is_peak = rows + slack >= jnp.maximum(jnp.roll(rows, 1, 1), jnp.roll(rows, -1, 1))
    heights = is_peak * is_allowed * jnp.maximum(rows - slack, 0)
    grades = jnp.round(_GRADES * jnp.sqrt(jnp.sqrt(heights / (heights.max() + slack))))
    grades = jnp.where(is_allowed, grades, -1)

    capacity = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    stretch = lax.div(position, -(-n // (wanted // 2)).astype(jnp.int32))
    bests = jax.vmap(lambda row: first_maxima(row, stretch, capacity))(grades)
    priority = grades[0].at[bests].max(jax.vmap(take)(grades, bests), mode="drop")
    priority = jnp.where(is_allowed, priority.at[bests[0]].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), capacity)
    found = jnp.where((best >= 0) & (jnp.arange(capacity) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)
