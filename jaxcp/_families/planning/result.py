"""The result of `detectable`."""

from typing import ClassVar

import numpy as np

from jaxcp._base.tracing import is_traced, namespace
from jaxcp._base.types import Values
from jaxcp._noise.model import SHORTEST
from jaxcp._results.result import Result, result_class, static

# A result holds its size at these lengths, between which it is a power of the length.
LENGTHS = 2 ** np.arange(3, 28)
_Z = 1.959964


def at_length(curve: Values, length: Values) -> Values:
    """One series' positive or zero `curve` over `LENGTHS`."""
    xp = namespace(curve, length)
    logs = xp.interp(xp.log2(1.0 * length), np.log2(LENGTHS), xp.log(xp.where(curve > 0, curve, 1)))
    return xp.exp(logs) * xp.sign(curve[0])


def bounds(size: Values, degrees: Values) -> tuple[Values, Values]:
    """The 95% interval of a deviation with these degrees, by Wilson and Hilferty's cube root."""
    xp, spread = namespace(size), 2 / (9 * degrees)
    low, high = (xp.maximum(1 - spread + side * _Z * spread**0.5, 0.1) for side in (1, -1))
    return size / low**1.5, size / high**1.5


@result_class
class Detectable(Result):
    """The result of `detectable`. Each number has the shape of the batch.

    Attributes
    ----------
    size
        The smallest change that would be found: in the unit of x, or for a trend per time step.
    low, high
        A 95% interval for it, which allows for not knowing the noise.
    length
        The number of values that this is for.
    valid, status
        See `Status`. A step or a line without noise is `SEPARATED`, and has a size of zero.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.detectable(jaxcp.datasets.nile())
    >>> bool(result.length_for(result.size / 2) > 3 * result.length)
    True
    """

    size: Values
    low: Values
    high: Values
    length: Values
    _curve: Values  # The size at each of `LENGTHS`, and next its degrees of freedom.
    _degrees: Values
    _change: str = static("step")
    _power: float = static(0.8)
    _alpha: float = static(0.05)

    _columns: ClassVar[tuple[str, ...]] = ("size", "low", "high", "length")

    def length_for(self, size: Values) -> Values:
        """How many values would show a change of this size, up or down; one for each series."""
        xp = namespace(self._curve, size)
        if not is_traced(size) and np.any(np.asarray(size) == 0):
            raise ValueError("size=0 is no change, so no record shows it; pass one that matters.")
        with np.errstate(all="ignore"):
            gaps = xp.log(self._curve / xp.abs(xp.asarray(size, float))[..., None])
            place = xp.clip((gaps > 0).sum(axis=-1, keepdims=True), 1, len(LENGTHS) - 1)
            before, after = (xp.take_along_axis(gaps, place - j, -1)[..., 0] for j in (1, 0))
            found = LENGTHS[0] * 2.0 ** (place[..., 0] - 1 + before / (before - after))
        found = xp.where(self._curve[..., 0] == 0, 0, found)
        return xp.maximum(xp.ceil(found * (1 - 1e-6)), SHORTEST)[()]

    def _title(self) -> str:
        return f"Smallest {self._change} that is found with {100 * self._power:g}% power"

    def _details(self) -> list[tuple[str, str]]:
        size = f"{self.size:.4g}{' a step' * (self._change == 'trend')}"
        return [
            ("size", f"{size} (95%: {self.low:.4g} to {self.high:.4g})"),
            ("test", f"at {100 * self._alpha:g}%, on {self.length:,} values"),
        ]

    def _summary(self) -> list[tuple[str, str]]:
        sizes = self.size[self.valid]
        return [("size", f"median {np.median(sizes):.4g}")] if sizes.size else []
