"""Options as pytrees."""

import numbers
from typing import Any

import jax

_STATIC = (str, int, numbers.Integral)


def _is_data(value: Any) -> bool:
    if isinstance(value, Option):
        return True
    if isinstance(value, tuple):
        return any(map(_is_data, value))
    return not (value is None or callable(value) or isinstance(value, _STATIC))


class Option:
    """Floats and arrays are traced, so that new values do not recompile; the rest is static."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Any]:
        traced = {name: value for name, value in vars(self).items() if _is_data(value)}
        static = tuple(item for item in vars(self).items() if item[0] not in traced)
        return list(traced.values()), (tuple(traced), static)

    @classmethod
    def _unflatten(cls, structure: Any, leaves: Any) -> Any:
        # JAX rebuilds pytrees around placeholders, so the constructor's checks must not run.
        option = object.__new__(cls)
        vars(option).update(zip(structure[0], leaves, strict=True))
        vars(option).update(structure[1])
        return option
