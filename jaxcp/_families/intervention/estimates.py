"""What each way of fitting returns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import precision
from jaxcp._base.types import ByTime, Scalar


class Estimate(NamedTuple):
    value: Array
    error: Array
    degrees: Array

    def scaled(self, factor: Array | float) -> "Estimate":
        return Estimate(factor * self.value, factor * self.error, self.degrees)


class Effect(NamedTuple):
    """In the unit of the values that were fitted."""

    counterfactual: ByTime
    mean: Estimate
    relative: Estimate  # The same, with the error that it has as a share of the level.
    each: Estimate  # At each time. They share their degrees.
    is_exact: Scalar
    is_persistent: Scalar


class Response(NamedTuple):
    """Values of order one."""

    values: ByTime
    zero: Array | float  # Where their unit has its zero. For logs, at infinity.
    rounding: Array | float  # The error that they arrived with.

    def share(self, effect: Scalar, level: Scalar) -> Scalar:
        return effect / (level - self.zero)

    def noise(self, residuals: ByTime, among: ByTime) -> tuple[ByTime, Scalar]:
        """The residuals, and whether they vanish. Then any noise keeps the arithmetic finite."""
        residuals = jnp.where(among, residuals, 0)
        is_exact = jnp.abs(residuals).max() <= 64 * precision().eps + 4 * self.rounding
        stand_in = among * jnp.cos(jnp.arange(len(among)) ** 2.0)
        return jnp.where(is_exact, stand_in, residuals), is_exact
