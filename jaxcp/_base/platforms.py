"""The choice between a primitive's forms: for a CPU's single row, its block, and an accelerator.

A single row gains by doing few operations, one after another. A block gains by wide operations
that stay in a core's cache, and an accelerator by launching few kernels, however much each does.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Literal, TypeVar

import jax
from jax import lax

from jaxcp._base.joining import in_one_kernel

T = TypeVar("T")
# In a "joined block", the loops of single rows may each be made one kernel.
Forms = Literal["cpu", "block", "joined block", "accelerator"]

# Part of the key of JAX's caches, so that a trace of one form is never taken for the other.
_chosen = jax.make_user_context(default_value=None)


@contextlib.contextmanager
def only_forms_of(kind: Forms) -> Iterator[None]:
    """Trace these forms alone, whatever will run them. That spares the time to trace both."""
    with _chosen(kind):
        yield


def by_platform(*, cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """The value of the form that suits the platform for which the program is lowered."""
    if _chosen.value is None:
        return lax.platform_dependent(cpu=cpu, default=accelerator)
    return accelerator() if _chosen.value == "accelerator" else cpu()


def in_block() -> bool:
    """Whether this is traced for a CPU that takes many short rows at once."""
    return _chosen.value in ("block", "joined block")


def row_by_row(function: Callable[..., T], *arguments: object, joinable: bool = False) -> T:
    """For a loop whose length depends on the data: in a block, all would wait for the slowest."""
    if not in_block():
        return function(*arguments)
    # Only differentiate this through a rule of your own: a batching rule has no transpose.
    leaves, structure = jax.tree.flatten(arguments)
    flat: Callable[..., T] = only_forms_of("cpu")(
        lambda *leaves: function(*jax.tree.unflatten(structure, leaves))
    )
    if joinable and _chosen.value == "joined block":
        flat = functools.partial(in_one_kernel, flat)
    return jax.custom_batching.sequential_vmap(flat)(*leaves)
