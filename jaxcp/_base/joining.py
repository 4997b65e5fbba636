"""A short row's search as one kernel.

On a CPU, XLA runs a program as a list of kernels. Those of a short series are so brief that
starting them takes a third of the time. XLA joins a tiny loop into one kernel by marking a call to
it, and a longer call can be given the same mark.
"""

from collections.abc import Callable

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

from jaxcp._base.types import PyTree
from jaxcp._base.warnings import warn

_refusals: list[Exception] = []


def note_refusal(error: Exception) -> None:
    """On another processor XLA may hand a step to a library, and then refuse to join it."""
    _refusals.append(error)
    warn(
        f"XLA refused to make one kernel of a search, so short series run a little slower: {error}"
    )


def can_join() -> bool:
    """The mark is XLA's own, so it is used only where it is tested and pays: not in JAX 0.12."""
    is_tested = jax.__version_info__[:2] == (0, 10)
    constants_are_operands = getattr(jax.config, "jax_use_simplified_jaxpr_constants", False)
    return is_tested and not (constants_are_operands or _refusals)


def in_one_kernel(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """The function's value, from one kernel. It may have no sort, scatter or Fourier transform.

    XLA aborts on a marked call with an operand that goes unused, so the arguments travel as one.
    The function may close over no tracer, which would make operands of its constants.
    """
    (packed, unpack), unpack_output = ravel_pytree(arguments), []

    @jax.jit
    def kernel(packed: Array) -> Array:
        output, unravel = ravel_pytree(function(*unpack(packed)))
        unpack_output.append(unravel)
        return output

    output = set_xla_metadata(kernel(packed), xla_cpu_small_call="true", inlineable="false")
    return unpack_output[0](output)
