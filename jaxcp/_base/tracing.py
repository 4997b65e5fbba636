"""Telling traced values and random keys from plain ones."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.processes import refuse_forked

_SWITCHES = ("disable_jit", "debug_nans", "debug_infs")
_TRANSFERS = ("host_to_device", "device_to_device", "device_to_host")


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_key(value: object) -> bool:
    return hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


@jax.jit
def _nothing() -> jax.Array:
    return jax.numpy.zeros(0)


def under_trace(*trees: object) -> bool:
    refuse_forked()
    # Under jit every result is a tracer, even one that needs no input.
    with debugging_aside():
        return is_traced(trees) or is_traced(_nothing())


def _is_debugging() -> bool:
    guards = (getattr(jax.config, f"jax_transfer_guard_{way}") for way in _TRANSFERS)
    switches = (getattr(jax.config, f"jax_{name}") for name in _SWITCHES)
    return any(switches) or any(guard not in (None, "allow") for guard in guards)


@contextlib.contextmanager
def debugging_aside() -> Iterator[None]:
    """Suspend JAX's debugging switches, which are meant for the user's own code.

    Inside the library, padding holds NaN and chunks cross to the device on purpose.
    """
    with contextlib.ExitStack() as stack:
        # Setting them all would add a tenth to a short call.
        if _is_debugging():
            stack.enter_context(jax.transfer_guard("allow"))
            for name in _SWITCHES:
                stack.enter_context(getattr(jax, name)(False))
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


def namespace(*arrays: object) -> Any:
    """JAX's functions if any array is JAX's, and else NumPy's, which keep data on the host."""
    return jnp if any(isinstance(each, jax.Array) for each in arrays) else np
