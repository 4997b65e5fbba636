"""The limit law that turns a statistic into a p-value."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from scipy import special

from jaxcp._calibration import kolmogorov, tabled

# The largest variance of each process, which sets the scale of its tail.
LARGEST_VARIANCE = {"normal": 1.0, "bridge": 1 / 4, "line_bridge": 1 / 12}


def soften(x: Array, variance: float, degrees: Array | float) -> Array:
    """What x is worth if its own variance was estimated: as from Student's t to the normal."""
    return x * jnp.sqrt(_log1p_ratio(x**2 / (variance * degrees)))


def _log1p_ratio(y: Array) -> Array:
    safe = jnp.where(y > 0, y, 1)
    return jnp.where(y == 0, 1, jnp.log1p(safe) / safe)


class Law(NamedTuple):
    """The normal law, the supremum of a Brownian "bridge", or a column of the table.

    `degrees` are the degrees of freedom of the variance that scaled the statistic.
    """

    name: str
    one_sided: bool = False
    degrees: float = math.inf

    @property
    def _column(self) -> str:
        return self.name + "_one_sided" * self.one_sided

    def log_sf(self, x: Array) -> Array:
        if self.degrees < math.inf:
            x = soften(x, LARGEST_VARIANCE[self.name], self.degrees)
        if self.name == "normal":
            return (
                log_ndtr(-x)
                if self.one_sided
                else jnp.minimum(math.log(2) + log_ndtr(-jnp.abs(x)), 0)
            )
        if self.name == "bridge":
            return -2 * x**2 if self.one_sided else kolmogorov.log_sf(x)
        return tabled.log_sf(self._column, x)

    def isf(self, alpha: float) -> float:
        if self.name == "normal":
            x = -float(special.ndtri(alpha if self.one_sided else alpha / 2))
        elif self.name == "bridge":
            x = math.sqrt(-math.log(alpha) / 2) if self.one_sided else kolmogorov.isf(alpha)
        else:
            x = tabled.isf(self._column, alpha)
        if self.degrees == math.inf:
            return x
        scale = LARGEST_VARIANCE[self.name] * self.degrees
        return math.copysign(math.sqrt(scale * special.expm1(x**2 / scale)), x)
