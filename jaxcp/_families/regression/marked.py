"""Functionals of the marked residual process T(k, z) = Σ_{i<=k} r_i 1{x_i <= z} / √n.

The process is never held whole: a scan over time carries its current values, with a row for
each column of residuals and a column for each mark z. One covariate's marks have an order, so its
suprema scan over those instead, in fewer operations.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series

# Time steps that are fused into one sweep over the carried values, and into one matrix product.
_FUSED_STEPS, _PRODUCT_STEPS = 8, 128

# Takes what it has carried so far, a few consecutive k, and T(k, ·) for each.
_Visitor = Callable[[Array, Array, list[Array]], tuple[Array, Any]]


class MarkedProcess(NamedTuple):
    x: Series
    residuals: Array
    marked: bool
    centered: bool

    @property
    def marks(self) -> Array:
        """The observed covariates and infinity, or infinity alone, with a row a covariate."""
        infinity = jnp.full((self.x.values.shape[1], 1), jnp.inf)
        observed = jnp.where(self.x.observed, self.x.values.T, jnp.inf)
        return jnp.concatenate([observed, infinity], axis=1) if self.marked else infinity

    @property
    def has_ordered_marks(self) -> bool:
        return self.marked and self.x.values.shape[1] == 1


def _in_blocks(values: Array, steps: int) -> Array:
    padded = jnp.pad(values, ((0, -len(values) % steps), (0, 0)))
    return padded.reshape(-1, steps, values.shape[1])


def _below(point: Array, marks: Array) -> Array:
    return functools.reduce(jnp.logical_and, map(jnp.less_equal, point, marks))


def _fold(process: MarkedProcess, visit: _Visitor) -> tuple[Array, Any]:
    """What `visit` carries to the end, and what it emits on the way."""
    n, marks = process.x.length.astype(float), process.marks
    points, residuals = process.x.values, process.residuals / jnp.sqrt(n)
    zeros = jnp.zeros((residuals.shape[1], marks.shape[1]))

    def add(sums: Array, block: list[Array]) -> tuple[Array, None]:
        return sums + block[1] @ _below(block[0][..., None], marks).astype(float), None

    blocks = [_in_blocks(each, _PRODUCT_STEPS).mT for each in (points, residuals)]
    total = lax.scan(add, zeros, blocks)[0]

    # As the two parts of one complex array, the sums and the carry are updated in a single sweep.
    def advance(state: Array, step: tuple[Array, ...]) -> tuple[Array, Any]:
        sums, (k, *rows), paths = state.real, step, []
        for point, residual, share in zip(*rows, strict=True):
            sums += jnp.where(_below(point, marks), residual[:, None], 0)
            paths.append(sums - share * total if process.centered else sums)
        carried, emitted = visit(state.imag, k, paths)
        return lax.complex(sums, carried), emitted

    points, residuals = (_in_blocks(each, _FUSED_STEPS) for each in (points, residuals))
    times = jnp.arange(1, len(points) * _FUSED_STEPS + 1).reshape(-1, _FUSED_STEPS)
    steps = (times, points, residuals, jnp.minimum(times / n, 1))
    state, emitted = lax.scan(advance, lax.complex(zeros, zeros), steps)
    return state.imag, emitted


def _larger(top: Array, value: Array) -> Array:
    # Unlike `maximum`, this does not look for NaN, and is one instruction.
    return jnp.where(top > value, top, value)


def _largest_over_ordered_marks(process: MarkedProcess) -> Array:
    """sup_z |T(k, z)| for one covariate, where each step in z adds one residual's whole path."""
    x, n = process.x, process.x.length.astype(float)
    times = jnp.argsort(x.values[:, 0])
    ordered = x.values[times]
    k = jnp.arange(1.0, len(times) + 1)[:, None]
    shares = jnp.minimum(k / n, 1) * process.centered

    def advance(state: Array, steps: list[list[Array]]) -> tuple[Array, None]:
        path, top = state.real, state.imag
        for time, residual, veto in steps:
            path += ((time < k) - shares) * residual
            top = _larger(top, path**2 - veto)
        return lax.complex(path, top), None

    # Only the last of tied values ends a mark. A square less a veto is one instruction.
    vetoes = jnp.where(ordered < jnp.roll(ordered, -1), 0, jnp.inf).at[-1].set(0)
    rows = (times[:, None], process.residuals[times] / jnp.sqrt(n), vetoes)
    blocks = [_in_blocks(each.astype(float), _FUSED_STEPS) for each in rows]
    steps = [[block[:, step] for block in blocks] for step in range(_FUSED_STEPS)]
    zeros = jnp.zeros_like(process.residuals)
    squares = lax.scan(advance, lax.complex(zeros, zeros), steps)[0].imag
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def largest_over_marks(process: MarkedProcess) -> Array:
    """sup_z |T(k, z)|, with a row for each k = 1, 2, ..."""
    if process.has_ordered_marks:
        return _largest_over_ordered_marks(process)
    return over_marks(process, lambda path: jnp.abs(path).max(axis=1))


def supremum(process: MarkedProcess) -> Array:
    """sup |T(k, z)| over all k and z."""
    if process.has_ordered_marks:
        return _largest_over_ordered_marks(process).max(axis=0)

    def visit(top: Array, _: Array, paths: list[Array]) -> tuple[Array, None]:
        return functools.reduce(_larger, map(jnp.abs, paths), top), None

    # Reducing the marks once, at the end, is far quicker than at every time.
    return _fold(process, visit)[0].max(axis=1)


def mean_square_over_time(process: MarkedProcess) -> Array:
    """Σ_{k<n} T(k, z)² / n for each mark."""

    def visit(total: Array, times: Array, paths: list[Array]) -> tuple[Array, None]:
        for k, path in zip(times, paths, strict=True):
            total += jnp.where(k < process.x.length, path**2, 0)
        return total, None

    return _fold(process, visit)[0] / process.x.length


def over_marks(process: MarkedProcess, summary: Callable[[Array], Array]) -> Array:
    """`summary` of T(k, ·), which reduces the marks' axis, with a row for each k = 1, 2, ..."""
    _, rows = _fold(process, lambda carried, _, paths: (carried, jnp.stack([*map(summary, paths)])))
    return rows.reshape(-1, rows.shape[2])[: len(process.x.values)]
