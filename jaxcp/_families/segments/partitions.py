"""A series cut into parts. There may be any number, and each step works on all of them at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_count
from jaxcp._base.series import Series, rounding_error, take


class Partition(NamedTuple):
    bounds: Array  # 0, the cuts, then the length repeated. Cut j lies between parts j - 1 and j.
    part: Array  # Of each observation.

    @property
    def is_cut(self) -> Array:
        return (self.bounds > 0) & (self.bounds < self.bounds[-1])

    @property
    def cuts(self) -> Array:
        return self.is_cut.sum()

    @property
    def starts(self) -> Array:
        return take(self.bounds, self.part)

    @property
    def stops(self) -> Array:
        return take(self.bounds, self.part + 1)

    @property
    def previous(self) -> Array:
        """For each bound, the one before."""
        return jnp.append(self.bounds[:1], self.bounds[:-1])

    @property
    def following(self) -> Array:
        return jnp.append(self.bounds[1:], self.bounds[-1:])

    def totals(self, values: Array) -> Array:
        """The sum over each part."""
        return jax.ops.segment_sum(values, self.part, len(self.bounds), indices_are_sorted=True)

    def keeping(self, kept: Array, added: Array | None = None) -> "Partition":
        """With the cuts that are `kept`, and new ones at the places that are not past the end."""
        size, length = len(self.part), self.bounds[-1]
        places = jnp.where(kept & self.is_cut, self.bounds, size)
        places = places if added is None else jnp.append(places, added)
        starts_part = jnp.zeros(size, bool).at[places].set(True, mode="drop")
        part = running_count(starts_part)
        bounds = jnp.full_like(self.bounds, length).at[
            jnp.where(starts_part, part, len(self.bounds))
        ]
        return Partition(
            bounds.set(jnp.arange(size, dtype=jnp.int32), mode="drop").at[0].set(0), part
        )

    def best_places(self, gains: Array) -> tuple[Array, Array]:
        """For each part, the first place with the highest gain, and that gain."""
        size, parts = len(self.part), len(self.bounds)
        top = jax.ops.segment_max(gains, self.part, parts, indices_are_sorted=True)
        is_top = gains >= take(top - rounding_error(top), self.part)
        places = jnp.where(is_top, jnp.arange(size, dtype=jnp.int32), size)
        return jax.ops.segment_min(places, self.part, parts, indices_are_sorted=True), top


def uncut(series: Series, shortest: int) -> Partition:
    """One part, with room for as many as there can be."""
    size = len(series.values)
    bounds = jnp.full(size // shortest + 3, series.length, jnp.int32).at[0].set(0)
    return Partition(bounds, jnp.zeros(size, jnp.int32))


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
