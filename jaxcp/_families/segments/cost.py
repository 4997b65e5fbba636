"""The cost of any stretch as a level or a line, from running sums.

It is the sum of squared innovations of AR(1) noise that starts afresh in each stretch. With
c = 1 - ρ and residuals r, that is c² Σ r² + ρ Σ (Δr)² + ρ c (r_first² + r_last²). It is ordinary
least squares at ρ = 0, and fits a random walk's drift at ρ = 1.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, precision, take
from jaxcp._families.segments.partitions import Partition

LAGS = (1, 2)
# E |Z|^¼ for a standard normal Z.
_MEAN_ROOT = 2 ** (1 / 8) * math.gamma(5 / 8) / math.sqrt(math.pi)


class Line(NamedTuple):
    centre: Array  # The time at which it has its level.
    level: Array
    slope: Array

    def at(self, time: Array) -> Array:
        return self.level + self.slope * (time - self.centre)

    def of(self, parts: Array) -> "Line":
        return Line(*(take(each, parts) for each in self))


class Edge(NamedTuple):
    """What a cost needs to know of a place between two values."""

    place: Array  # The number of values before it,
    sums: Array  # and their sums of y, t y, y², t and t², along a first axis.
    y_before: Array
    y_after: Array
    t_before: Array
    t_after: Array


class Cost(NamedTuple):
    series: Series  # Of scores of order one.
    times: Array  # Counted from the middle, to keep digits.
    sums: Array
    lagged: Array  # At lags 1 and 2, the running sums of Δy², Δy Δt and Δt².
    lines: Any = False  # Or else levels.
    rho: Any = 0.0
    share: Any = 1.0  # What it counts for among several columns.

    @property
    def steps(self) -> Array:
        y = self.series.values
        return jnp.diff(y, prepend=y[:1]) * self.series.observed

    @property
    def mean_squared_step(self) -> Array:
        return self.lagged[-1, 0] / jnp.maximum(self.series.length - 1, 1)

    @property
    def usual_squared_step(self) -> Array:
        """The same in normal noise, and hardly raised by jumps."""
        roots = jnp.sqrt(jnp.sqrt(jnp.abs(self.steps)))
        return (roots.sum() / jnp.maximum((roots > 0).sum(), 1) / _MEAN_ROOT) ** 8 + noise_floor()

    def edges(self, places: Array) -> Edge:
        sides = (take(v, places + d) for v in (self.series.values, self.times) for d in (-1, 0))
        return Edge(places, jnp.moveaxis(take(self.sums, places), -1, 0), *sides)

    def fit(self, start: Edge, stop: Edge) -> tuple[Line, Array]:
        """A stretch's line, and what fitting it and starting afresh take off the series' cost."""
        rho, c = self.rho, 1 - self.rho
        count = jnp.maximum(stop.place - start.place, 1).astype(float)
        sum_y, sum_ty, _, *of_times = stop.sums - start.sums
        y_first, y_last, t_first, t_last = (
            start.y_after,
            stop.y_before,
            start.t_after,
            stop.t_before,
        )
        weight = c * count + 2 * rho
        level = (c * sum_y + rho * (y_first + y_last)) / weight
        span = t_last - t_first
        if of_times:
            centre = (c * of_times[0] + rho * (t_first + t_last)) / weight
            squares = of_times[1] - centre * (2 * of_times[0] - count * centre)
            squares = jnp.maximum(squares, span**2 / 2)
        else:
            centre, squares = (t_first + t_last) / 2, count * (count**2 - 1) / 12
        first, last = t_first - centre, t_last - centre
        # A step counts by its duration, as in a random walk.
        cross = c * c * (sum_ty - centre * sum_y) + rho * (y_last - y_first)
        cross += rho * c * (first * y_first + last * y_last)
        norm = c * c * squares + rho * span + rho * c * (first**2 + last**2)
        slope = jnp.where(self.lines & (norm > 0), cross / norm, 0)
        step = (y_first - start.y_before) ** 2 / jnp.maximum(t_first - start.t_before, 1)
        afresh = step - c * (y_first**2 + y_last**2)
        return Line(centre, level, slope), c * weight * level**2 + slope * cross + rho * afresh

    def saving(self, start: Array, stop: Array) -> Array:
        return self.fit(self.edges(start), self.edges(stop))[1]

    def gains(self, partition: Partition) -> Array:
        """What each cut takes off the cost of its two parts together."""
        own = self.saving(partition.bounds, partition.following)
        return jnp.roll(own, 1) + own - self.saving(partition.previous, partition.following)

    def lines_of(self, partition: Partition) -> Line:
        return self.fit(self.edges(partition.bounds), self.edges(partition.following))[0]

    def jumps(self, partition: Partition) -> Array:
        """At each cut. The more the noise wanders, the more the two nearest values alone tell."""
        edge, later = self.edges(partition.bounds), self.lines_of(partition)
        earlier = later.of(jnp.arange(len(partition.bounds)) - 1)
        step = (edge.y_after - later.at(edge.t_after)) - (edge.y_before - earlier.at(edge.t_before))
        return later.at(edge.t_after) - earlier.at(edge.t_after) + self.rho**2 * step

    def fitted(self, partition: Partition, parts: Array) -> Array:
        return self.lines_of(partition).of(parts).at(self.times)

    def variogram(self, partition: Partition) -> Array:
        """The mean squared difference of residuals within a part, at each of the `LAGS`."""
        slopes, stops, found = self.lines_of(partition).slope, partition.following, []
        for j, lag in enumerate(LAGS):
            starts = jnp.minimum(partition.bounds + lag, stops)
            yy, yt, tt = (take(self.lagged, stops) - take(self.lagged, starts)).T[3 * j : 3 * j + 3]
            found.append(jnp.stack([yy - slopes * (2 * yt - slopes * tt), stops - starts]))
        squares, pairs = jnp.stack(found, axis=1).sum(axis=-1)
        return jnp.maximum(squares / jnp.maximum(pairs, 1), 0)

    def squares(self, start: Array, stop: Array) -> Array:
        """The sum of squared residuals of ordinary least squares."""
        total = take(self.sums[:, 2], stop) - take(self.sums[:, 2], start)
        return jnp.maximum(total - self._replace(rho=0.0).saving(start, stop), 0)


def _lag_products(y: Array, t: Array, observed: Array) -> list[Array]:
    products = []
    for lag in LAGS:
        is_pair = observed & (jnp.arange(len(y)) >= lag)
        dy, dt = (jnp.where(is_pair, v - jnp.pad(v[:-lag], (lag, 0)), 0) for v in (y, t))
        products += [dy * dy, dy * dt, dt * dt]
    return products


def cost_of(scores: Series) -> Cost:
    times = (scores.times - take(scores.times, scores.length // 2)).astype(float)
    y, t = scores.values, jnp.where(scores.observed, times, 0)
    is_even = scores.kept is None and scores.clock is None
    terms = [y, t * y, y * y] + [t, t * t] * (not is_even)
    sums = running_sum(jnp.stack(terms + _lag_products(y, t, scores.observed), axis=1))
    sums = jnp.pad(sums, ((1, 0), (0, 0)))
    return Cost(scores, times, sums[:, : len(terms)], sums[:, len(terms) :])


def noise_floor() -> float:
    """A smaller variance, of values of order one, is the rounding error of an exact fit."""
    return float(precision().eps) ** 0.9
