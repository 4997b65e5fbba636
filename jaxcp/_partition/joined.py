"""The cost of one continuous line with bends, as in Hudson (1966) and Muggeo (2003)."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import stored
from jaxcp._base.series import take
from jaxcp._base.types import PyTree, Values
from jaxcp._partition.lines import Line, LineCost
from jaxcp._partition.partitions import Partition


def _solved(diagonal: Array, upper: Array, target: Array) -> Array:
    """Thomas's algorithm for a symmetric tridiagonal system. Stored programs cannot use LAPACK."""

    def eliminate(last: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        (ratio, value), (own, before, after, right) = last, row
        pivot = own - before * ratio
        return ((after / pivot, (right - before * value) / pivot),) * 2

    zero, rows = jnp.zeros_like(target[0]), (diagonal, jnp.roll(upper, 1), upper, target)
    reduced = lax.scan(eliminate, (zero, zero), rows)[1]
    return lax.scan(lambda x, row: (row[1] - row[0] * x,) * 2, zero, reduced, reverse=True)[1]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class JoinedCost(LineCost):
    """The lines meet at each change's first value.

    That couples the parts, so the dynamic programme takes the `squares` of separate lines, and
    gives only a start. Each bend then moves along its `profile`.
    """

    @property
    def parameters(self) -> Values:
        return 1

    @property
    def penalty(self) -> Values:
        """A bend's likelihood is smooth in its date, so about √n of its n places count."""
        return -self.slope_penalty

    def lines_of(self, partition: Partition) -> Line:
        """Least squares for the heights at the bends and ends, whose equations are tridiagonal."""
        fit, ends = self.fits(partition), (partition.bounds, partition.following)
        start, stop = (take(self.times, jnp.minimum(each, ends[0][-1] - 1)) for each in ends)
        exists = ends[0] < ends[1]
        run = jnp.where(exists & (stop > start), stop - start, 1)
        # With heights a and b, a part costs w (level - (1 - u) a - u b)² + m (rise - b + a)².
        u, w, m = (
            (fit.line.centre - start) / run,
            exists * fit.weight,
            jnp.nan_to_num(fit.moment, posinf=0) / run**2,
        )
        level, rise = w * fit.line.level, m * fit.line.slope * run
        upper = w * u * (1 - u) - m
        diagonal = w * (1 - u) ** 2 + m + jnp.roll(w * u**2 + m, 1)
        target = (1 - u) * level - rise + jnp.roll(u * level + rise, 1)
        heights = _solved(jnp.where(diagonal > 0, diagonal, 1), upper, target)
        return Line(*stored(start, heights, (jnp.roll(heights, -1) - heights) / run))

    def profile(self, partition: Partition, nearest: Array) -> Array:
        """Minus the cost of two separate lines, and of closing the gap between them."""
        position = jnp.arange(len(nearest))
        left = self.fit(take(partition.previous, nearest), position)
        right = self.fit(position, take(partition.following, nearest))
        gap = right.line.at(self.times) - left.line.at(self.times)
        closing = gap**2 / (left.leverage(self.times) + right.leverage(self.times))
        return -(left.squares + right.squares + closing)

    def jumps(self, partition: Partition) -> Array:
        return jnp.zeros(len(partition.bounds))
