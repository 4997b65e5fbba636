"""A partition's changes and parts, in the data's units."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import take
from jaxcp._families.segments.fit import Changes
from jaxcp._families.segments.preparation import Prepared
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition

# Residuals are winsorised at this many times a robust first estimate: 4.4σ of normal noise.
_LARGEST_RESIDUAL = 8
# Two slopes differ if they do so by this many standard errors.
_CLEAR_BEND = 3


def levels_at(data: Prepared, cost: LineCost, partition: Partition, positions: Array) -> Array:
    """Each part's least-squares level or line, at one position for each."""
    fitted = cost._replace(rho=0.0).lines_of(partition).at(take(cost.times, positions))
    return data.adjusted.baseline + (data.offset + data.unit * fitted)


def bends(cost: LineCost, fit: Changes) -> Array:
    """Whether the slope differs across each change. A slope of m values has variance 12 σ² / m³."""
    partition, rho, sizes = fit.partition, fit.residuals.rho[0], fit.partition.sizes.astype(float)
    slopes = cost._replace(rho=0.0).lines_of(partition).slope
    errors = 12 * fit.residuals.variance[0] * jnp.minimum((1 + rho) / (1 - rho), sizes) / sizes**3
    is_clear = (slopes - jnp.roll(slopes, 1)) ** 2 > _CLEAR_BEND**2 * (errors + jnp.roll(errors, 1))
    return cost.lines & (is_clear | fit.is_description)


def spreads(residuals: Array, partition: Partition) -> Array:
    """Each part's winsorised mean absolute residual, scaled to a normal standard deviation."""
    size, count = len(residuals), len(partition.bounds)
    parts = partition.parts(size)
    distances = jnp.where(jnp.arange(size) < partition.bounds[-1], jnp.abs(residuals), 0)

    def mean(values: Array) -> Array:
        return jax.ops.segment_sum(values, parts, count, indices_are_sorted=True) / partition.sizes

    rough = mean(jnp.sqrt(jnp.sqrt(distances))) ** 4
    return np.sqrt(np.pi / 2) * mean(jnp.minimum(distances, _LARGEST_RESIDUAL * take(rough, parts)))
