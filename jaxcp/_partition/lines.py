"""The generalised least-squares cost of any stretch as a level or a line, from running sums.

It is the sum of squared innovations of AR(1) noise that restarts in each stretch. With c = 1 - ρ
and residuals r, that is c² Σ r² + ρ Σ (Δr)² + ρ c (r_first² + r_last²). It is ordinary least
squares at ρ = 0, and fits a random walk's drift at ρ = 1. Loud values have smaller weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import as_columns, joint_sums, running_sum, running_sums, stored
from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import Values
from jaxcp._noise.whitening import LAGS, noise_floor, with_lags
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

    sums: Sequence[Array]  # The weighted sums of y, t y, y², 1, t, t², Δy and Δt.
    lagged: Sequence[Array]  # At each of the `LAGS`, those of Δy², Δy Δt and Δt².
    lagged_across: Sequence[Array]  # The same, with the pairs that this edge parts.
    y_before: Array
    y_after: Array
    t_before: Array
    t_after: Array
    w_before: Array
    w_after: Array
    position: Array  # The number of values before it.


def as_edge(rows: Sequence[Array]) -> Edge:
    """From the rows of `LineCost.edges_at`."""
    return Edge(rows[:8], rows[8:14], rows[14:20], *rows[20:])


class Parts(NamedTuple):
    """The edges of each part, and those of the one before it."""

    previous: Edge
    start: Edge
    middle: Edge
    stop: Edge

    @property
    def sizes(self) -> Array:
        """The length of each, and 1 in the padding."""
        return jnp.maximum(self.stop.position - self.start.position, 1)


class LineCost(NamedTuple):
    series: Series  # The scores y, of order one.
    times: Array  # Counted from the middle, to keep digits.
    calmness: Array  # The root of each value's weight.
    is_plain: Array  # Whether the times are even and all weights are 1.
    sums: Array  # The running sums of `Edge`, from zero.
    lagged: Array
    total_squares: Array
    noise_variance: Array  # The difference-based estimate, which changes hardly raise.
    lines: Values = False  # Whether parts have slopes.
    rho: Values = 0.0
    weight: Values = 1.0  # This column's, in a sum over several.

    @property
    def totals(self) -> Array:
        """0 and the running sums of the scores, in units of their noise."""
        return jnp.pad(running_sum(self.series.values), (1, 0)) / jnp.sqrt(self.noise_variance)

    @jax.jit
    def edges_at(self, positions: Array) -> list[Array]:
        """The rows of an `Edge`, with an entry for each position."""
        sides, ahead = (positions + np.array(each)[:, None] for each in ((-1, 0), (0, *LAGS)))
        y, t, w = (take(v, sides) for v in (self.series.values, self.times, self.calmness))
        gathered = take(self.sums, positions), take(self.lagged, ahead), jnp.stack([y, t, w**2])
        sums, lagged, beside = map(lax.optimization_barrier, gathered)
        rows = [sums.T, lagged[0].T, lagged[1, :, :3].T, lagged[2, :, 3:].T, *beside]
        rows.append(positions[None].astype(float))
        return by_platform(
            cpu=lambda: list(lax.optimization_barrier(jnp.vstack(rows))),
            accelerator=lambda: [row for each in rows for row in each],
        )

    def parts_of(self, partition: Partition, halves: bool = False) -> Parts:
        """Without `halves`, each part's middle is left at its start."""
        bounds, size = partition.bounds, len(partition.bounds)
        middles = [(bounds + partition.following) // 2] * halves
        rows = self.edges_at(jnp.concat([bounds[:1], bounds, bounds[-1:], *middles]))
        firsts = (0, 1, size + 2 if halves else 1, 2)
        return Parts(*(as_edge([row[first : first + size] for row in rows]) for first in firsts))

    @jax.jit
    def fit(self, start: Edge, stop: Edge) -> tuple[Line, Array]:
        """A stretch's line, and its saving: how much the line and the restart lower the cost."""
        rho, c = self.rho, 1 - self.rho
        sum_y, sum_ty, _, count, sum_t, sum_tt, rise, run = map(jnp.subtract, stop.sums, start.sums)
        y_first, y_last = start.y_after, stop.y_before
        t_first, t_last = start.t_after, stop.t_before
        w_first, w_last = start.w_after, stop.w_before
        span, w_both = t_last - t_first, jnp.minimum(w_first, w_last)
        # The step into the stretch is no part of it.
        step, wait = y_first - start.y_before, t_first - start.t_before
        w_step = jnp.minimum(start.w_before, w_first)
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

    def lines_of(self, parts: Parts) -> Line:
        return Line(*stored(*self.fit(parts.start, parts.stop)[0]))

    def gains(self, parts: Parts) -> Array:
        """For each change, the cost of its two parts merged, less their cost apart."""
        own, merged = (self.fit(start, parts.stop)[1] for start in (parts.start, parts.previous))
        own, merged = stored(own, merged)
        return jnp.roll(own, 1) + own - merged

    def jumps(self, parts: Parts) -> Array:
        """At each change, the gap between the lines; as ρ nears 1, between the nearest values."""
        edge, later = parts.start, self.lines_of(parts)
        earlier = later.of(jnp.arange(len(edge.position)) - 1)
        step = (edge.y_after - later.at(edge.t_after)) - (edge.y_before - earlier.at(edge.t_before))
        return later.at(edge.t_after) - earlier.at(edge.t_after) + self.rho**2 * step

    def fitted(self, parts: Parts, index: Array) -> Array:
        """At each time, the line of the part with that index."""
        return self.lines_of(parts).of(index).at(self.times)

    @property
    def ordinary(self) -> "LineCost":
        return self._replace(rho=jnp.zeros_like(self.rho))

    def squares(self, start: Edge, stop: Edge) -> Array:
        """The residual sum of squares of ordinary least squares."""
        return jnp.maximum(stop.sums[2] - start.sums[2] - self.ordinary.fit(start, stop)[1], 0)

    def variation(self, start: Edge, stop: Edge) -> tuple[Array, ...]:
        """Over all parts: the residuals' `squares`, and their variogram at each of the `LAGS`."""
        sums = list(map(jnp.subtract, stop.lagged, start.lagged_across))
        slope, terms = self.fit(start, stop)[0].slope, []
        for j, lag in enumerate(LAGS):
            yy, yt, tt = sums[3 * j : 3 * j + 3]
            pairs = jnp.maximum(stop.position - start.position - lag, 0)
            terms += [jnp.where(pairs > 0, yy - slope * (2 * yt - slope * tt), 0), pairs]
        squares, one, ones, two, twos = joint_sums(self.squares(start, stop), *terms)
        return squares, *(
            jnp.maximum(v / jnp.maximum(n, 1), 0) for v, n in ((one, ones), (two, twos))
        )


def cost_of(scores: Series, calmness: Array) -> LineCost:
    times = (scores.times - take(scores.times, scores.length // 2)).astype(float)
    given = scores.values, jnp.where(scores.observed, times, 0), calmness**2
    # A first value without weight makes each running sum start from zero.
    (y, *ys), (t, *ts), (w, *ws) = (with_lags(jnp.pad(v, (1, 0))) for v in given)
    terms, lagged = [w * y, w * t * y, w * y * y, w, w * t, w * t * t], []
    for lag, y_then, t_then, w_then in zip(LAGS, ys, ts, ws, strict=True):
        dy, dt, both = y - y_then, t - t_then, jnp.minimum(w, w_then)
        terms += [both * dy, both * dt] * (lag == 1)
        lagged += [both * dy * dy, both * dy * dt, both * dt * dt]
    sums, lagged_sums = (running_sums(as_columns(each)) for each in (terms, lagged))
    is_even = given[1] - given[1][0] == jnp.arange(len(times))
    is_plain = jnp.all((calmness == 1) & is_even, where=scores.observed)
    noise = lagged_sums[-1, 0] / jnp.maximum(scores.length - 1, 1) / 2 + noise_floor()
    return LineCost(scores, times, calmness, is_plain, sums, lagged_sums, sums[-1, 2], noise)
