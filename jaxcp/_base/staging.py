"""A user's function as a program, so that a cache sees what it computes and not which object it is.

JAX keys its caches on the function object, and so misses a change in what the function closes over.
"""

import dataclasses
import pickle
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcp._base.options import Option
from jaxcp._base.tracing import is_key, is_traced

# The library's own programs recur in every experiment, and are long.
_fingerprints: weakref.WeakKeyDictionary[core.Jaxpr, Hashable] = weakref.WeakKeyDictionary()


def _of_value(value: Any) -> Hashable:
    if isinstance(value, core.ClosedJaxpr) and not isinstance(value, core.Jaxpr):
        return _of_jaxpr(value.jaxpr), _of_value(value.consts)
    if isinstance(value, core.Jaxpr):
        return _of_jaxpr(value), _of_value(getattr(value, "consts", ()))
    if isinstance(value, tuple | list):
        return tuple(map(_of_value, value))
    if is_traced(value):
        return object()
    if isinstance(value, float) or (hasattr(value, "__array__") and not isinstance(value, type)):
        array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
        return array.dtype, array.shape, array.tobytes()
    return value if isinstance(value, Hashable) else object()


def _of_jaxpr(jaxpr: core.Jaxpr) -> Hashable:
    if jaxpr in _fingerprints:
        return _fingerprints[jaxpr]
    numbers: dict[core.Var, int] = {}

    def of_atom(atom: Any) -> Hashable:
        if isinstance(atom, core.Literal):
            return _of_value(atom.val), atom.aval
        return numbers.setdefault(atom, len(numbers)), atom.aval

    def of_equation(equation: core.JaxprEqn) -> Hashable:
        # A custom rule is a new function at each trace, and does not change the value.
        has_rules = equation.primitive.name.startswith("custom_")
        parameters = tuple(
            (name, _of_value(value))
            for name, value in equation.params.items()
            if not has_rules or isinstance(value, core.Jaxpr | core.ClosedJaxpr)
        )
        atoms = tuple(map(of_atom, [*equation.invars, *equation.outvars]))
        return equation.primitive, parameters, atoms

    _fingerprints[jaxpr] = found = (
        tuple(map(of_atom, [*jaxpr.constvars, *jaxpr.invars])),
        tuple(map(of_equation, jaxpr.eqns)),
        tuple(map(of_atom, jaxpr.outvars)),
    )
    return found


@dataclasses.dataclass(frozen=True)
class TracedFunction:
    fingerprint: Hashable
    outputs: Any
    jaxpr: core.Jaxpr = dataclasses.field(compare=False)

    def __call__(self, constants: tuple[Any, ...], *arguments: Any) -> Any:
        leaves = jax.core.eval_jaxpr(self.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.outputs, leaves)

    def lowered_text(self) -> str:
        """What it computes, in a form that means the same in another process."""
        variables = (*self.jaxpr.constvars, *self.jaxpr.invars)
        shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in variables]  # type: ignore[attr-defined]
        count = len(self.jaxpr.constvars)
        flat = jax.jit(lambda *all: self(all[:count], *all[count:]), keep_unused=True)
        text = flat.lower(*shapes).as_text()
        if "custom_call" in text:
            # Callbacks and libraries are code of this process, which a stored program lacks.
            raise pickle.PicklingError("the function calls out of its program")
        return f"{self.outputs}{text}"


class Staged(Option):
    """A function as it is now. The arrays that it closes over are traced, and the rest static."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        # A new function each time, or JAX would answer from its cache.
        closed, shapes = jax.make_jaxpr(lambda *xs: function(*xs), return_shape=True)(*examples)
        self.program = TracedFunction(
            _of_jaxpr(closed.jaxpr), jax.tree.structure(shapes), closed.jaxpr
        )
        self.constants = tuple(
            c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts
        )

    def __call__(self, *arguments: Any) -> Any:
        return self.program(self.constants, *arguments)


@dataclasses.dataclass(frozen=True)
class ScalarFunction:
    """A user's function of `arity` numbers, to be staged once the precision is known."""

    function: Callable[..., Any]
    arity: int

    def stage(self, counts: object = None) -> Staged:
        number = jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))
        return Staged(self.function, *[number] * self.arity)
