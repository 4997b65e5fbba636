"""A cost with several columns. Each column has its own noise, and all share one partition."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import for_each, running_sums
from jaxcp._base.series import take
from jaxcp._base.types import PyTree
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import Partition

T = TypeVar("T")


def by_column(function: Callable[..., T], *columns: PyTree) -> T:
    """`function` of each entry along the first axis. One column needs no loop."""
    if (count := len(jax.tree.leaves(columns)[0])) > 1:
        return for_each(lambda column: function(*column), columns, count)
    found = function(*jax.tree.map(lambda each: each[0], columns))
    return jax.tree.map(lambda each: jnp.asarray(each)[None], found)


def universal_threshold(columns: int) -> float:
    """2 log d, about the largest of d independent χ² variables with one degree of freedom."""
    return 2 * float(np.log(columns))


def column_weights(differences: Array, length: Array) -> Array:
    """For each column, one over the sum of its squared correlations: 1 / k for one of k copies."""
    count, size = differences.shape
    norms = jnp.linalg.norm(differences, axis=1, keepdims=True)
    z = differences / jnp.where(norms > 0, norms, 1)
    # The smaller of the two Gram matrices keeps the cost linear in the columns.
    squares = (z @ z.T) ** 2 if count < size else (z @ (z.T @ z)) * z
    # The differences of independent white noises have a mean squared correlation of 1.5 / n.
    return 1 / jnp.maximum(squares.sum(axis=1) - 1.5 * (count - 1) / length, 1)


@dataclasses.dataclass(frozen=True)
class ColumnsCost(Cost):
    """A level for each column in each part. The values are in units of their noise."""

    values: Array  # (columns, size), as are the next.
    sqrt_weights: Array
    sums: Array  # (size + 1, 2, columns): zero, and the running sums of w and w y.
    weights: Array  # Of each column.

    @classmethod
    def of(cls, values: Array, sqrt_weights: Array, weights: Array) -> "Cost":
        terms = sqrt_weights.T[:, None] ** 2 * jnp.stack([jnp.ones_like(values.T), values.T], 1)
        sums = running_sums(jnp.pad(terms, ((1, 0), (0, 0), (0, 0))))
        return cls(values, sqrt_weights, sums, weights)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @property
    def columns(self) -> int:
        return len(self.values)

    def variance(self, squares: Array, length: Array) -> Array:
        """Less than the unit, which is an estimate."""
        return jnp.full((), 0.5)

    def pooled(self, gains: Array) -> Array:
        """The sum of soft-thresholded gains, so that many unchanged columns do not hide a few."""
        excess = jnp.maximum(gains - universal_threshold(len(gains)), 0)
        return jnp.tensordot(self.weights, excess, 1)

    def _levels(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """Each column's level and its weight, along a last axis."""
        weights, sums = jnp.unstack(take(self.sums, stop) - take(self.sums, start), axis=-2)
        return jnp.where(weights > 0, sums / weights, 0), weights

    def squares(self, start: Array, stop: Array) -> Array:
        """Minus the pooled gain of the levels."""
        levels, weights = self._levels(start, stop)
        gains = jnp.moveaxis(weights * levels**2, -1, 0)
        return -self.pooled(gains)

    def table(self, positions: Array) -> Array:
        """A start at a time, which bounds the memory."""
        return for_each(lambda start: self.squares(start, positions), positions)

    def residuals(self, partition: Partition, parts: Array) -> Array:
        levels = self._levels(partition.bounds, partition.following)[0]
        return self.sqrt_weights * (self.values - take(levels, parts).T)
