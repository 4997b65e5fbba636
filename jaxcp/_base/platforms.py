"""The choice between a primitive's two forms: a CPU's, and an accelerator's.

A CPU gains by doing few operations, one after another. An accelerator gains by launching few
kernels, however many operations each does.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Literal, TypeVar

import jax
from jax import lax

T = TypeVar("T")

# Part of the key of JAX's caches, so that a trace of one form is never taken for the other.
_chosen = jax.make_user_context(default_value=None)


@contextlib.contextmanager
def only_forms_of(kind: Literal["cpu", "accelerator"]) -> Iterator[None]:
    """Trace these forms alone, whatever will run them. That spares the time to trace both."""
    with _chosen(kind):
        yield


def by_platform(*, cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """The value of the form that suits the platform for which the program is lowered."""
    if _chosen.value is None:
        return lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if _chosen.value == "cpu" else accelerator()
