"""The law that turns a statistic into a p-value, allowing for the error of its variance."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxcp._base.tracing import namespace
from jaxcp._base.types import Values
from jaxcp._laws import kolmogorov, tabled

# The largest variance of each process, which sets the scale of its tail.
LARGEST_VARIANCE = {"normal": 1.0, "bridge": 1 / 4, "line_bridge": 1 / 12}


class Law(NamedTuple):
    """The normal law, the supremum of a Brownian "bridge", or a column of the table.

    A process with the largest variance v has the tail exp(-z² / 2v). Over an estimated variance
    with ν degrees of freedom, that becomes Student's (1 + x² / vν)^(-ν/2). So x has the p-value of
    the z with z² = vν log(1 + x² / vν). The normal tail has a further factor 1 / z, and there the
    leading ν becomes ν - 1/2. A `continuity` correction is then added to z.
    """

    name: str
    one_sided: bool = False

    @property
    def _column(self) -> str:
        return self.name + "_one_sided" * self.one_sided

    def _shrinkage(self, degrees: Values) -> Values:
        return 1 - 0.5 * (self.name == "normal") / degrees

    def to_limit(self, x: Array, degrees: Array) -> Array:
        """The z whose tail in the limit is that of x with these degrees of freedom."""
        y = x**2 / (LARGEST_VARIANCE[self.name] * degrees)
        safe = jnp.where(y > 0, y, 1)
        return x * jnp.sqrt(self._shrinkage(degrees) * jnp.where(y > 0, jnp.log1p(safe) / safe, 1))

    def from_limit(self, z: Values, degrees: Values) -> Values:
        """The inverse of `to_limit`, in the kind of array that `degrees` is."""
        xp = namespace(degrees)
        x = z / xp.sqrt(self._shrinkage(degrees))
        y = x**2 / (LARGEST_VARIANCE[self.name] * degrees)
        safe = xp.where(y > 0, y, 1)
        with np.errstate(over="ignore"):
            return x * xp.sqrt(xp.where(y > 0, xp.expm1(safe) / safe, 1))

    def log_sf(
        self, x: Array, degrees: Array | None = None, continuity: Array | float = 0.0
    ) -> Array:
        if degrees is not None:
            x = self.to_limit(x, degrees)
            x += (x > 0) * continuity
        if self.name == "normal":
            if self.one_sided:
                return log_ndtr(-x)
            return jnp.minimum(math.log(2) + log_ndtr(-jnp.abs(x)), 0)
        if self.name == "bridge":
            return -2 * x**2 if self.one_sided else kolmogorov.log_sf(x)
        return tabled.log_sf(self._column, x)

    def _limit_isf(self, alpha: float) -> float:
        # Imported late, as a first test should not wait for it.
        from scipy import special

        if self.name == "normal":
            return -float(special.ndtri(alpha if self.one_sided else alpha / 2))
        if self.name != "bridge":
            return tabled.isf(self._column, alpha)
        return math.sqrt(-math.log(alpha) / 2) if self.one_sided else float(special.kolmogi(alpha))

    def isf(self, alpha: float, degrees: Values = None, continuity: Values = None) -> Values:
        """The statistic whose p-value is `alpha`, in the kind of array that `degrees` is."""
        z = self._limit_isf(alpha)
        if degrees is None or self.name not in LARGEST_VARIANCE:
            return z
        z = z if continuity is None else namespace(degrees).maximum(z - continuity, 0)
        return self.from_limit(z, degrees)
