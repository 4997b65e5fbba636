"""Options as pytrees."""

import copy
import numbers
from typing import Any, Self

import jax
import numpy as np

_STATIC = (str, int, numbers.Integral)


def _is_data(value: object) -> bool:
    if isinstance(value, Option):
        return True
    if isinstance(value, tuple):
        return any(map(_is_data, value))
    return not (value is None or callable(value) or isinstance(value, _STATIC))


def as_data(value: Any) -> Any:
    """A whole number as an array, which is traced; anything else as it is."""
    return np.array(value, np.int64) if isinstance(value, numbers.Integral) else value


class Option:
    """Floats and arrays are traced, so that new values do not recompile; the rest is static."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _with_traced(self, name: str) -> Self:
        """With a whole number as data, so that its values share one program."""
        option = copy.copy(self)
        vars(option)[name] = as_data(vars(self)[name])
        return option

    def _flatten(self) -> tuple[list[object], object]:
        traced = {name: value for name, value in vars(self).items() if _is_data(value)}
        static = tuple(item for item in vars(self).items() if item[0] not in traced)
        return list(traced.values()), (tuple(traced), static)

    @classmethod
    def _unflatten(cls, structure: Any, leaves: list[object]) -> Self:
        # JAX rebuilds pytrees around placeholders, so the constructor's checks must not run.
        option = object.__new__(cls)
        vars(option).update(zip(structure[0], leaves, strict=True))
        vars(option).update(structure[1])
        return option
