"""The few positions at which the search may place a change."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import centre, rounding_error, take
from jaxcp._partition.partitions import first_maxima

# One position in eight is a candidate, and a short series has at least 64.
_SPACING, _FEWEST = 8, 64
# Contrasts are rounded to about four digits, so that rounding error does not break their ties.
_GRADES = 10_007.3


def candidates(totals: Array, n: Array, min_size: Array, most: int) -> Array:
    """0, at most `most` positions where a moving-sum contrast peaks, and then the length repeated.

    Each row of `totals` is 0 and the running sums of some scores, in units of their noise. Half the
    positions are the best of equal stretches, so that a slow change has one nearby, and half are
    the best of the rest.
    """
    size = totals.shape[-1] - 1
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)
    ahead, behind = take(totals.T, position + min_size), take(totals.T, position - min_size)
    # Uncentred, a drop within a steep rise would have the smallest contrast.
    contrasts = centre(ahead - 2 * totals.T[:-1] + behind, is_allowed[:, None])
    contrasts, slack = jnp.abs(contrasts).max(axis=1), rounding_error(jnp.abs(totals).max())
    return peaks(contrasts, slack, n, min_size, most)


def peaks(contrasts: Array, slack: Array, n: Array, min_size: Array, most: int) -> Array:
    """The candidates for a contrast at each position, whose rounding error is `slack`."""
    size = len(contrasts)
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)
    # Only local maxima count, or the shoulder of a large jump would hide a small one.
    is_peak = contrasts + slack >= jnp.maximum(jnp.roll(contrasts, 1), jnp.roll(contrasts, -1))
    heights = is_peak * is_allowed * jnp.maximum(contrasts - slack, 0)
    grades = jnp.where(is_allowed, jnp.round(_GRADES * heights / (heights.max() + slack)), -1)

    capacity = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    wanted = jnp.clip(-(-n // _SPACING), _FEWEST, most)
    stretch = lax.div(position, -(-n // (wanted // 2)).astype(jnp.int32))
    local_bests = first_maxima(grades, stretch, capacity)
    priority = jnp.where(is_allowed, grades.at[local_bests].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), capacity)
    found = jnp.where((best >= 0) & (jnp.arange(capacity) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)
