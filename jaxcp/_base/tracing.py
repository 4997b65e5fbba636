"""Telling traced values and random keys from plain ones."""

from typing import Any

import jax


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


@jax.jit
def _nothing() -> jax.Array:
    return jax.numpy.zeros(0)


def under_trace(*trees: Any) -> bool:
    # Under jit every result is a tracer, even one that needs no input.
    return is_traced(trees) or is_traced(_nothing())
