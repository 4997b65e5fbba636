"""The innovations of AR(2) noise that starts afresh in each part."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcp._families.segments.cost import LAGS


def with_past(values: Array) -> list[Array]:
    """At each time, the value and the two before it."""
    return [values, *(jnp.pad(values[:-lag], (lag, 0)) for lag in LAGS)]


def ages(parts: Array) -> Array:
    """How many of the two values before each are in its part."""
    now, *earlier = with_past(parts + 1)
    return sum((now == each).astype(jnp.int32) for each in earlier)  # type: ignore[return-value]


def innovations(residuals: list[Array], age: Any, rho: Array, kappa: Any = 0.0) -> Array:
    """From residuals `with_past`, and their partial correlations. All have one variance."""
    now, last, second_last = residuals
    of_order_one = jnp.where(age > 0, now - rho * last, jnp.sqrt(1 - rho**2) * now)
    of_order_two = of_order_one - kappa * (second_last - rho * last)
    return jnp.where(age > 1, of_order_two, jnp.sqrt(1 - kappa**2) * of_order_one)
