"""A partition's changes and parts, in the data's units."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import stored
from jaxcp._base.series import take
from jaxcp._families.segments.fit import Changes
from jaxcp._families.segments.preparation import Prepared
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.lines import LineCost, Parts
from jaxcp._partition.locations import intervals
from jaxcp._partition.partitions import Partition

# Residuals are winsorised at this many times a robust first estimate: 4.4σ of normal noise.
_LARGEST_RESIDUAL = 8
# Two slopes differ if they do so by this many standard errors.
_CLEAR_BEND = 3


def levels_at(data: Prepared, cost: LineCost, parts: Parts, *times: Array) -> Array:
    """Each part's least-squares level or line, at its start or at these times."""
    fitted = cost.ordinary.lines_of(parts).at(jnp.stack(times) if times else parts.start.t_after)
    return cost.series.baseline + (data.clean.offset + data.clean.unit * fitted)


def percent_bases(data: Prepared, cost: LineCost, parts: Parts) -> Array:
    """The size of the level before each change: NaN if it is zero, or if levels differ in sign."""
    start, stop = parts.start, parts.stop
    levels = levels_at(data, cost, parts, start.t_after, stop.t_before, stop.t_after)
    ends, before = (
        jnp.where(start.position < stop.position, levels[:2], 0),
        jnp.abs(jnp.roll(levels[2], 1)),
    )
    rounding = data.clean.unit * jnp.sqrt(noise_floor())
    has_one_sign = (ends.min() > -rounding) | (ends.max() < rounding)
    return jnp.where(has_one_sign & (before > rounding), before, jnp.nan)


def date_intervals(fit: Changes, rules: Rules) -> tuple[Array, Array]:
    # Turns were located by ordinary least squares, so their noise has all its dependence.
    persistence = jnp.where(fit.is_description, (1 + fit.rho) / (1 - fit.rho), 1)
    column = jnp.argmin(fit.log_pvalues, axis=0)
    return intervals(
        fit.profile, fit.partition, fit.noise.inflation[column], rules.min_size, persistence[column]
    )


def jump_errors(cost: LineCost, parts: Parts, rho: Array, kappa: Array) -> Array:
    """The variances of each jump and of each change in slope, with the dates taken as known.

    A part of m values has a level with variance σ² / m, and a slope with 12 σ² / m³, where σ² is
    its own long-run variance. A line's end has four times the variance of its middle.
    """
    start, stop, m = parts.start, parts.stop, parts.sizes
    weights = stop.sums[3] - start.sums[3] + noise_floor()
    inflation = jnp.minimum((1 + rho) / (1 - rho) * (1 + kappa) / (1 - kappa), m)
    levels = cost.squares(start, stop) / jnp.maximum(m - 1 - cost.lines, 1) * inflation / weights
    ends, slopes = levels * (1 + 3 * cost.lines), 12 * levels / m**2
    both = jnp.stack(stored(ends, slopes))
    return both + jnp.roll(both, 1, axis=1)


def bends(cost: LineCost, parts: Parts, variances: Array) -> Array:
    """Whether the slope differs across each change."""
    slopes = cost.lines_of(parts).slope
    return (slopes - jnp.roll(slopes, 1)) ** 2 > _CLEAR_BEND**2 * variances


def margins(variances: Array, degrees: Array) -> Array:
    """Half the width of a 95% interval. Student's quantile is the inverse of Wallace's deviate."""
    return jnp.sqrt(variances * degrees * jnp.expm1(1.96**2 / (degrees - 0.5)))


def spreads(residuals: Array, partition: Partition) -> Array:
    """Each part's winsorised mean absolute residual, scaled to a normal standard deviation."""
    size, count = len(residuals), len(partition.bounds)
    parts = partition.parts(size)
    distances = jnp.where(jnp.arange(size) < partition.bounds[-1], jnp.abs(residuals), 0)

    def mean(values: Array) -> Array:
        return jax.ops.segment_sum(values, parts, count, indices_are_sorted=True) / partition.sizes

    rough = mean(jnp.sqrt(jnp.sqrt(distances))) ** 4
    return np.sqrt(np.pi / 2) * mean(jnp.minimum(distances, _LARGEST_RESIDUAL * take(rough, parts)))
