"""Refusing a gradient that would be wrong."""

from collections.abc import Callable

import jax
from jax.custom_derivatives import SymbolicZero

from jaxcp._base.types import PyTree


def without_gradient(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The function, with an error where a gradient needs its floats. Its integers may be used."""

    def forward(*arguments: PyTree) -> tuple[PyTree, PyTree]:
        values = jax.custom_derivatives.custom_vjp_primal_tree_values(arguments)
        return function(*values), (None,) * len(arguments)

    def backward(nothing: PyTree, cotangents: PyTree) -> PyTree:
        if not all(isinstance(each, SymbolicZero) for each in jax.tree.leaves(cotangents)):
            raise TypeError(
                "This result comes from a search, and has no gradient; wrap the input in "
                "jax.lax.stop_gradient."
            )
        return nothing

    guarded = jax.custom_vjp(lambda *arguments: function(*arguments))
    guarded.defvjp(forward, backward, symbolic_zeros=True)
    return guarded
