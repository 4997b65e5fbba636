"""The law of the largest absolute value of a Brownian bridge."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def log_sf(x: Array) -> Array:
    """log P(sup |B| > x), accurate in both tails. Each series needs five terms on its side of 1."""
    k = np.arange(1, 6)
    small, large = jnp.clip(x, 0.01, 1.0), jnp.maximum(x, 1.0)
    cdf = np.sqrt(2 * np.pi) / small * jnp.exp(-(((2 * k - 1) * np.pi / small) ** 2) / 8).sum()
    rest = ((-1.0) ** k * jnp.exp(-2 * k * (k + 2) * large**2)).sum()
    return jnp.where(x < 1, jnp.log1p(-cdf), np.log(2) - 2 * large**2 + jnp.log1p(rest))


def standardised_log_sf(x: Array, length: Array, min_size: int | Array) -> Array:
    """log P(max_k |B(k/n)| / sd > x) over the allowed splits, by its leading terms for large x.

    The count of upcrossings is that of Miller and Siegmund (1982).
    """
    span = 2 * jnp.log(jnp.maximum(length / min_size - 1, 1))
    x = jnp.maximum(x, 1.0)
    return jnp.minimum(jnp.log(((x - 1 / x) * span + 4 / x) / np.sqrt(2 * np.pi)) - x**2 / 2, 0)
