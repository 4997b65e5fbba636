"""The weighted least-squares cost of any stretch as a level or a line, from running sums."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import as_columns, running_sum, running_sums, select, stored
from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import ByTime, Values
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import Partition

# As good as 1, which would have no variance.
_OF_A_WALK = 0.999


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
    moment: Array  # Σ w (t - centre)², that of its slope, or infinite if it has none.
    squares: Array  # Of the residuals.

    def leverage(self, time: Array) -> Array:
        """The variance of the line at this time, over that of the noise."""
        return 1 / self.weight + (time - self.line.centre) ** 2 / self.moment


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LineCost(Cost):
    """With `is_walk`, each part is a random walk instead, which starts with a jump.

    Its entry in the `table` is Σ (Δy - slope Δt)² / Δt, without the first step of each part.
    """

    values: ByTime
    times: ByTime  # Counted from the middle, to keep digits.
    sqrt_weights: ByTime
    # Zero, and the running sums of w times 1, t, t², y, t y and y², and of a walk's Δy² / Δt.
    sums: Array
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
        steps = jnp.minimum(w, jnp.roll(w, 1)) * (y - jnp.roll(y, 1)) ** 2
        steps /= jnp.maximum(t - jnp.roll(t, 1), 1)
        sums = running_sums(as_columns([w, w * t, w * t * t, w * y, w * t * y, w * y * y, steps]))
        is_even = times - times[0] == jnp.arange(len(times))
        is_plain = jnp.all((sqrt_weights == 1) & is_even, where=scores.observed)
        return cls(scores.values, given[1], sqrt_weights, sums, is_plain)

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def parameters(self) -> Values:
        return 1 + self.has_slopes

    @property
    def penalty(self) -> Values:
        return self.has_slopes * self.slope_penalty

    @property
    def rho(self) -> Values:
        return self.is_walk * _OF_A_WALK

    def shaped(self, has_slopes: Values, is_walk: Values = False) -> "LineCost":
        return dataclasses.replace(self, has_slopes=has_slopes, is_walk=is_walk)

    def _fit(
        self, start: Array, stop: Array, before: Sequence[Array], until: Sequence[Array]
    ) -> Fit:
        """From the running sums at both ends of a stretch."""
        w, t, tt, y, ty, yy, _ = map(jnp.subtract, until, before)
        # Running sums lose the digits of a short part in a long series, which closed forms keep.
        lost = [8 * precision().eps * until[j] for j in (0, 2)]
        w = jnp.maximum(w, lost[0] + precision().tiny ** 0.5)
        centre = jnp.where(self.is_plain, self.times[0] + (start + stop - 1) / 2, t / w)
        moment = jnp.where(self.is_plain, w * (w * w - 1) / 12, tt - centre * t)
        has_slope = self.has_slopes & (moment > ~self.is_plain * lost[1])
        moment = jnp.where(has_slope, moment, jnp.inf)
        slope = jnp.where(has_slope, (ty - centre * y) / moment, 0)
        squares = jnp.maximum(yy - y * y / w - slope * (ty - centre * y), 0)
        return Fit(Line(centre, y / w, slope), w, moment, squares)

    def fit(self, start: Array, stop: Array) -> Fit:
        before, until = (jnp.unstack(take(self.sums, each), axis=-1) for each in (start, stop))
        return self._fit(start, stop, before, until)

    def fits(self, partition: Partition) -> Fit:
        return self.fit(partition.bounds, partition.following)

    def squares(self, start: Array, stop: Array) -> Array:
        return self.fit(start, stop).squares

    def _drifts(self, rise: Array, run: Array) -> Array:
        return jnp.where(self.has_slopes & (run > 0), rise / run, 0)

    def table(self, positions: Array) -> Array:
        sums = stored(*take(self.sums, positions).T)
        of_lines = self._fit(
            positions[:, None], positions, [s[:, None] for s in sums], sums
        ).squares
        if self.is_walk is False:
            return of_lines
        ends = [
            take(each, positions - side) for each in (self.values, self.times) for side in (0, 1)
        ]
        y_first, y_last, t_first, t_last, steps = stored(
            *ends, take(self.sums, positions + 1)[:, -1]
        )
        rise, run = y_last - y_first[:, None], t_last - t_first[:, None]
        of_walks = sums[-1] - steps[:, None] - self._drifts(rise, run) * rise
        return jnp.where(self.is_walk, jnp.maximum(of_walks, 0), of_lines)

    def lines_of(self, partition: Partition) -> Line:
        """Each part's line. Those of a walk leave a residual that goes on across the changes."""
        line, start, stop = self.fits(partition).line, partition.bounds, partition.following
        if self.is_walk is not False:
            time, value = take(self.times, start), take(self.values, start)
            rise, run = take(self.values, stop - 1) - value, take(self.times, stop - 1) - time
            wander = (start < stop) * (rise - self._drifts(rise, run) * run)
            walk = Line(time, value - (running_sum(wander) - wander), self._drifts(rise, run))
            line = select(self.is_walk, walk, line)
        return Line(*stored(*line))

    def residuals(self, partition: Partition, parts: Array) -> Array:
        fitted = self.lines_of(partition).of(parts).at(self.times)
        return (self.sqrt_weights * (self.values - fitted))[None]

    def jumps(self, partition: Partition) -> Array:
        """At each change, the gap between the two lines."""
        later, time = self.lines_of(partition), take(self.times, partition.bounds)
        return later.at(time) - later.of(jnp.arange(len(time)) - 1).at(time)
