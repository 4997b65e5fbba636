"""Which changes to keep: penalties, backward elimination, and the strongest few."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcp._base.series import take
from jaxcp._base.types import Values
from jaxcp._partition.partitions import Partition


def location_penalty(changes: Array, n: Array, min_size: Array) -> Array:
    """2 log of the number of partitions with so many changes, a binomial coefficient."""
    k = changes.astype(float)
    free = jnp.maximum(n - 1 - (k + 1) * (min_size - 1), k)
    return 2 * (gammaln(free + 1) - gammaln(k + 1) - gammaln(free - k + 1))


def small_sample_penalty(parameters: Array, n: Array) -> Array:
    """Hurvich and Tsai's correction, since a few parts can overfit a short series."""
    return 2 * parameters * (parameters + 1) / jnp.maximum(n - parameters - 1, 1)


def weakest(fails: Array, z: Array) -> Array:
    """Of neighbours that fail, only the weaker is dropped, since the other may then pass."""
    z = jnp.where(fails, z, jnp.inf)
    return fails & (z < jnp.roll(z, 1)) & (z <= jnp.roll(z, -1))


class Report(NamedTuple):
    """The changes that are reported, which may be fewer than were fitted."""

    partition: Partition
    sources: Array  # Each one's index among the fitted changes.
    capacity: int  # The length of the result's arrays of changes.

    def of_changes(self, of_fitted: Array, blank: float = jnp.nan) -> Array:
        slots = jnp.arange(self.capacity)
        values = take(of_fitted, take(self.sources, slots + 1))
        return jnp.where(slots < self.partition.count, values.T, blank).T

    def of_parts(self, values: Array) -> Array:
        slots = jnp.arange(self.capacity + 1)
        return jnp.where(slots <= self.partition.count, take(values, slots).T, jnp.nan).T

    def fields(self, lows: Array, highs: Array, log_pvalues: Array) -> dict[str, Values]:
        """Those of `SeveralChanges`, from an entry for each fitted change."""
        slots, bounds = jnp.arange(self.capacity), self.partition.bounds
        return {
            "count": self.partition.count,
            "locations": jnp.where(
                slots < self.partition.count, take(bounds, slots + 1), -1
            ).astype(int),
            "lows": self.of_changes(lows, -1).astype(int),
            "highs": self.of_changes(highs, -1).astype(int),
            "pvalues": self.of_changes(jnp.exp(log_pvalues)),
            "_span": jnp.stack([0, bounds[-1] - 1]),
        }


def strongest(
    partition: Partition, log_pvalues: Array, is_eligible: Array, most: Array, capacity: int
) -> Report:
    """The `most` eligible changes with the smallest p-values."""
    index, is_eligible = jnp.arange(len(is_eligible)), partition.is_change & is_eligible
    order = jnp.argsort(jnp.where(is_eligible, log_pvalues, jnp.inf))
    kept = is_eligible & jnp.zeros_like(is_eligible).at[order].set(index < most)
    sources = Partition(index.astype(jnp.int32)).keeping(kept)
    return Report(Partition(take(partition.bounds, sources.bounds)), sources.bounds, capacity)


def as_normal(values: Array, degrees: Array | float) -> Array:
    """About the normal deviate with the same tail as Student's t has there (Wallace 1959)."""
    return jnp.sign(values) * jnp.sqrt(degrees * jnp.log1p(values**2 / degrees))
