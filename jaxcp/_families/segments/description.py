"""A partition's changes and parts, in the data's units."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import in_any_lane, running_count, select
from jaxcp._base.series import take
from jaxcp._laws.limits import Law
from jaxcp._noise.octaves import LongRun
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition, weakest

# Residuals are winsorised at this many times a robust first estimate: 4.4σ of normal noise.
_LARGEST_RESIDUAL = 8
# Two slopes differ if they do so by this many standard errors.
_CLEAR_BEND = 3


class Units(NamedTuple):
    """The way back from a cost's values to the data: origin + unit · value, or its exponential."""

    baseline: Array | float
    offset: Array
    unit: Array
    is_log: bool

    def of_levels(self, values: Array) -> Array:
        levels = self.baseline + (self.offset + self.unit * values)
        return jnp.exp(levels) if self.is_log else levels

    def of_jumps(self, jumps: Array, before: Array) -> Array:
        """Those from the levels `before`, which are in the data's unit."""
        return before * jnp.expm1(self.unit * jumps) if self.is_log else self.unit * jumps


class Errors(NamedTuple):
    """Variances, with the dates taken as known."""

    jumps: Array
    slopes: Array  # Of each part's.
    degrees: Array  # Of each part's variance.

    @property
    def jump_degrees(self) -> Array:
        """Those of the side that has fewer."""
        return jnp.minimum(self.degrees, jnp.roll(self.degrees, 1))

    @property
    def jump_margins(self) -> Array:
        return _margins(self.jumps, self.jump_degrees)

    @property
    def slope_margins(self) -> Array:
        return _margins(self.slopes, self.degrees)


def _margins(variances: Array, degrees: Array) -> Array:
    """Half the width of a 95% interval."""
    return jnp.sqrt(variances) * Law("normal").from_limit(1.96, degrees)


def errors_of(
    cost: LineCost, partition: Partition, long_run: LongRun, is_dependent: Array
) -> Errors:
    """Each part has its own variance, times the inflation of a sum of its length.

    Not knowing a bend costs joined lines what joining them gains, so they take these errors too.
    """
    fit, m = cost.fits(partition), partition.sizes
    inflation, degrees = long_run.over(m)
    free = jnp.maximum(m - 1 - cost.has_slopes, 1)
    variances = fit.squares / free * jnp.where(is_dependent, inflation, 1)
    first, after = (
        variances * fit.leverage(take(cost.times, e))
        for e in (partition.bounds, partition.following)
    )
    degrees = jnp.where(is_dependent, jnp.minimum(degrees, free), free)
    slopes = variances / fit.moment
    return Errors(first + jnp.roll(after, 1), slopes, jnp.maximum(degrees, 2))


class Shifts(NamedTuple):
    """Each change's jump, in the data's unit."""

    sizes: Array
    lows: Array
    highs: Array
    shares: Array  # Of the level before: NaN if that is zero, or if the levels differ in sign.

    @classmethod
    def of(cls, cost: LineCost, partition: Partition, units: Units, margins: Array) -> "Shifts":
        lines, start, stop = cost.fits(partition).line, partition.bounds, partition.following
        levels = units.of_levels(lines.at(take(cost.times, jnp.stack([start, stop - 1, stop]))))
        ends, before = jnp.where(start < stop, levels[:2], 0), jnp.roll(levels[2], 1)
        rounding = 0 if units.is_log else units.unit * jnp.sqrt(noise_floor())
        has_one_sign = (ends.min() >= -rounding) | (ends.max() <= rounding)
        bases = jnp.where(has_one_sign & (jnp.abs(before) > rounding), jnp.abs(before), jnp.nan)
        jumps = cost.jumps(partition)
        sizes, lows, highs = (units.of_jumps(jumps + s * margins, before) for s in (0, -1, 1))
        return cls(sizes, lows, highs, sizes / bases)


def bends(cost: LineCost, partition: Partition, errors: Errors) -> Array:
    """Whether the slope differs across each change."""
    slopes, variances = cost.fits(partition).line.slope, errors.slopes + jnp.roll(errors.slopes, 1)
    return (slopes - jnp.roll(slopes, 1)) ** 2 > _CLEAR_BEND**2 * variances


def without_small_shifts(
    shifts_of: Callable[[Partition], Shifts],
    fitted: Partition,
    stays: Array,
    least: Array,
    is_relative: Array,
) -> tuple[Array, Shifts]:
    """Which changes remain, with their shifts, once parts have merged across the small ones.

    They merge one at a time, and a change is settled as soon as its shift is large enough. One that
    is more than a jump `stays` in any case.
    """

    def merge(state: tuple[Array, Array, Shifts]) -> tuple[Array, Array, Shifts]:
        remains, is_open, shifts = state
        index = running_count(remains)
        merged = jax.tree.map(lambda each: take(each, index), shifts_of(fitted.keeping(remains)))
        shifts = select(is_open, merged, shifts)
        sizes = jnp.abs(jnp.where(is_relative, shifts.shares, shifts.sizes))
        is_open &= (sizes < least) & ~stays
        # The neighbours of a change are those that remain.
        small = (
            jnp.full(len(index), jnp.inf, float).at[index].min(jnp.where(is_open, sizes, jnp.inf))
        )
        dropped = is_open & take(weakest(jnp.isfinite(small), small), index)
        return remains & ~dropped, is_open & ~dropped, shifts

    zeros = jnp.zeros(len(fitted.bounds))
    start = fitted.is_change, fitted.is_change, Shifts(zeros, zeros, zeros, zeros)
    remains, _, shifts = lax.while_loop(lambda state: in_any_lane(state[1].any()), merge, start)
    return remains, shifts


def spreads(residuals: Array, partition: Partition) -> Array:
    """Each part's winsorised mean absolute residual, scaled to a normal standard deviation."""
    size, count = len(residuals), len(partition.bounds)
    parts = partition.parts(size)
    distances = jnp.where(jnp.arange(size) < partition.bounds[-1], jnp.abs(residuals), 0)

    def mean(values: Array) -> Array:
        return jax.ops.segment_sum(values, parts, count, indices_are_sorted=True) / partition.sizes

    rough = mean(jnp.sqrt(jnp.sqrt(distances))) ** 4
    return np.sqrt(np.pi / 2) * mean(jnp.minimum(distances, _LARGEST_RESIDUAL * take(rough, parts)))
