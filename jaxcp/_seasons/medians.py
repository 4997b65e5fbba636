"""Each season's median."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take


def season_medians(values: Array, seasons: Array, count: int) -> Array:
    """For each of `count` seasons, the median of its finite values. Season -1 is left out."""
    seasons = jnp.where(jnp.isfinite(values) & (seasons >= 0), seasons, count).astype(jnp.int32)
    ordered = lax.sort((seasons, values), num_keys=2)[1]
    sizes = jnp.zeros(count, jnp.int32).at[seasons].add(1, mode="drop")
    starts = jnp.cumsum(sizes) - sizes
    low, high = take(ordered, starts + (sizes - 1) // 2), take(ordered, starts + sizes // 2)
    return jnp.where(sizes > 0, low / 2 + high / 2, jnp.nan)
