"""Scores have one column or several. Each has its own noise, and all share one partition."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def by_column(function: Callable[..., Any], *columns: Any) -> Any:
    """`function` of each entry along the first axis. One column is quicker without `vmap`."""
    if len(jax.tree.leaves(columns)[0]) > 1:
        return jax.vmap(function)(*columns)
    found = function(*jax.tree.map(lambda each: each[0], columns))
    return jax.tree.map(lambda each: jnp.asarray(each)[None], found)


def chance_gain(columns: int) -> float:
    """About the largest of so many χ² variables with one degree of freedom."""
    return 2 * float(np.log(columns))


def pooled(gains: Array) -> Array:
    """The sum of the columns' gains beyond chance, so that many still ones do not hide a few."""
    if len(gains) == 1:
        return gains[0]
    return jnp.maximum(gains - chance_gain(len(gains)), 0).sum(axis=0)


def select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
