"""Tests and intervals for Poisson counts, by square roots (Freeman and Tukey 1950, Molenaar 1970).

They follow the exact ones down to a count of zero. Each function takes NumPy's arrays or JAX's.
"""

from typing import NamedTuple

import numpy as np

from jaxcp._base.types import Values


def _reach(count: Values, z: Values) -> tuple[Values, Values]:
    """How far below and above a count its mean may lie."""
    root = count**0.5 - z / 2
    return count - (root > 0) * root**2, ((count + 1) ** 0.5 + z / 2) ** 2 - count


class TwoCounts(NamedTuple):
    """A count, and a reference that had 1 / `ratio` times as much exposure."""

    count: Values
    reference: Values
    ratio: Values

    @property
    def _tails(self) -> tuple[tuple[Values, Values], ...]:
        """Each tail of the binomial law has the count itself in it."""
        return (self.count, self.reference + 1), (self.count + 1, self.reference)

    def deviates(self) -> tuple[Values, Values]:
        """The normal deviates of the tests for a higher rate and for a lower one."""
        higher, lower = (
            2 * (a**0.5 - (self.ratio * b) ** 0.5) / (1 + self.ratio) ** 0.5 for a, b in self._tails
        )
        return higher, lower

    def rate_ratios(self, z: Values) -> tuple[Values, Values]:
        """Those that the two tests accept. A deviate is 2 √(a + b) times the sine of an angle."""
        xp = z.__array_namespace__()
        turn = xp.arcsin(xp.minimum(z / 2 / (self.count + self.reference + 1) ** 0.5, 1))
        low, high = (xp.arctan2(a**0.5, b**0.5) for a, b in self._tails)
        highest = xp.where(high + turn < np.pi / 2, xp.tan(high + turn) ** 2, np.inf)
        return xp.tan(xp.maximum(low - turn, 0)) ** 2 / self.ratio, highest / self.ratio

    def margins(self, z: Values) -> tuple[Values, Values]:
        """Below and above count - ratio · reference, from those of each (Zou and Donner 2008)."""
        (down, up), (less, more) = _reach(self.count, z), _reach(self.reference, z)
        hypot = z.__array_namespace__().hypot
        return hypot(down, self.ratio * more), hypot(up, self.ratio * less)


def likely_counts(mean: Values, z: Values) -> tuple[Values, Values]:
    """The range of a count: √(count + 3/8) has about the mean √(mean + 1/8), and variance 1/4."""
    low, high = ((mean + 1 / 8) ** 0.5 + side * z / 2 for side in (-1, 1))
    return (low > (3 / 8) ** 0.5) * (low**2 - 3 / 8), high**2 - 3 / 8
