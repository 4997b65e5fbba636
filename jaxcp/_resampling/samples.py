"""What a scheme resamples: series in step, and the seasons that their values must keep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import scattered
from jaxcp._base.series import Series, centre, take
from jaxcp._ranks.ranks import Ranks


class Sample(NamedTuple):
    """Padded series that share their times, or matrices of them with time first.

    Equal ranks of `seasons` mark one season.
    """

    values: tuple[Array, ...]
    length: Array
    seasons: Ranks | None = None

    @property
    def time(self) -> Array:
        return jnp.arange(len(self.values[0]), dtype=jnp.int32)

    @property
    def observed(self) -> Array:
        return self.time < self.length

    @property
    def season_count(self) -> Array:
        if self.seasons is None:
            return jnp.array(1)
        return (self.observed & (take(self.seasons.below, self.seasons.order) == self.time)).sum()

    @property
    def rows(self) -> Array:
        """Every series and every column."""
        return jnp.vstack([each.T for each in self.values])

    def series(self, values: Array) -> Series:
        return Series(jnp.where(self.observed, values, 0), self.length, jnp.zeros(()))

    def centred(self, values: Array) -> Array:
        """Less the mean of each season, or of all."""
        if values.ndim > 1:
            return jax.vmap(self.centred, 1, 1)(values)
        values = centre(values, self.observed)
        if self.seasons is None:
            return values
        first, counts = self.seasons.below, self.seasons.through - self.seasons.below
        return values - take(scattered(values, first), first) / counts

    def block_sums(self, centred: Array, length: Array | int) -> Array:
        """The sum of the circular block that starts at each time, along the first axis.

        Running sums of centred values keep their digits, and end at zero, so they can wrap.
        """
        totals = jnp.pad(jnp.cumsum(centred, axis=0), [(1, 0)] + [(0, 0)] * (centred.ndim - 1))
        ends, n = self.time + length, self.length
        return take(totals, jnp.where(ends < n, ends, ends - n)) - totals[:-1]
