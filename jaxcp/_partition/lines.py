"""The weighted least-squares cost of any stretch as a level or a line, from running sums."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import as_columns, kept_on_cpu, running_sum, running_sums, stored
from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import ByTime, Values
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import Partition


class Line(NamedTuple):
    centre: Array  # The time at which the line equals `level`.
    level: Array
    slope: Array

    def at(self, time: Array) -> Array:
        return self.level + self.slope * (time - self.centre)

    def of(self, parts: Array) -> "Line":
        return Line(*(take(each, parts) for each in self))


class Fit(NamedTuple):
    """Least squares in a stretch."""

    line: Line
    weight: Array  # Σ w, the precision of its level.
    moment: Array  # Σ w (t - centre)², that of its slope.
    total: Array  # Σ w y²

    @property
    def reduction(self) -> Array:
        return self.weight * self.line.level**2 + self.moment * self.line.slope**2

    @property
    def squares(self) -> Array:
        """The residual sum of squares."""
        return jnp.maximum(self.total - self.reduction, 0)

    def leverage(self, time: Array) -> Array:
        """The variance of the line at this time, over that of the noise."""
        return 1 / self.weight + (time - self.line.centre) ** 2 / self.moment


class Point(NamedTuple):
    time: Array
    value: Array
    weight: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LineCost(Cost):
    """With `is_walk`, each part is a random walk instead, which starts with a jump.

    Its cost is Σ (Δy - slope Δt)² / Δt, without the first step of each part.
    """

    values: ByTime
    times: ByTime  # Counted from the middle, to keep digits.
    sqrt_weights: ByTime
    sums: Array  # Zero, and the running sums of w times 1, t, t², y, t y and y².
    is_plain: Array  # Whether the times are even and all weights are 1.
    has_slopes: Values = False
    is_walk: Values = False
    slope_penalty: Values = 0.0

    @classmethod
    def of(cls, scores: Series, sqrt_weights: ByTime) -> "LineCost":
        times = (scores.times - take(scores.times, scores.length // 2)).astype(float)
        given = scores.values, jnp.where(scores.observed, times, 0), sqrt_weights**2
        # A first value without weight makes each running sum start from zero.
        y, t, w = (jnp.pad(each, (1, 0)) for each in given)
        sums = running_sums(as_columns([w, w * t, w * t * t, w * y, w * t * y, w * y * y]))
        is_even = times - times[0] == jnp.arange(len(times))
        is_plain = jnp.all((sqrt_weights == 1) & is_even, where=scores.observed)
        return cls(scores.values, given[1], sqrt_weights, sums, is_plain)

    @property
    def parameters(self) -> Values:
        return 1 + self.has_slopes

    @property
    def penalty(self) -> Values:
        return self.has_slopes * self.slope_penalty

    def shaped(self, has_slopes: Values, is_walk: Values = False) -> "LineCost":
        return dataclasses.replace(self, has_slopes=has_slopes, is_walk=is_walk)

    def _beside(self, positions: Array) -> tuple[Point, Point]:
        """The values before and after these positions."""
        both = positions + np.array([-1, 0]).reshape(2, *[1] * positions.ndim)
        t, y, w = stored(
            *(take(each, both) for each in (self.times, self.values, self.sqrt_weights))
        )
        return Point(t[0], y[0], w[0] ** 2), Point(t[1], y[1], w[1] ** 2)

    def fit(self, start: Array, stop: Array) -> Fit:
        before, until = (
            jnp.unstack(kept_on_cpu(take(self.sums, e)), axis=-1) for e in (start, stop)
        )
        w, t, tt, y, ty, yy = map(jnp.subtract, until, before)
        first, last = self._beside(start)[1], self._beside(stop)[0]
        # The running sums lose the digits of a short part in a long series. Its ends bound them.
        span, w = last.time - first.time, jnp.maximum(w, jnp.maximum(first.weight, last.weight))
        w += precision().tiny ** 0.5
        centre = jnp.where(self.is_plain, (first.time + last.time) / 2, t / w)
        least = jnp.minimum(first.weight, last.weight) * span**2 / 2
        moment = jnp.maximum(tt - centre * t, least)
        moment = jnp.where(self.is_plain, w * span * (span + 2) / 12, moment)
        has_slope = self.has_slopes & (span > 0) & (moment > 0)
        moment = jnp.where(has_slope, moment, 1)
        return Fit(Line(centre, y / w, has_slope * (ty - centre * y) / moment), w, moment, yy)

    def _drifts(self, first: Point, last: Point) -> Array:
        run = last.time - first.time
        return jnp.where(self.has_slopes & (run > 0), (last.value - first.value) / run, 0)

    def reduction(self, start: Array, stop: Array) -> Array:
        of_line = self.fit(start, stop).reduction
        if self.is_walk is False:
            return of_line
        (before, first), last = self._beside(start), self._beside(stop)[0]
        jump = (first.value - before.value) ** 2 / jnp.maximum(first.time - before.time, 1)
        drift = self._drifts(first, last) * (last.value - first.value)
        of_walk = jnp.minimum(before.weight, first.weight) * jump + drift
        return jnp.where(self.is_walk, of_walk, of_line)

    def fits(self, partition: Partition) -> Fit:
        return self.fit(partition.bounds, partition.following)

    def lines_of(self, partition: Partition) -> Line:
        """Each part's line. Those of a walk leave a residual that goes on across the changes."""
        line = self.fits(partition).line
        if self.is_walk is not False:
            first, last = self._beside(partition.bounds)[1], self._beside(partition.following)[0]
            slopes, exists = self._drifts(first, last), partition.bounds < partition.following
            wander = exists * (last.value - first.value - slopes * (last.time - first.time))
            walk = Line(first.time, first.value - (running_sum(wander) - wander), slopes)
            line = Line(*(jnp.where(self.is_walk, *each) for each in zip(walk, line, strict=True)))
        return Line(*stored(*line))

    def residuals(self, partition: Partition, parts: Array) -> Array:
        fitted = self.lines_of(partition).of(parts).at(self.times)
        return (self.sqrt_weights * (self.values - fitted))[None]

    def jumps(self, partition: Partition) -> Array:
        """At each change, the gap between the two lines."""
        later, time = self.lines_of(partition), take(self.times, partition.bounds)
        return later.at(time) - later.of(jnp.arange(len(time)) - 1).at(time)
