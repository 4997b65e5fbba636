"""A user's function as a program, so that a cache sees what it computes and not which object it is.

JAX keys its caches on the function object, and so misses a change in what the function closes over.
"""

import dataclasses
import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterator, MutableMapping
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcp._base.options import Option
from jaxcp._base.tracing import is_key, is_traced

# The library's own programs recur in every experiment, and are long.
_Known = MutableMapping[core.Jaxpr, Hashable]
_fingerprints: _Known = weakref.WeakKeyDictionary()


def _of_value(value: Any, known: _Known) -> Hashable:
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        jaxpr = value if isinstance(value, core.Jaxpr) else value.jaxpr
        return _of_jaxpr(jaxpr, known), _of_value(getattr(value, "consts", ()), known)
    if isinstance(value, tuple | list):
        return tuple(_of_value(each, known) for each in value)
    if is_traced(value):
        return object()
    if isinstance(value, float) or (hasattr(value, "__array__") and not isinstance(value, type)):
        array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
        return array.dtype, array.shape, array.tobytes()
    return value if isinstance(value, Hashable) else object()


def _of_jaxpr(jaxpr: core.Jaxpr, known: _Known) -> Hashable:
    if jaxpr in known:
        return known[jaxpr]
    numbers: dict[core.Var, int] = {}

    def of_atom(atom: core.Var | core.Literal) -> Hashable:
        if isinstance(atom, core.Literal):
            return _of_value(atom.val, known), atom.aval
        return numbers.setdefault(atom, len(numbers)), atom.aval

    def of_equation(equation: core.JaxprEqn) -> Hashable:
        # A custom rule is a new function at each trace, and does not change the value.
        has_rules = equation.primitive.name.startswith("custom_")
        parameters = tuple(
            (name, _of_value(value, known))
            for name, value in equation.params.items()
            if not has_rules or isinstance(value, core.Jaxpr | core.ClosedJaxpr)
        )
        atoms = tuple(map(of_atom, [*equation.invars, *equation.outvars]))
        return equation.primitive, parameters, atoms

    known[jaxpr] = found = (
        tuple(map(of_atom, [*jaxpr.constvars, *jaxpr.invars])),
        tuple(map(of_equation, jaxpr.eqns)),
        tuple(map(of_atom, jaxpr.outvars)),
    )
    return found


def _release_constants(closed: core.ClosedJaxpr) -> set[int]:
    """Replace the NumPy constants by plain arrays, in inner programs too. Returns their widths."""
    widths = set()
    for place, value in enumerate(closed.consts):
        if not isinstance(value, jax.Array):
            closed.consts[place] = np.asarray(value)
            widths.add(np.asarray(value).itemsize)
    if closed.jaxpr not in _fingerprints:
        for inner in jax.tree.leaves([each.params for each in closed.jaxpr.eqns]):
            widths |= _release_constants(inner) if isinstance(inner, core.ClosedJaxpr) else set()
    return widths


def _traced(
    function: Callable[..., Any], examples: tuple[Any, ...]
) -> tuple[core.ClosedJaxpr, Any]:
    """JAX 0.10 remembers how it converted a NumPy array for as long as a jitted function holds the
    result, and hands that to a trace in the other precision. So it is made to forget.
    """

    def trace() -> tuple[core.ClosedJaxpr, Any, set[int]]:
        # A new function each time, or JAX would answer from its cache.
        closed, shapes = jax.make_jaxpr(lambda *xs: function(*xs), return_shape=True)(*examples)
        return closed, shapes, _release_constants(closed)

    closed, shapes, widths = trace()
    if widths & {4, 8} - {jax.dtypes.canonicalize_dtype(float).itemsize}:
        try:
            core.check_jaxpr(closed.jaxpr)
        except TypeError:
            jax.clear_caches()
            return trace()[:2]
    return closed, shapes


def _contents(fingerprint: Hashable) -> Iterator[bytes]:
    """The bytes of each array in it."""
    if isinstance(fingerprint, tuple):
        for part in fingerprint:
            yield from _contents(part)
    elif isinstance(fingerprint, bytes):
        yield fingerprint


@dataclasses.dataclass(frozen=True)
class TracedFunction:
    fingerprint: Hashable
    outputs: Any
    jaxpr: core.Jaxpr = dataclasses.field(compare=False)

    def __call__(self, constants: tuple[Any, ...], *arguments: Any) -> Any:
        leaves = jax.core.eval_jaxpr(self.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.outputs, leaves)

    def _lower(self, platform: str | None) -> str:
        variables = (*self.jaxpr.constvars, *self.jaxpr.invars)
        shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in variables]  # type: ignore[attr-defined]
        count = len(self.jaxpr.constvars)
        flat = jax.jit(lambda *all: self(all[:count], *all[count:]), keep_unused=True)
        platforms = None if platform is None else (platform,)
        return flat.trace(*shapes).lower(lowering_platforms=platforms).as_text()

    @functools.cached_property
    def _lowered_text(self) -> str:
        return self._lower(None)

    @property
    def calls_out(self) -> bool:
        """Whether it runs a callback or a library, whose code no program holds."""
        return "custom_call" in self._lowered_text

    def digest(self, platform: str | None = None) -> str:
        """All that it computes on `platform`, or on the default one; the same in any process.

        The lowered text may leave out large arrays, so each is read too, as it is now.
        """
        text = self._lowered_text if platform is None else self._lower(platform)
        digest = hashlib.sha256(f"{self.outputs}{text}".encode())
        for content in _contents(_of_jaxpr(self.jaxpr, {})):
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()


class Staged(Option):
    """A function as it is now. The arrays that it closes over are traced, and the rest static."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        closed, shapes = _traced(function, examples)
        self.program = TracedFunction(
            _of_jaxpr(closed.jaxpr, _fingerprints), jax.tree.structure(shapes), closed.jaxpr
        )
        self.constants = tuple(
            c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts
        )

    def __call__(self, *arguments: Any) -> Any:
        return self.program(self.constants, *arguments)


class Stageable:
    """A setting that holds a user's function, to be traced once the precision is known."""

    def stage(self, counts: Any) -> Option:
        """`counts` says how many values each input has, where all rows agree and that is known."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class ScalarFunction(Stageable):
    """A user's function of `arity` numbers."""

    function: Callable[..., Any]
    arity: int

    def stage(self, counts: object = None) -> Staged:
        number = jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))
        return Staged(self.function, *[number] * self.arity)
