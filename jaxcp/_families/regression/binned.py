"""The local linear fit and the marks of a long record, on grids whose size does not grow with n.

Each cell of a grid keeps the moments of its observations, and takes the kernel's weight at their
mean. The fit in a cell is the weighted least-squares plane of all observations. So planes are
reproduced however wide a cell is, and a cell that holds one value of x has the exact fit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import Series, precision, take
from jaxcp._base.types import PyTree
from jaxcp._families.regression.smoothing import covariate_spread
from jaxcp._ranks.ordering import count_below, sort

# Cells, and marks, along each axis for 1, 2 and 3 covariates: about 500 in all. With more
# covariates a cell would be far wider than the bandwidth.
GRID_SIZES = {1: 512, 2: 22, 3: 8}
# Standardised values are clipped here, so that float32 can hold sums of their products.
_FARTHEST = 1e12


def _order_statistics(values: Array, among: Array, levels: np.ndarray) -> Array:
    """Of each column of the chosen rows, with a row for each column."""
    places = jnp.ceil(levels * among.sum()).astype(int) - 1
    return jax.vmap(lambda column: take(sort(column, among), places), 1)(values)


def grid_marks(x: Series, in_support: Array) -> tuple[Series, Array]:
    """The covariates' places on a grid of evenly spaced quantiles, and the grid's corners."""
    size = GRID_SIZES[d := x.values.shape[1]]
    axes = _order_statistics(x.values, in_support, np.arange(1, size + 1) / size)
    places = jax.vmap(count_below, (0, 1), 1)(axes, x.values)
    return x._replace(values=places), jnp.indices((size,) * d, places.dtype).reshape(d, -1).T


def _inverse(covariance: Array) -> Array:
    """By the sweep operator, without the directions in which the neighbours do not vary."""
    swept = covariance
    for j, axis in enumerate(np.eye(len(covariance))):
        varies = swept[j, j] > 100 * precision().eps * (covariance[j, j] + 1)
        column, others = swept[j] * (1 - axis) - axis, np.outer(1 - axis, 1 - axis)
        swept = swept * others - jnp.outer(column, column) / jnp.where(varies, swept[j, j], jnp.inf)
    return -swept


class Cells(NamedTuple):
    """Binned covariates, in `unit`."""

    unit: Array
    cell: Array  # Of each observation. The padding's is past the last.
    offsets: Array  # Of each observation from its cell's mean.
    counts: Array
    means: Array
    squares: Array  # Each cell's sums of the products of offsets.

    def smooth(self, bandwidth: Array, responses: PyTree, *, leave_out: bool = False) -> PyTree:
        """As `smoothing.smooth`."""
        return jax.tree.map(lambda columns: self._fit(bandwidth, columns, leave_out), responses)

    def _fit(self, bandwidth: Array, columns: Array, leave_out: bool) -> Array:
        bandwidth, cells, dtype = bandwidth / self.unit, len(self.counts), columns.dtype
        gaps = [mean - mean[:, None] for mean in self.means.T]
        kernel = jnp.exp(-sum((gap / h) ** 2 for gap, h in zip(gaps, bandwidth, strict=True)) / 2)
        mass = jnp.maximum(kernel @ self.counts, 1)
        kernel /= mass[:, None]
        centres = jnp.stack([(kernel * gap) @ self.counts for gap in gaps])
        gaps = [gap - centre[:, None] for gap, centre in zip(gaps, centres, strict=True)]
        between = jnp.array([[(kernel * u * v) @ self.counts for u in gaps] for v in gaps]).T
        inverses = jax.vmap(_inverse)(between + jnp.tensordot(kernel, self.squares, 1))
        away = self.offsets - take(centres.T, self.cell)
        directions = (take(inverses, self.cell) * away[:, None]).sum(axis=2)

        columns = jnp.clip(columns, -_FARTHEST, _FARTHEST)
        sums = jax.ops.segment_sum(columns, self.cell, cells)
        fitted = take(kernel.astype(dtype) @ sums, self.cell)
        for gap, offset, direction in zip(gaps, self.offsets.T, directions.T, strict=True):
            within = jax.ops.segment_sum(offset.astype(dtype)[:, None] * columns, self.cell, cells)
            covariances = (kernel * gap).astype(dtype) @ sums + kernel.astype(dtype) @ within
            fitted += direction.astype(dtype)[:, None] * take(covariances, self.cell)
        if leave_out:
            leverage = ((1 + (directions * away).sum(axis=1)) / take(mass, self.cell))[:, None]
            fitted = columns - (columns - fitted) / jnp.maximum(1 - leverage, precision().eps)
        return jnp.where(self.cell[:, None] < cells, fitted, 0)


def bin_covariates(x: Series) -> Cells:
    size = GRID_SIZES[d := x.values.shape[1]]
    # Chebyshev's levels crowd into the tails, where even ones would make the widest cells.
    levels = np.sin(np.pi / 2 * np.arange(1, size) / size) ** 2
    edges, cells = _order_statistics(x.values, x.observed, levels), size**d
    cell = sum(size**j * count_below(edges[j], x.values[:, j]) for j in range(d))
    cell = jnp.where(x.observed, cell, cells)
    unit = covariate_spread(x)
    offsets = jnp.clip((x.values - edges[:, size // 2]) / unit, -_FARTHEST, _FARTHEST)
    counts, means = jax.ops.segment_sum(jnp.ones(len(cell)), cell, cells), jnp.zeros((cells, d))
    # The second pass removes the rounding error of the first.
    for _ in range(2):
        step = jax.ops.segment_sum(offsets, cell, cells) / jnp.maximum(counts, 1)[:, None]
        means, offsets = means + step, offsets - take(step, cell)
    squares = jax.ops.segment_sum(offsets[:, None] * offsets[..., None], cell, cells)
    return Cells(unit, cell, offsets, counts, means, squares)
