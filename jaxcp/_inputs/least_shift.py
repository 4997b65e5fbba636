"""The `min_shift` option: a size in the data's unit, or a percentage of the level."""

import math
import numbers

import numpy as np

from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Values

_FORMS = 'a number in the unit of the data, or a percentage such as "2%"'


def check_min_shift(value: Values) -> tuple[float, bool]:
    """The size, as a fraction if it is a percentage, and whether it is relative to the level."""
    if is_traced(value):
        raise TypeError(f"min_shift cannot be traced; pass {_FORMS}.")
    if isinstance(value, str):
        number, sign, rest = value.partition("%")
        try:
            size = float(number if sign and not rest.strip() else "") / 100
        except ValueError:
            raise ValueError(f"min_shift={value!r} is not understood; pass {_FORMS}.") from None
    else:
        is_array = getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iuf"
        if isinstance(value, bool) or not (is_array or isinstance(value, numbers.Real)):
            raise TypeError(f"min_shift={value!r} must be {_FORMS}.")
        size = float(value)
    if not 0 <= size < math.inf:
        raise ValueError(
            f"min_shift={value!r} is out of range; it applies to rises and falls alike, so use a "
            "finite size of 0 or more."
        )
    return size, isinstance(value, str)
