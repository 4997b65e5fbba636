"""Scores have one column or several. Each has its own noise, and all share one partition."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import for_each


def by_column(function: Callable[..., Any], *columns: Any) -> Any:
    """`function` of each entry along the first axis. One column needs no loop."""
    if (count := len(jax.tree.leaves(columns)[0])) > 1:
        return for_each(lambda column: function(*column), columns, count)
    found = function(*jax.tree.map(lambda each: each[0], columns))
    return jax.tree.map(lambda each: jnp.asarray(each)[None], found)


def chance_gain(columns: int) -> float:
    """About the largest of so many χ² variables with one degree of freedom."""
    return 2 * float(np.log(columns))


def distinct_shares(steps: Array, length: Array) -> Array:
    """For each column, one over the sum of its squared correlations: 1 / k for one of k copies."""
    count, size = steps.shape
    if count == 1:
        return jnp.ones(1)
    norms = jnp.linalg.norm(steps, axis=1, keepdims=True)
    z = steps / jnp.where(norms > 0, norms, 1)
    # The smaller of the two Gram matrices keeps the cost linear in the columns.
    squares = (z @ z.T) ** 2 if count < size else (z @ (z.T @ z)) * z
    # Steps of unrelated white noises have a mean squared correlation of 1.5 / n.
    return 1 / jnp.maximum(squares.sum(axis=1) - 1.5 * (count - 1) / length, 1)


def pooled(gains: Array, shares: Array) -> Array:
    """The sum of the columns' gains beyond chance, so that many still ones do not hide a few."""
    if len(gains) == 1:
        return gains[0]
    return jnp.tensordot(shares, jnp.maximum(gains - chance_gain(len(gains)), 0), 1)
