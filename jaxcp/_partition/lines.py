"""The generalised least-squares cost of any stretch as a level or a line, from running sums.

It is the sum of squared innovations of AR(1) noise that restarts in each stretch. With c = 1 - ρ
and residuals r, that is c² Σ r² + ρ Σ (Δr)² + ρ c (r_first² + r_last²). It is ordinary least
squares at ρ = 0, and fits a random walk's drift at ρ = 1. Loud values have smaller weights.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import Values
from jaxcp._noise.whitening import LAGS, noise_floor
from jaxcp._partition.partitions import Partition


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
    sums: Array  # Their weighted sums of y, t y, y², 1, t, t², Δy and Δt, along a first axis.
    y_before: Array
    y_after: Array
    t_before: Array
    t_after: Array
    w_before: Array
    w_after: Array


class LineCost(NamedTuple):
    series: Series  # The scores y, of order one.
    times: Array  # Counted from the middle, to keep digits.
    calmness: Array  # The root of each value's weight.
    is_plain: Array  # Whether the times are even and all weights are 1.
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
    def totals(self) -> Array:
        """0 and the running sums of the scores, in units of their noise."""
        return jnp.pad(running_sum(self.series.values), (1, 0)) / jnp.sqrt(self.noise_variance)

    def edges(self, positions: Array) -> Edge:
        y, t, w = (
            [take(v, positions + d) for d in (-1, 0)]
            for v in (self.series.values, self.times, self.calmness)
        )
        sums = jnp.moveaxis(take(self.sums, positions), -1, 0)
        return Edge(positions, sums, y[0], y[1], t[0], t[1], w[0] ** 2, w[1] ** 2)

    def fit(self, start: Edge, stop: Edge) -> tuple[Line, Array]:
        """A stretch's line, and its saving: how much the line and the restart lower the cost."""
        rho, c = self.rho, 1 - self.rho
        sum_y, sum_ty, _, count, sum_t, sum_tt, rise, run = stop.sums - start.sums
        y_first, y_last = start.y_after, stop.y_before
        t_first, t_last = start.t_after, stop.t_before
        w_first, w_last = start.w_after, stop.w_before
        span, w_both = t_last - t_first, jnp.minimum(w_first, w_last)
        # The step into the stretch is no part of it.
        step, wait, w_step = (
            y_first - start.y_before,
            t_first - start.t_before,
            jnp.minimum(start.w_before, w_first),
        )
        rise, run = rise - w_step * step, run - w_step * wait
        count = jnp.maximum(count, jnp.maximum(w_first, w_last) + precision().eps)
        weight = c * count + rho * (w_first + w_last) + precision().tiny
        level = (c * sum_y + rho * (w_first * y_first + w_last * y_last)) / weight
        centre = (c * sum_t + rho * (w_first * t_first + w_last * t_last)) / weight
        squares = jnp.maximum(sum_tt - centre * (2 * sum_t - count * centre), w_both * span**2 / 2)
        # The closed forms keep their digits in a short part of a long series.
        centre = jnp.where(self.is_plain, (t_first + t_last) / 2, centre)
        squares = jnp.where(self.is_plain, count * span * (span + 2) / 12, squares)
        first, last = t_first - centre, t_last - centre
        # On uneven times a difference has a variance in proportion to its duration.
        cross = c * c * (sum_ty - centre * sum_y) + rho * rise
        cross += rho * c * (w_first * first * y_first + w_last * last * y_last)
        norm = c * c * squares + rho * (run + c * (w_first * first**2 + w_last * last**2))
        slope = jnp.where(self.lines & (norm > 0) & (span > 0), cross / norm, 0)
        across = w_step * step**2 / jnp.maximum(wait, 1)
        restart = across - c * (w_first * y_first**2 + w_last * y_last**2)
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


def cost_of(scores: Series, calmness: Array) -> LineCost:
    times = (scores.times - take(scores.times, scores.length // 2)).astype(float)
    y, t, w = scores.values, jnp.where(scores.observed, times, 0), calmness**2
    terms = [w * y, w * t * y, w * y * y, w, w * t, w * t * t]
    for lag in LAGS:
        y_then, t_then, w_then = (jnp.pad(v[:-lag], (lag, 0)) for v in (y, t, w))
        dy, dt, both = y - y_then, t - t_then, jnp.minimum(w, w_then)
        terms += [both * dy, both * dt] * (lag == 1)
        terms += [both * dy * dy, both * dy * dt, both * dt * dt]
    sums = running_sum(jnp.pad(jnp.stack(terms, axis=1), ((1, 0), (0, 0))))
    is_plain = jnp.all((w == 1) & (t - t[0] == jnp.arange(len(t))), where=scores.observed)
    return LineCost(scores, times, calmness, is_plain, sums[:, :8], sums[:, 8:])
