"""Reading values that were reported as below, or above, a limit."""

import functools
import math
import re

import jax
import numpy as np

from jaxcp._base.types import Data, Values
from jaxcp._inputs.containers import read

_REPORT = re.compile(r"\s*(?:([<≤>≥])=?)?\s*(.*?)\s*", re.DOTALL)
_MISSING = ("", "na", "n/a", "nan", "null", "none")


def _number(name: str, text: str, *, as_limit: bool) -> float:
    """A censored value is read as its limit, or else as the infinity on its side."""
    sign, digits = _REPORT.fullmatch(text).groups()  # type: ignore[union-attr]
    if not sign and digits.lower() in _MISSING:
        return math.nan
    try:
        number = float(digits)
    except ValueError:
        raise ValueError(
            f'{name} holds {text!r}, which is neither a number nor a limit such as "<0.05"; write '
            "a non-detect with its limit, a decimal with a point, and a missed sample as NaN."
        ) from None
    is_below = sign in ("<", "≤")
    if sign and not (math.isfinite(number) and (number > 0 or not is_below)):
        raise ValueError(
            f"{name} holds {text!r}, and half of that limit is not below it; recensor before any "
            "transformation such as a logarithm."
        )
    return number if as_limit or not sign else -math.inf if is_below else math.inf


def recensor(x: Data, *, axis: int | None = None) -> Values:
    """Numbers from reports such as "<0.05", with all that lies below one limit tied.

    A laboratory's limit falls over the years, so putting the limit, or half of it, in place of
    each non-detect makes a trend. Here every value below a series' highest limit, detected or not,
    becomes half of that limit. Tests by ranks are then valid, though a slope is only rough. In
    the same way, every value above the lowest limit such as ">2400" becomes that limit.

    Parameters
    ----------
    x : array_like
        One series or a batch, in any container, whose values may be text. Empty text is missing.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

    Returns
    -------
    array_like
        Floats, in the container that x came in.

    References
    ----------
    Helsel, Hirsch, Ryberg, Archfield and Gilroy (2020), Statistical Methods in Water Resources.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.recensor(["<1", "2.5", "0.4", "<0.2", 1])
    array([0.5, 2.5, 0.5, 0.5, 1. ])
    """
    series = read("x", x, axis, functools.partial(_number, as_limit=True))
    if isinstance(series.values, jax.Array):
        return x
    sides = read("x", x, axis, functools.partial(_number, as_limit=False)).stored.astype(float)
    values = series.stored.astype(float)

    def tie(values: np.ndarray, sides: np.ndarray) -> np.ndarray:
        below, above = ((sides == side) & np.isfinite(values) for side in (-np.inf, np.inf))
        lower = values.max(axis=-1, where=below, initial=-np.inf, keepdims=True)
        upper = values.min(axis=-1, where=above, initial=np.inf, keepdims=True)
        if (lower > upper).any():
            raise ValueError("x has a lower limit above an upper one, so no two values compare.")
        tied = np.where(below | (values < lower), lower / 2, np.minimum(values, upper))
        return np.where(np.isfinite(values), tied, values)

    if series.lengths is None:
        return series.restore(tie(values, sides))
    stops = series.lengths.cumsum()[:-1]
    return series.restore(list(map(tie, np.split(values, stops), np.split(sides, stops))))
