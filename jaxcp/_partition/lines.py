"""The generalised least-squares cost of any stretch as a level or a line, from running sums.

It is the sum of squared innovations of AR(1) noise that restarts in each stretch. With c = 1 - ρ
and residuals r, that is c² Σ r² + ρ Σ (Δr)² + ρ c (r_first² + r_last²). It is ordinary least
squares at ρ = 0, and fits a random walk's drift at ρ = 1.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, take
from jaxcp._base.types import Values
from jaxcp._noise.whitening import LAGS, noise_floor
from jaxcp._partition.partitions import Partition

# E |Z|^¼ for a standard normal Z.
_MEAN_ROOT = 2 ** (1 / 8) * math.gamma(5 / 8) / math.sqrt(math.pi)


class Line(NamedTuple):
    centre: Array  # The time at which the line equals `level`.
    level: Array
    slope: Array

    def at(self, time: Array) -> Array:
        return self.level + self.slope * (time - self.centre)

    def of(self, parts: Array) -> "Line":
        return Line(*(take(each, parts) for each in self))


class Edge(NamedTuple):
    """A boundary between two values, with the sufficient statistics up to it."""

    position: Array  # The number of values before it.
    sums: Array  # Their sums of y, t y and y², and on uneven times of t and t², along a first axis.
    y_before: Array
    y_after: Array
    t_before: Array
    t_after: Array


class LineCost(NamedTuple):
    series: Series  # The scores y, of order one.
    times: Array  # Counted from the middle, to keep digits.
    sums: Array  # The running sums of `Edge`.
    lagged: Array  # At each of the `LAGS`, the running sums of Δy², Δy Δt and Δt².
    lines: Values = False  # Whether parts have slopes.
    rho: Values = 0.0
    weight: Values = 1.0  # This column's, in a sum over several.

    @property
    def noise_variance(self) -> Array:
        """The difference-based estimate, which changes hardly raise."""
        return self.lagged[-1, 0] / jnp.maximum(self.series.length - 1, 1) / 2 + noise_floor()

    @property
    def robust_squared_difference(self) -> Array:
        """Twice that in normal noise, but from the mean fourth root, which jumps hardly raise."""
        roots = jnp.sqrt(jnp.sqrt(jnp.abs(differences(self.series.values, self.series))))
        return (roots.sum() / jnp.maximum((roots > 0).sum(), 1) / _MEAN_ROOT) ** 8 + noise_floor()

    def edges(self, positions: Array) -> Edge:
        sides = (take(v, positions + d) for v in (self.series.values, self.times) for d in (-1, 0))
        return Edge(positions, jnp.moveaxis(take(self.sums, positions), -1, 0), *sides)

    def fit(self, start: Edge, stop: Edge) -> tuple[Line, Array]:
        """A stretch's line, and its saving: how much the line and the restart lower the cost."""
        rho, c = self.rho, 1 - self.rho
        count = jnp.maximum(stop.position - start.position, 1).astype(float)
        sum_y, sum_ty, _, *time_sums = stop.sums - start.sums
        y_first, y_last = start.y_after, stop.y_before
        t_first, t_last = start.t_after, stop.t_before
        weight = c * count + 2 * rho
        level = (c * sum_y + rho * (y_first + y_last)) / weight
        span = t_last - t_first
        if time_sums:
            sum_t, sum_tt = time_sums
            centre = (c * sum_t + rho * (t_first + t_last)) / weight
            squares = jnp.maximum(sum_tt - centre * (2 * sum_t - count * centre), span**2 / 2)
        else:
            centre, squares = (t_first + t_last) / 2, count * (count**2 - 1) / 12
        first, last = t_first - centre, t_last - centre
        # On uneven times a difference has a variance in proportion to its duration.
        cross = c * c * (sum_ty - centre * sum_y) + rho * (y_last - y_first)
        cross += rho * c * (first * y_first + last * y_last)
        norm = c * c * squares + rho * span + rho * c * (first**2 + last**2)
        slope = jnp.where(self.lines & (norm > 0), cross / norm, 0)
        across = (y_first - start.y_before) ** 2 / jnp.maximum(t_first - start.t_before, 1)
        restart = across - c * (y_first**2 + y_last**2)
        return Line(centre, level, slope), c * weight * level**2 + slope * cross + rho * restart

    def saving(self, start: Array, stop: Array) -> Array:
        return self.fit(self.edges(start), self.edges(stop))[1]

    def lines_of(self, partition: Partition) -> Line:
        return self.fit(self.edges(partition.bounds), self.edges(partition.following))[0]

    def jumps(self, partition: Partition) -> Array:
        """At each change, the gap between the lines; as ρ nears 1, between the nearest values."""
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
        """The residual sum of squares of ordinary least squares."""
        total = take(self.sums[:, 2], stop) - take(self.sums[:, 2], start)
        return jnp.maximum(total - self._replace(rho=0.0).saving(start, stop), 0)


def differences(values: Array, series: Series) -> Array:
    """x_t - x_{t-1} along the last axis, with zero at the start and in the padding."""
    return jnp.diff(values, prepend=values[..., :1]) * series.observed


def _lag_products(y: Array, t: Array, observed: Array) -> list[Array]:
    products = []
    for lag in LAGS:
        is_pair = observed & (jnp.arange(len(y)) >= lag)
        dy, dt = (jnp.where(is_pair, v - jnp.pad(v[:-lag], (lag, 0)), 0) for v in (y, t))
        products += [dy * dy, dy * dt, dt * dt]
    return products


def cost_of(scores: Series) -> LineCost:
    times = (scores.times - take(scores.times, scores.length // 2)).astype(float)
    y, t = scores.values, jnp.where(scores.observed, times, 0)
    is_even = scores.kept is None and scores.clock is None
    terms = [y, t * y, y * y] if is_even else [y, t * y, y * y, t, t * t]
    sums = running_sum(jnp.stack(terms + _lag_products(y, t, scores.observed), axis=1))
    sums = jnp.pad(sums, ((1, 0), (0, 0)))
    return LineCost(scores, times, sums[:, : len(terms)], sums[:, len(terms) :])
