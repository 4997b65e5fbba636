"""Telling traced values and random keys from plain ones."""

import contextlib
from collections.abc import Iterator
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
    with debugging_aside():
        return is_traced(trees) or is_traced(_nothing())


@contextlib.contextmanager
def debugging_aside() -> Iterator[None]:
    """Suspend JAX's debugging switches, which are meant for the user's own code.

    Inside the library, padding holds NaN and chunks cross to the device on purpose.
    """
    with (
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


@contextlib.contextmanager
def plain_settings() -> Iterator[None]:
    """What the statistics assume of JAX, whatever the caller has chosen."""
    # A GPU's default precision for matrix products keeps three digits.
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield
