"""A series divided into parts by its change points, in arrays of a fixed size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_count
from jaxcp._base.series import rounding_error, take


def count_started(starts: Array, size: int) -> Array:
    """For each of `size` positions, how many of the `starts` are at or before it."""
    return running_count(jnp.zeros(size, bool).at[starts].set(True, mode="drop"))


def first_maxima(values: Array, groups: Array, count: int) -> Array:
    """For each run of equal `groups`, the first position of its maximum."""
    top = jax.ops.segment_max(values, groups, count, indices_are_sorted=True)
    is_top = values >= take(top - rounding_error(top), groups)
    positions = jnp.where(is_top, jnp.arange(len(values), dtype=jnp.int32), len(values))
    return jax.ops.segment_min(positions, groups, count, indices_are_sorted=True)


class Partition(NamedTuple):
    """`bounds` holds 0, the change points, and then the length as padding.

    Part j is ``x[bounds[j] : bounds[j + 1]]``, so change j lies between parts j - 1 and j. Arrays
    with an entry for each change or part are indexed in the same way.
    """

    bounds: Array

    @classmethod
    def whole(cls, length: Array, size: int) -> "Partition":
        """One part, among so many bounds."""
        return cls(jnp.where(jnp.arange(size) > 0, length, 0).astype(jnp.int32))

    @property
    def is_change(self) -> Array:
        return (self.bounds > 0) & (self.bounds < self.bounds[-1])

    @property
    def count(self) -> Array:  # type: ignore[override]
        return self.is_change.sum()

    @property
    def previous(self) -> Array:
        return jnp.append(self.bounds[:1], self.bounds[:-1])

    @property
    def following(self) -> Array:
        return jnp.append(self.bounds[1:], self.bounds[-1:])

    @property
    def sizes(self) -> Array:
        """The length of each part, and 1 in the padding."""
        return jnp.maximum(self.following - self.bounds, 1)

    def parts(self, size: int) -> Array:
        """The index of the part that holds each of `size` values."""
        return count_started(jnp.where(self.is_change, self.bounds, size), size)

    def keeping(self, kept: Array) -> "Partition":
        return Partition(
            lax.sort(jnp.where(kept | (self.bounds == 0), self.bounds, self.bounds[-1]))
        )


def weakest(fails: Array, strengths: Array) -> Array:
    """Of neighbours that fail, only the weaker is dropped, since the other may then pass."""
    z = jnp.where(fails, strengths, jnp.inf)
    return fails & (z < jnp.roll(z, 1)) & (z <= jnp.roll(z, -1))
