"""The strongest few of the fitted changes, in arrays of a result's size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import take
from jaxcp._base.types import Values
from jaxcp._partition.partitions import Partition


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
