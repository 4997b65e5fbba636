"""A level or a line for any stretch, by least squares under AR(1) noise, from running sums.

The noise starts afresh in each stretch, so stretches are fitted one by one. With c = 1 - ρ, the
sum of its squared innovations is c² Σ r² + ρ Σ (Δr)² + ρ c (r_first² + r_last²). That is ordinary
least squares at ρ = 0, and fits a random walk's drift at ρ = 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, precision, take
from jaxcp._families.segments.partitions import Partition
from jaxcp._ranks.splits import coefficient


class Line(NamedTuple):
    centre: Array  # The time at which it has its level.
    level: Array
    slope: Array
    explained: Array  # What fitting it, and starting afresh, take off the sum of squares.

    def at(self, time: Array) -> Array:
        return self.level + self.slope * (time - self.centre)


class Model(NamedTuple):
    series: Series
    sums: Array  # Running, from zero, of y and t y, and with gaps of t and t².
    lines: Array  # Or else levels.
    rho: Array

    @property
    def times(self) -> Array:
        return _times(self.series)

    def fit(self, start: Array, stop: Array) -> Line:
        y, t, rho, c = self.series.values, self.times, self.rho, 1 - self.rho
        count = jnp.maximum(stop - start, 1).astype(float)
        sum_y, sum_ty, *of_times = (take(row, stop) - take(row, start) for row in self.sums)
        y_first, y_last = take(y, start), take(y, stop - 1)
        t_first, t_last = _times(self.series, start), _times(self.series, stop - 1)
        weight = c * count + 2 * rho
        level = (c * sum_y + rho * (y_first + y_last)) / weight
        centre, squares = (t_first + t_last) / 2, count * (count**2 - 1) / 12
        step = jnp.ones(())
        if of_times:
            centre = (c * of_times[0] + rho * (t_first + t_last)) / weight
            squares = jnp.maximum(
                squares, of_times[1] - centre * (2 * of_times[0] - count * centre)
            )
            step = jnp.maximum(t_first - take(t, start - 1), 1)
        first, last = t_first - centre, t_last - centre
        cross = c * c * (sum_ty - centre * sum_y) + rho * (y_last - y_first)
        cross += rho * c * (first * y_first + last * y_last)
        norm = c * c * squares + rho * (last - first) + rho * c * (first**2 + last**2)
        slope = jnp.where(self.lines & (norm > 0), cross / norm, 0)
        afresh = (y_first - take(y, start - 1)) ** 2 / step - c * (y_first**2 + y_last**2)
        return Line(centre, level, slope, c * weight * level**2 + slope * cross + rho * afresh)

    def gain(self, start: Array, cut: Array, stop: Array) -> Array:
        """What a cut takes off the sum of squares of a stretch."""
        apart = self.fit(start, cut).explained + self.fit(cut, stop).explained
        return apart - self.fit(start, stop).explained

    def gains_of_cuts(self, partition: Partition) -> Array:
        return self.gain(partition.previous, partition.bounds, partition.following)

    def residuals(self, partition: Partition) -> Array:
        lines = self.fit(partition.bounds, partition.following)
        fitted = jax.tree.map(lambda each: take(each, partition.part), lines).at(self.times)
        return jnp.where(self.series.observed, self.series.values - fitted, 0)

    def innovations(self, partition: Partition) -> Array:
        r, continues = self.residuals(partition), continuing(partition, self.series)
        return jnp.where(continues, r - self.rho * jnp.roll(r, 1), jnp.sqrt(1 - self.rho**2) * r)


def _times(series: Series, index: Array | None = None) -> Array:
    """Counted from the middle, to keep digits."""
    index = jnp.arange(len(series.values)) if index is None else index
    if series.kept is None:
        return (index - series.length // 2).astype(float)
    return (take(series.kept, index) - take(series.kept, series.length // 2)).astype(float)


def continuing(partition: Partition, series: Series) -> Array:
    """Whether each observation follows another of its own part."""
    return series.observed & (partition.starts < jnp.arange(len(series.values)))


def model_of(series: Series, lines: Array | bool, rho: Array | float = 0.0) -> Model:
    """For values of order one."""
    y, t = series.values, jnp.where(series.observed, _times(series), 0)
    terms = [y, t * y] + ([] if series.kept is None else [t, t * t])
    sums = jnp.pad(running_sum(jnp.stack(terms, axis=1)).T, ((0, 0), (1, 0)))
    return Model(series, sums, jnp.asarray(lines), jnp.asarray(rho, float))


def with_own_rho(model: Model, partition: Partition) -> Model:
    """The model with the correlation that its residuals show, within the parts."""
    continues, n = continuing(partition, model.series), model.series.length
    # Each level or slope that is fitted lowers the correlation by about (1 + ρ) / n.
    fitted = (partition.cuts + 1) * (1 + model.lines)

    def improve(_: int, rho: Array) -> Array:
        r = model._replace(rho=rho).residuals(partition)
        rho = coefficient(r, jnp.where(continues, jnp.roll(r, 1), 0))
        return jnp.clip(rho + (fitted * (1 + rho) + 2 * rho) / n, 0, 1 - 1 / n)

    return model._replace(rho=lax.fori_loop(0, 2, improve, jnp.zeros(())))


def noise_floor() -> float:
    """A smaller variance, of values of order one, is the rounding error of an exact fit."""
    return float(precision().eps) ** 0.9
