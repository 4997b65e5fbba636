"""Checks of options' values, with errors that name the fix."""

import numbers
from collections.abc import Collection
from typing import Any, Literal

import jax
import numpy as np

from jaxcp._base.tracing import is_key, is_traced

# Twice this still fits a 32-bit integer.
_LARGEST_COUNT = 10**9
_LARGEST_RESULT_GIB = 64


def check_choice(
    name: str, value: object, choices: Collection[object], *, or_else: str = ""
) -> None:
    if not (isinstance(value, str | numbers.Integral) and value in choices):
        listed = ", ".join([*map(repr, choices), *([or_else] if or_else else [])])
        raise ValueError(f"{name}={value!r} is not known; use one of {listed}.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} must be True or False.")
    return bool(value)


def check_integer(name: str, value: object, minimum: int, maximum: int = _LARGEST_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        fix = "a Python integer, static under jit" if is_traced(value) else "an integer"
        raise TypeError(f"{name}={value!r} must be {fix}.")
    if int(value) < minimum:
        raise ValueError(f"{name}={value} is too small; use {name} >= {minimum}.")
    if int(value) > maximum:
        raise ValueError(f"{name}={value:,} is past its limit; use {name} <= {maximum:,}.")
    return int(value)


def check_result_size(size: int, fix: str) -> None:
    """Refuse a result of this many bytes before any of it is allocated."""
    if size > _LARGEST_RESULT_GIB * 2**30:
        raise ValueError(
            f"The result would take {size / 2**30:,.0f} GiB, and the limit is "
            f"{_LARGEST_RESULT_GIB}; {fix}."
        )


def check_number(
    name: str, value: object, low: float = 0.0, high: float = np.inf, *, closed: bool = False
) -> Any:
    """One real number between two bounds, as a float. A traced one passes as it is."""
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} must be one real number.")
    if is_traced(value):
        return value
    number = float(array)
    if not (low <= number <= high if closed else low < number < high):
        interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ValueError(f"{name}={number:g} is out of range; use a number in {interval}.")
    return number


def check_level(name: str, value: object) -> float:
    """A probability whose quantile is looked up on the host."""
    if is_traced(value):
        raise TypeError(f"{name} cannot be traced; pass a Python number.")
    return check_number(name, value, 0, 1)


def check_key(key: Any) -> jax.Array | None:
    """One typed random key, from either of JAX's forms. None stays None."""
    if getattr(key, "dtype", None) == np.uint32 and key.ndim == 1:
        return jax.random.wrap_key_data(key)
    if key is not None and not (is_key(key) and key.ndim == 0):
        raise TypeError(f"key={key!r} is not one random key; pass jax.random.key(seed).")
    return key


NanPolicy = Literal["propagate", "omit", "raise"]


def check_nan_policy(nan_policy: str) -> str:
    check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    return nan_policy


Alternative = Literal["two-sided", "less", "greater"]


def sign_of(alternative: str) -> int:
    """The sign of the changes that count, or 0 for both."""
    signs = {"two-sided": 0, "greater": 1, "less": -1}
    check_choice("alternative", alternative, tuple(signs))
    return signs[alternative]
