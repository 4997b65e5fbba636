"""A partition's changes and parts, in the data's units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import take
from jaxcp._families.segments.cost import Cost
from jaxcp._families.segments.fit import Fit
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.preparation import Prepared

# A residual counts for at most this many times a rough and robust spread: 4.4σ of normal noise.
_LARGEST_RESIDUAL = 8
# Two slopes differ if they do so by this many standard errors.
_CLEAR_BEND = 3


class Report(NamedTuple):
    """The cuts that are reported, in arrays with room for so many."""

    partition: Partition
    sources: Array  # Each one's index among the fitted cuts.
    room: int

    def of_changes(self, of_fitted: Array, blank: Any = jnp.nan) -> Array:
        places = jnp.arange(self.room)
        values = take(of_fitted, take(self.sources, places + 1))
        return jnp.where(places < self.partition.count, values.T, blank).T

    def of_parts(self, values: Array) -> Array:
        places = jnp.arange(self.room + 1)
        return jnp.where(places <= self.partition.count, take(values, places).T, jnp.nan).T


def strongest(fit: Fit, matters: Array, most: Array, room: int) -> Report:
    """At most `most` of the cuts that matter."""
    partition, index = fit.partition, jnp.arange(len(matters))
    logs = jnp.where(partition.is_cut & matters, fit.log_pvalues.min(axis=0), jnp.inf)
    is_stronger = (logs < logs[:, None]) | ((logs == logs[:, None]) & (index < index[:, None]))
    reported = partition.keeping(matters & (is_stronger.sum(axis=1) < most))
    return Report(reported, (partition.bounds < reported.bounds[:, None]).sum(axis=1), room)


def dates(fit: Fit, report: Report) -> dict[str, Any]:
    """The fields that every kind of change has."""
    places = {"locations": fit.partition.bounds, "lows": fit.lows, "highs": fit.highs}
    return {name: report.of_changes(each, -1).astype(int) for name, each in places.items()} | {
        "count": report.partition.count,
        "pvalues": report.of_changes(jnp.exp(fit.log_pvalues.min(axis=0))),
        "_span": jnp.stack([0, fit.partition.bounds[-1] - 1]),
    }


def levels_at(data: Prepared, cost: Cost, partition: Partition, places: Array) -> Array:
    """Each part's least-squares level or line, at a place for each."""
    fitted = cost._replace(rho=0.0).lines_of(partition).at(take(cost.times, places))
    return data.adjusted.baseline + (data.offset + data.unit * fitted)


def bends(cost: Cost, fit: Fit) -> Array:
    """Whether the slope changes at each cut."""
    partition, rho = fit.partition, fit.residuals.rho[0]
    slopes = cost._replace(rho=0.0).lines_of(partition).slope
    sizes = jnp.maximum(partition.following - partition.bounds, 1).astype(float)
    errors = 12 * fit.residuals.variance[0] * jnp.minimum((1 + rho) / (1 - rho), sizes) / sizes**3
    is_clear = (slopes - jnp.roll(slopes, 1)) ** 2 > _CLEAR_BEND**2 * (errors + jnp.roll(errors, 1))
    return cost.lines & (is_clear | fit.is_description)


def spreads(residuals: Array, partition: Partition) -> Array:
    """Each part's mean absolute residual without its spikes, scaled to a standard deviation."""
    size, count = len(residuals), len(partition.bounds)
    parts, sizes = partition.parts(size), jnp.maximum(partition.following - partition.bounds, 1)
    residuals = jnp.where(jnp.arange(size) < partition.bounds[-1], jnp.abs(residuals), 0)

    def mean(values: Array) -> Array:
        return jax.ops.segment_sum(values, parts, count, indices_are_sorted=True) / sizes

    rough = mean(jnp.sqrt(jnp.sqrt(residuals))) ** 4
    return np.sqrt(np.pi / 2) * mean(jnp.minimum(residuals, _LARGEST_RESIDUAL * take(rough, parts)))
