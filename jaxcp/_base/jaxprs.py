"""Walking through a traced program."""

from collections.abc import Iterator

from jax.core import ShapedArray
from jax.extend import core


def equations(jaxpr: core.Jaxpr, platform: str) -> Iterator[core.JaxprEqn]:
    """Every step that this platform would run, those inside calls, loops and branches too."""
    for equation in jaxpr.eqns:
        yield equation
        inner = list(core.jaxprs_in_params(equation.params))
        if platforms := equation.params.get("branches_platforms"):
            branches = zip(inner, platforms, strict=True)
            inner = [next(branch for branch, own in branches if not own or platform in own)]
        for each in inner:
            yield from equations(each, platform)


def largest_array(jaxpr: core.Jaxpr, platform: str) -> int:
    """The bytes of the largest array that it computes, even if the compiler never stores that."""
    arrays = (each.aval for step in equations(jaxpr, platform) for each in step.outvars)
    return max((a.size * a.dtype.itemsize for a in arrays if isinstance(a, ShapedArray)), default=0)
