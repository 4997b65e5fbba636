"""A series cut into parts. Each step works on all of them at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_count
from jaxcp._base.series import rounding_error, take


def labelled(starts: Array, size: int) -> Array:
    """For each of `size` places, how many of the `starts` are at or before it."""
    return running_count(jnp.zeros(size, bool).at[starts].set(True, mode="drop"))


def first_maxima(values: Array, groups: Array, count: int) -> Array:
    """For each run of equal `groups`, the first place with the highest value."""
    top = jax.ops.segment_max(values, groups, count, indices_are_sorted=True)
    is_top = values >= take(top - rounding_error(top), groups)
    places = jnp.where(is_top, jnp.arange(len(values), dtype=jnp.int32), len(values))
    return jax.ops.segment_min(places, groups, count, indices_are_sorted=True)


class Partition(NamedTuple):
    bounds: Array  # 0, the cuts, then the length repeated. Cut j lies between parts j - 1 and j.

    @property
    def is_cut(self) -> Array:
        return (self.bounds > 0) & (self.bounds < self.bounds[-1])

    @property
    def count(self) -> Array:  # type: ignore[override]
        return self.is_cut.sum()

    @property
    def previous(self) -> Array:
        """For each bound, the one before."""
        return jnp.append(self.bounds[:1], self.bounds[:-1])

    @property
    def following(self) -> Array:
        return jnp.append(self.bounds[1:], self.bounds[-1:])

    def parts(self, size: int) -> Array:
        """The part of each value."""
        return labelled(jnp.where(self.is_cut, self.bounds, size), size)

    def keeping(self, kept: Array) -> "Partition":
        kept &= self.is_cut
        places = jnp.where(kept, running_count(kept), len(kept))
        bounds = jnp.full_like(self.bounds, self.bounds[-1]).at[0].set(0)
        return Partition(bounds.at[places].set(self.bounds, mode="drop"))
