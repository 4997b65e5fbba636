"""Scores with several columns. Each column has its own noise, and all share one partition."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import for_each
from jaxcp._base.types import PyTree
from jaxcp._partition.lines import LineCost, as_edge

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
    if count == 1:
        return jnp.ones(1)
    norms = jnp.linalg.norm(differences, axis=1, keepdims=True)
    z = differences / jnp.where(norms > 0, norms, 1)
    # The smaller of the two Gram matrices keeps the cost linear in the columns.
    squares = (z @ z.T) ** 2 if count < size else (z @ (z.T @ z)) * z
    # The differences of independent white noises have a mean squared correlation of 1.5 / n.
    return 1 / jnp.maximum(squares.sum(axis=1) - 1.5 * (count - 1) / length, 1)


def pooled(gains: Array, weights: Array) -> Array:
    """The sum of soft-thresholded gains, so that many unchanged columns do not hide a few."""
    if len(gains) == 1:
        return gains[0]
    return jnp.tensordot(weights, jnp.maximum(gains - universal_threshold(len(gains)), 0), 1)


def pooled_savings(costs: LineCost, tables: Array) -> Array:
    """Those of the stretches between all pairs of edges, from each column's table of them."""

    def from_edges(starts: Array) -> Array:
        def of_column(cost: LineCost, start: Array, stop: Array) -> Array:
            edges = as_edge(list(start[..., None])), as_edge(list(stop))
            return cost.fit(*edges)[1] / cost.noise_variance

        return pooled(jax.vmap(of_column)(costs, starts, tables), costs.weight)

    # With several columns, a start at a time bounds the memory.
    return (
        from_edges(tables) if len(tables) == 1 else for_each(from_edges, tables.transpose(2, 0, 1))
    )
