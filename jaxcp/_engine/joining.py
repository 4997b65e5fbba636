"""A short row's whole program as one kernel.

On a CPU, XLA runs a program as a list of kernels. Those of a short series are so brief that
starting them takes a third of the time. XLA joins a tiny loop into one kernel by marking a call to
it, and a longer call can be given the same mark.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.flatten_util import ravel_pytree

from jaxcp._base.tracing import plain_settings

# These run in XLA's library, outside any kernel.
_SEPARATE = ("sort", "scatter", "fft")


def can_join() -> bool:
    """The mark is XLA's own, so it is used only where it is tested and pays: not in JAX 0.12."""
    constants_are_operands = jax.config.values.get("jax_use_simplified_jaxpr_constants")
    return jax.__version_info__[:2] == (0, 10) and not constants_are_operands


def _primitives_on_cpu(jaxpr: core.Jaxpr) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        inner = list(core.jaxprs_in_params(equation.params))
        if platforms := equation.params.get("branches_platforms"):
            inner = [next(j for j, p in zip(inner, platforms, strict=True) if not p or "cpu" in p)]
        for each in inner:
            yield from _primitives_on_cpu(each)


def in_one_kernel(function: Callable[..., Array], *arguments: Any) -> Array:
    """The function's value, from one kernel if all its steps allow that.

    XLA aborts on a marked call with an operand that goes unused, so the arguments travel as one.
    The function may close over no tracer, which would make operands of its constants.
    """
    with plain_settings():
        packed, unpack = ravel_pytree(arguments)
        call = jax.jit(lambda packed: function(*unpack(packed)))
        output, program = call(packed), jax.make_jaxpr(call)(packed)
    if any(name.startswith(_SEPARATE) for name in _primitives_on_cpu(program.jaxpr)):
        return output
    return set_xla_metadata(output, xla_cpu_small_call="true", inlineable="false")
