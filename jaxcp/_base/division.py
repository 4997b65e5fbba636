"""A quotient that an exact comparison may rest on."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def _halves(x: Array) -> tuple[Array, Array]:
    """x as a sum of two floats so short that a product of any two is exact (Dekker 1971)."""
    limits = jnp.finfo(x.dtype)
    high = lax.reduce_precision(x, limits.nexp, (limits.nmant - 1) // 2)
    return high, x - high


def quotient(dividend: ArrayLike, divisor: ArrayLike) -> Array:
    """The float nearest to a ratio of counts, so that 10 / 1000 equals 0.01.

    A GPU's float32 division errs by up to 2 ulp, and XLA multiplies by a constant's reciprocal
    everywhere. So q = a / b takes one Newton step, by the exact remainder a - q b.
    """
    a, b = jnp.asarray(dividend, float), jnp.asarray(divisor, float)
    q = a / b
    (q_high, q_low), (b_high, b_low) = _halves(q), _halves(b)
    step = (a - q_high * b_high - q_high * b_low - q_low * b_high - q_low * b_low) / b
    return q + lax.stop_gradient(jnp.where(jnp.isfinite(step), step, 0))
