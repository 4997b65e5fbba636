"""The local linear fit and the marks of a long record, on grids whose size does not grow with n.

Each cell of a grid keeps the moments of its observations, and takes the kernel's weight at their
mean. The fit in a cell is the weighted least-squares plane of all observations. So planes are
reproduced however wide a cell is, and cells that hold one value of x each give the exact fit.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import Series, precision, take
from jaxcp._families.regression.marked import Rows, time_blocks
from jaxcp._families.regression.smoothing import covariate_spread
from jaxcp._noise.projection import sweep
from jaxcp._ranks.ordering import count_below, sort

# Cells, and marks, along each axis for one and two covariates: about 500 in all. With more
# covariates a cell would be wider than the bandwidth, and the fit worse than the exact one.
GRID_SIZES = {1: 512, 2: 22}
# Standardised values are clipped here, so that float32 can hold sums of their products.
FARTHEST = 1e12


def _places(x: Series, among: Array, levels: np.ndarray) -> tuple[Array, Array]:
    """How many quantiles of the chosen rows lie below each value, and those, a column each."""
    ranks = jnp.ceil(levels * among.sum()).astype(int) - 1
    edges = jax.vmap(lambda column: take(sort(column, among), ranks), 1, 1)(x.values)
    return jax.vmap(count_below, 1, 1)(edges, x.values), edges


def grid_marks(x: Series, in_support: Array) -> tuple[Series, Array]:
    """The covariates' places on a grid of evenly spaced quantiles, and the grid's corners."""
    size = GRID_SIZES[d := x.values.shape[1]]
    places = _places(x, in_support, np.arange(1, size) / size)[0]
    return x._replace(values=places), jnp.indices((size,) * d, places.dtype).reshape(d, -1).T


def _inverse(covariance: Array) -> Array:
    """Without the directions in which the neighbours do not vary."""
    return -sweep(covariance, 100 * precision().eps * (jnp.diagonal(covariance) + 1))[0]


class Cells(NamedTuple):
    unit: Array  # Of each covariate, in what follows.
    cell: Array  # Of each observation. The padding's is past the last.
    offsets: Array  # Of each observation from its cell's mean.
    counts: Array
    means: Array
    squares: Array  # Each cell's sums of the products of offsets.

    def fit(self, bandwidth: Array, columns_at: Rows, leave_out: bool = False) -> Rows:
        """The fit of each column, in the columns' precision."""
        gaps = self.means.T[:, None] - self.means.T[..., None]
        kernel = jnp.exp(-sum(map(jnp.square, gaps * (self.unit / bandwidth)[:, None, None])) / 2)
        mass = jnp.maximum(kernel @ self.counts, 1)
        kernel /= mass[:, None]
        centres = (kernel * gaps) @ self.counts
        gaps -= centres[..., None]
        between = ((kernel * gaps * gaps[:, None]) @ self.counts).T
        inverses = jax.vmap(_inverse)(between + jnp.tensordot(kernel, self.squares, 1))
        away = self.offsets - take(centres.T, self.cell)
        directions = (take(inverses, self.cell) * away[:, None]).sum(axis=2)

        def add(sums: Array, times: Array) -> tuple[Array, None]:
            design = jnp.insert(take(self.offsets, times), 0, 1, axis=1).astype(sums.dtype)
            cell = jnp.where(times < len(self.cell), take(self.cell, times), len(sums))
            return sums.at[cell].add(design[..., None] * columns_at(times)[:, None]), None

        like = jax.eval_shape(columns_at, (blocks := time_blocks(len(self.cell)))[0])
        zeros = jnp.zeros((len(kernel), 1 + len(gaps), like.shape[1]), like.dtype)
        sums = lax.scan(add, zeros, blocks)[0]
        levels, *within = jnp.tensordot(kernel.astype(like.dtype), sums, 1).swapaxes(0, 1)
        covariances = jnp.stack(within) + (kernel * gaps).astype(like.dtype) @ sums[:, 0]

        def fitted_at(times: Array) -> Array:
            cell, factors = take(self.cell, times), take(directions, times).astype(like.dtype)
            terms = (factors[:, j, None] * take(each, cell) for j, each in enumerate(covariances))
            return sum(terms, take(levels, cell))

        if not leave_out:
            return fitted_at
        own = 1 / take(mass, self.cell)[:, None]
        leverage = own * (1 + (directions * away).sum(axis=1, keepdims=True))
        # Without a point that carries most of its own fit, the plane would be a wild extrapolation.
        # The neighbours' mean predicts it instead.
        times, is_plane = jnp.arange(len(own)), leverage < 1 / 2
        fitted = jnp.where(is_plane, fitted_at(times), take(levels, self.cell))
        share = jnp.where(is_plane, leverage, own)
        others = jnp.maximum(1 - share, jnp.sqrt(precision().eps))
        return functools.partial(take, (fitted - share * columns_at(times)) / others)

    def smooth(self, bandwidth: Array, columns: Array, *, leave_out: bool = False) -> Array:
        columns_at = functools.partial(take, columns)
        return self.fit(bandwidth, columns_at, leave_out)(jnp.arange(len(columns)))


def bin_covariates(x: Series) -> Cells:
    size, unit = GRID_SIZES[d := x.values.shape[1]], covariate_spread(x)
    # Chebyshev's levels crowd into the tails, where even ones would make the widest cells.
    places, edges = _places(x, x.observed, np.sin(np.pi / 2 * np.arange(1, size) / size) ** 2)
    cell = jnp.where(x.observed, (places * size ** np.arange(d)).sum(axis=1), cells := size**d)
    offsets = jnp.clip((x.values - edges[size // 2]) / unit, -FARTHEST, FARTHEST)
    counts, means = jax.ops.segment_sum(jnp.ones(len(cell)), cell, cells), jnp.zeros((cells, d))
    for _ in range(2):  # The second pass removes the rounding error of the first.
        step = jax.ops.segment_sum(offsets, cell, cells) / jnp.maximum(counts, 1)[:, None]
        means, offsets = means + step, offsets - take(step, cell)
    squares = jax.ops.segment_sum(offsets[:, None] * offsets[..., None], cell, cells)
    return Cells(unit, cell, offsets, counts, means, squares)
