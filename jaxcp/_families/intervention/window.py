"""Which values of a padded series are the baseline, and which an event affected."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_count
from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import ByTime, Scalar
from jaxcp._noise.cosines import cosine_transform
from jaxcp._noise.regression import Gap


def _widest_gap(times: Array, length: Array, before: Array) -> Gap:
    """The gap that matters most: long, and near the event. The noise is closed up over others."""
    places, steps = jnp.arange(1, len(times)), jnp.diff(times)
    span = take(times, length - 1) - times[0]
    steps *= (length - 2) / (span - steps)
    place = jnp.where(places < length, (steps - 1) / (1 + jnp.abs(places - before)), -1).argmax()
    return Gap(place + 1, jnp.clip(steps[place], 1, 1 / precision().eps))


def _closed_up(rows: Array, among: ByTime) -> Array:
    places = jnp.where(among, running_count(among) - 1, len(among))
    return jnp.zeros_like(rows).at[..., places].set(rows, mode="drop")


class Window(NamedTuple):
    """Without gaps, a block of series with one event shares this, and all that is built from it."""

    start: Scalar
    elapsed: ByTime  # Since the start, in mean steps.
    is_on: ByTime  # Whether the event is in force, though a value may not be used.
    baseline: ByTime
    affected: ByTime
    gap: Gap | None = None  # None if the baseline comes first, and the affected values follow it.

    @classmethod
    def of(cls, y: Series, span: Array, during: Array | None, skip: Array) -> "Window":
        """`span` has the positions of the first affected value and of the first that is unused."""
        rows, (start, stop) = jnp.arange(len(y.values)), span.astype(int)
        is_on = rows >= start if during is None else y.observed & (during != 0)
        start = start if during is None else is_on.argmax()
        counts, is_wanted = jnp.pad(running_count(is_on), (1, 0)), y.observed & (rows < stop)
        has_lasted = counts[1:] - take(counts, rows - skip) > skip
        elapsed = (y.times - take(y.times, start)).astype(float)
        return cls(start, elapsed, is_on, is_wanted & ~is_on, is_wanted & has_lasted)

    def with_gaps(self, is_present: Array) -> "Window":
        found = self._replace(
            baseline=self.baseline & is_present, affected=self.affected & is_present
        )
        before = (found.baseline & (jnp.arange(len(self.is_on)) < self.start)).sum()
        times = _closed_up(self.elapsed, found.used)
        return found._replace(gap=_widest_gap(times, found.used.sum(), before))

    @property
    def used(self) -> ByTime:
        return self.baseline | self.affected

    @property
    def shares(self) -> ByTime:
        """The weights of the mean over the affected values."""
        return self.affected / jnp.maximum(self.affected.sum(dtype=float), 1)

    def mean(self, values: Array) -> Array:
        return jnp.where(self.affected, values, 0) @ self.shares

    def closed_up(self, rows: Array, among: ByTime) -> Array:
        """The chosen values of each row, and then zeros."""
        return jnp.where(among, rows, 0) if self.gap is None else _closed_up(rows, among)

    @property
    def _missing(self) -> Array | int:
        if self.gap is None:
            return 0
        return jnp.minimum(jnp.round(self.gap.steps - 1), self.used.sum()).astype(int)

    @property
    def timeline(self) -> tuple[int, Scalar]:
        """The size and the length of the used values with their gap, and margins of half as many.

        Cosines reflect the noise at both ends, which would add to the variance of a value there.
        """
        length = jnp.maximum(2 * self.used.sum() + self._missing, 1)
        return (2 + (self.gap is not None)) * len(self.used), length

    def transform(self, rows: Array) -> Array:
        """The cosine coefficients of each row, on the `timeline`."""
        (size, length), order = self.timeline, running_count(self.used) - 1
        places = order + self.used.sum() // 2
        if self.gap is not None:
            places += (order >= self.gap.place) * self._missing
        places = jnp.where(self.used, places, size)
        spread = jnp.zeros((len(rows), size)).at[:, places].set(rows, mode="drop")
        return cosine_transform(spread, length)
