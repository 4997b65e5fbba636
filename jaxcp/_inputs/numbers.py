"""From arrays of any dtype to real numbers, without losing digits in silence."""

import decimal
import numbers
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.types import Values

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ]*,\d+\s*")
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*")
_OTHER_MINUS = re.compile(r"\s*[−–—‐‑][\d.]")
_CENSORED = re.compile(r"\s*[<≤>≥]")
EXACT_INTEGERS = 2**53
# Turns text into a number, given the name of what holds it. Without one, text is an error.
Parser = Callable[[str, str], float] | None


class NotNumbersError(TypeError):
    example: object


def _is_numeral(item: Any) -> bool:
    """Whether this is text that reads as a number."""
    if not isinstance(item, str | bytes):
        return False
    try:
        float(item)
    except ValueError:
        return False
    return True


def _at_fault(items: list[object]) -> object:
    """One bad cell makes text of a whole column. Of the bad ones, some show the cure."""
    bad = [item for item in items if not _is_numeral(item)] or items
    texts = [item for item in bad if isinstance(item, str)]
    telling = (
        text
        for text in texts
        if _CENSORED.match(text)
        or (_DECIMAL_COMMA.fullmatch(text) and not _THOUSANDS.fullmatch(text))
    )
    return next(telling, bad[0])


def not_numbers(name: str, example: object, *, indexed: bool = True) -> NotNumbersError:
    example = example.item() if isinstance(example, np.str_ | np.bytes_) else example
    is_dated = hasattr(example, "isoformat") or is_instance(example, "pandas", "Period")
    if isinstance(example, complex | np.complexfloating):
        kind, fix = "complex numbers", "pass the real part or the modulus"
    elif isinstance(example, str) and _CENSORED.match(example):
        kind, fix = "values beyond a detection limit", "read them with jaxcp.recensor"
    elif isinstance(example, str) and _OTHER_MINUS.match(example):
        kind, fix = "text with a typeset minus", f'replace {example.strip()[0]!r} by "-"'
    elif isinstance(example, str) and _THOUSANDS.fullmatch(example):
        kind = "text with commas"
        fix = 'read the file with thousands="," if they mark thousands, or else with decimal=","'
    elif isinstance(example, str) and _DECIMAL_COMMA.fullmatch(example):
        kind, fix = "text with decimal commas", 'read the file with decimal=","'
    elif isinstance(example, str | bytes):
        dates = "make it the index" if indexed else "parse it as dates"
        names = ".groupby()" if indexed else ".group_by()"
        cells = "correct such cells, with NaN for a gap and '<limit' for a non-detect"
        cells = "" if _is_numeral(example) else f"{cells}, and "
        kind = "text"
        fix = (
            f"{dates} if it holds dates, use {names} if it names series, or {cells}read its "
            "numbers with jaxcp.recensor, which allows for detection limits"
        )
    elif isinstance(example, np.datetime64 | np.timedelta64) or is_dated:
        kind = "dates or durations"
        fix = "make it the index, or convert it to numbers" if indexed else "convert it to numbers"
    else:
        kind, fix = f"{type(example).__name__} objects", "pass a list or an array of numbers"
    error = NotNumbersError(f"{name} holds {kind} such as {example!r}, not real numbers; {fix}.")
    error.example = example
    return error


def _is_gap(item: object) -> bool:
    return item is None or item is np.ma.masked or is_instance(item, "pandas.api.typing", "NAType")


def _from_objects(name: str, objects: np.ndarray, parse: Parser) -> np.ndarray:
    items = [np.nan if _is_gap(item) else item for item in objects.flat]
    if parse:
        items = [parse(name, str(item)) if isinstance(item, str) else item for item in items]
    real = numbers.Real | decimal.Decimal | np.bool_
    others = [x for x in items if not isinstance(x, real) or isinstance(x, np.timedelta64)]
    if others:
        raise not_numbers(name, _at_fault(others))
    if any(isinstance(x, numbers.Integral) and int(float(x)) != x for x in items):
        raise _too_large(name)
    return np.array(items, float).reshape(objects.shape)


def _too_large(name: str) -> ValueError:
    return ValueError(
        f"{name} holds integers beyond 2**53, which lose digits as floats; subtract a baseline "
        "first, or convert them to floats yourself."
    )


def real_array(name: str, data: Any, parse: Parser = None) -> Values:
    """`data` as a NumPy or JAX array of a real dtype, with NaN for whatever is missing."""
    if isinstance(data, jax.Array):
        if not any(jnp.issubdtype(data.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
            kind = "complex numbers" if jnp.iscomplexobj(data) else "values"
            raise TypeError(f"{name} holds {kind} of type {data.dtype}; pass real numbers.")
        return data
    # Converting these to an array directly would drop their masks.
    if is_instance(data, "dask.array", "Array"):
        data = data.compute()
    elif is_instance(data, "netCDF4", "Variable"):
        data = data[...]
    elif is_instance(data, "xarray", "DataArray"):
        data = data.data if data.chunks is not None else data.values
        return real_array(name, data, parse)
    elif isinstance(data, list | tuple) and data and not np.isscalar(data[0]):
        if all(np.ndim(item) for item in data):
            data = [real_array(name, item, parse) for item in data]
    elif hasattr(data, "__array__"):
        data = np.asanyarray(data)
    if np.ma.isMaskedArray(data):
        return np.where(np.ma.getmaskarray(data), np.nan, real_array(name, data.filled(0), parse))
    array = np.asarray(data)
    if array.dtype.kind in "OUTS":
        return _from_objects(name, array.astype(object), parse)
    if array.size and array.dtype.kind not in "biuf" and array.dtype != jnp.bfloat16:
        raise not_numbers(name, array.flat[0])
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        large = array[(array > EXACT_INTEGERS) | (array < -EXACT_INTEGERS)]
        if any(int(float(value)) != int(value) for value in large):
            raise _too_large(name)
    return array


def _is_single(array: Values) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize <= 4


def rounding_of(arrays: list[Values]) -> float:
    """The relative error of values stored in these arrays, taking half precision as single."""
    return float(np.finfo(np.float32 if any(map(_is_single, arrays)) else np.float64).eps)


def result_dtype(arrays: list[Values]) -> np.dtype:
    """The float type of the results for these JAX arrays: theirs, and at least float32."""
    narrow = arrays and all(map(_is_single, arrays))
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(float))
