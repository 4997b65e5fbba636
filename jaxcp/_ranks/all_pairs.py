"""Counting by comparing all pairs, which an accelerator does in one kernel that stores no pair."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.types import PyTree

# Beyond this length, the n log n forms save more in operations than they cost in launches.
ALL_PAIRS_UP_TO = 1024


def count_entries(entries: PyTree, holds: Callable[[PyTree], Array]) -> Array:
    """For each of many queries, how many of the entries satisfy its condition.

    Nothing else may use what `holds` computes for a pair, or XLA would store it for all pairs.
    """
    # XLA gives a signed sum to Triton, whose tiles of pairs can take minutes to compile.
    return jax.vmap(holds, out_axes=-1)(entries).sum(axis=-1, dtype=jnp.uint32).astype(jnp.int32)
