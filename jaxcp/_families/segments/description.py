"""A partition's changes and parts, in the data's units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import take
from jaxcp._families.segments.cost import Cost
from jaxcp._families.segments.fit import Fit
from jaxcp._families.segments.preparation import Prepared
from jaxcp._partition.partitions import Partition

# Residuals are winsorised at this many times a robust first estimate: 4.4σ of normal noise.
_LARGEST_RESIDUAL = 8
# Two slopes differ if they do so by this many standard errors.
_CLEAR_BEND = 3


class Report(NamedTuple):
    """The changes that are reported, which may be fewer than were fitted."""

    partition: Partition
    sources: Array  # Each one's index among the fitted changes.
    capacity: int  # The length of the result's arrays of changes.

    def of_changes(self, of_fitted: Array, blank: Any = jnp.nan) -> Array:
        slots = jnp.arange(self.capacity)
        values = take(of_fitted, take(self.sources, slots + 1))
        return jnp.where(slots < self.partition.count, values.T, blank).T

    def of_parts(self, values: Array) -> Array:
        slots = jnp.arange(self.capacity + 1)
        return jnp.where(slots <= self.partition.count, take(values, slots).T, jnp.nan).T


def strongest(fit: Fit, is_eligible: Array, most: Array, capacity: int) -> Report:
    """The `most` eligible changes with the smallest p-values."""
    partition, index = fit.partition, jnp.arange(len(is_eligible))
    logs = jnp.where(partition.is_change & is_eligible, fit.log_pvalues.min(axis=0), jnp.inf)
    is_stronger = (logs < logs[:, None]) | ((logs == logs[:, None]) & (index < index[:, None]))
    reported = partition.keeping(is_eligible & (is_stronger.sum(axis=1) < most))
    return Report(reported, (partition.bounds < reported.bounds[:, None]).sum(axis=1), capacity)


def common_fields(fit: Fit, report: Report) -> dict[str, Any]:
    """The count, locations, intervals and p-values, which every kind of result has."""
    positions = {"locations": fit.partition.bounds, "lows": fit.lows, "highs": fit.highs}
    return {name: report.of_changes(each, -1).astype(int) for name, each in positions.items()} | {
        "count": report.partition.count,
        "pvalues": report.of_changes(jnp.exp(fit.log_pvalues.min(axis=0))),
        "_span": jnp.stack([0, fit.partition.bounds[-1] - 1]),
    }


def levels_at(data: Prepared, cost: Cost, partition: Partition, positions: Array) -> Array:
    """Each part's least-squares level or line, at one position for each."""
    fitted = cost._replace(rho=0.0).lines_of(partition).at(take(cost.times, positions))
    return data.adjusted.baseline + (data.offset + data.unit * fitted)


def bends(cost: Cost, fit: Fit) -> Array:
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
