"""A statistic's pytree of outputs as one vector of entries, and the way back."""

import collections
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.tracing import is_traced
from jaxcp._base.types import PyTree, Values


class NotNumbersError(TypeError):
    pass


def _with_dicts(tree: PyTree, kind: Callable[..., dict]) -> PyTree:
    """JAX sorts the keys of a dict, and keeps those of an OrderedDict in their order."""

    def convert(node: PyTree) -> PyTree:
        if not isinstance(node, dict):
            return node
        return kind((key, _with_dicts(value, kind)) for key, value in node.items())

    return jax.tree.map(convert, tree, is_leaf=lambda node: isinstance(node, dict))


def _name(path: tuple[Hashable, ...], index: tuple[int, ...] = ()) -> Hashable:
    """A key or an index alone stays as it is, and others are joined, as in "moments[1][0]"."""
    parts = [
        *path,
        *([index[0] if len(index) == 1 else ", ".join(map(str, index))] if index else []),
    ]
    if len(parts) < 2 and len(index) < 2:
        return parts[0] if parts else ""
    has_word = bool(path) and isinstance(path[0], str)
    return str(parts[0]) * has_word + "".join(f"[{part}]" for part in parts[has_word:])


class Layout(NamedTuple):
    """The leaves are in the order in which the statistic wrote them."""

    structure: jax.tree_util.PyTreeDef = jax.tree.structure(0)
    shapes: tuple[tuple[int, ...], ...] = ((),)

    @classmethod
    def flattened(cls, output: PyTree) -> tuple["Layout", jax.Array]:
        leaves, structure = jax.tree.flatten(_with_dicts(output, collections.OrderedDict))
        kinds = (np.ndarray, np.generic, jax.Array, int, float)
        is_real = all(isinstance(each, kinds) and not jnp.iscomplexobj(each) for each in leaves)
        if not (is_real and any(jnp.size(each) for each in leaves)):
            raise NotNumbersError(
                f"The statistic returns {output!r:.200}; return real numbers or arrays, alone or "
                "in a dict or a tuple."
            )
        vector = jnp.concatenate([jnp.ravel(each).astype(float) for each in leaves])
        return cls(structure, tuple(map(jnp.shape, leaves))), vector

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def is_number(self) -> bool:
        return self == Layout()

    def _tree(self, leaves: list[Values]) -> PyTree:
        return _with_dicts(self.structure.unflatten(leaves), dict)

    def unflatten(self, values: Values, axis: int = -1) -> PyTree:
        """From the entries along an axis that is counted from the end."""
        before, after, start, leaves = values.shape[:axis], values.shape[axis:][1:], 0, []
        for shape in self.shapes:
            part = (
                ...,
                slice(start, start := start + math.prod(shape)),
                *[slice(None)] * len(after),
            )
            leaves.append(values[part].reshape(before + shape + after)[()])
        return self._tree(leaves)

    def leaves(self, tree: PyTree) -> dict[tuple[Hashable, ...], Values]:
        """By their paths. A transformation of JAX's may have sorted the tree's keys."""
        structure: Any
        places, structure = jax.tree.flatten_with_path(self._tree(list(range(len(self.shapes)))))
        found = sorted(
            zip(places, structure.flatten_up_to(tree), strict=True), key=lambda x: x[0][1]
        )
        keys = ("key", "name", "idx")
        return {
            tuple(next(getattr(k, n) for n in keys if hasattr(k, n)) for k in path): leaf
            for (path, _), leaf in found
        }

    def arrays(self, tree: PyTree) -> dict[Hashable, Values]:
        """The leaves by name. A bare array has the name ""."""
        return {_name(path): leaf for path, leaf in self.leaves(tree).items()}

    def entries(self, tree: PyTree, ndim: int) -> dict[Hashable, Values]:
        """Each by name, from leaves that start with so many axes of a batch."""
        return {
            _name(path, index): leaf[(*[slice(None)] * ndim, *index)] if index else leaf
            for (path, leaf), shape in zip(self.leaves(tree).items(), self.shapes, strict=True)
            for index in np.ndindex(shape)
        }

    def vector(self, name: str, given: PyTree) -> Values:
        """From one number for all entries, or from the structure with a number or array in each."""
        xp = jnp if is_traced(given) else np
        try:
            is_one = np.isscalar(given) or getattr(given, "shape", None) == ()
            leaves = [given] * len(self.shapes) if is_one else self.leaves(given).values()
            parts = list(zip((xp.asarray(x, float) for x in leaves), self.shapes, strict=True))
            if any(part.shape not in ((), shape) for part, shape in parts):
                raise ValueError("the shapes differ")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name}={given!r:.200} does not fit the statistic, whose outputs have the shapes "
                f"{self._tree(list(self.shapes))}; pass one number, or one for each entry."
            ) from error
        return xp.concatenate([xp.broadcast_to(part, shape).ravel() for part, shape in parts])
