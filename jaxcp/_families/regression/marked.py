"""Functionals of the marked residual process T(k, z) = Σ_{i<=k} r_i 1{x_i <= z} / √n.

The process is never held whole: a scan over time carries its current values, with a row for
each column of residuals and a column for each mark z. One covariate's marks have an order, so its
suprema scan over those instead, in fewer operations. An accelerator takes blocks of times at once.
A tree over the marks would not help the centred process, in which each step moves every mark.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks, parallel_block
from jaxcp._base.series import Series, take
from jaxcp._base.types import PyTree

# Time steps that are fused into one sweep over the carried values.
_FUSED_STEPS = 8

# The rows of a matrix at given times, for one that may be too long to hold.
Rows = Callable[[Array], Array]


class MarkedProcess(NamedTuple):
    x: Series
    residuals_at: Rows
    marked: bool
    centered: bool
    points: Array | None = None  # Marks other than the observed covariates, a row each.

    @property
    def marks(self) -> Array:
        """The observed covariates and infinity, or infinity alone, with a row a covariate."""
        if self.points is not None:
            return self.points.T
        infinity = jnp.full((self.x.values.shape[1], 1), jnp.inf)
        observed = jnp.where(self.x.observed, self.x.values.T, jnp.inf)
        return jnp.concatenate([observed, infinity], axis=1) if self.marked else infinity

    @property
    def has_ordered_marks(self) -> bool:
        return self.marked and self.x.values.shape[1] == 1 and self.points is None


class _Summary(NamedTuple):
    """What to keep of T(k, ·): a term to sum or maximise over k, and a value for each k."""

    term: Callable[[Array, Array], Array] | None = None
    sums: bool = False
    emit: Callable[[Array], PyTree] = lambda path: None


def _below(point: Array, marks: Array) -> Array:
    return functools.reduce(jnp.logical_and, map(jnp.less_equal, point, marks))


def _larger(top: Array, value: Array) -> Array:
    # Unlike `maximum`, this does not look for NaN, and is one instruction.
    return jnp.where(top > value, top, value)


def time_blocks(size: int) -> Array:
    """The times from zero to at least `size`, with a row for each block."""
    rows = -(-parallel_block(size) // _FUSED_STEPS) * _FUSED_STEPS
    return jnp.arange(size + -size % rows).reshape(-1, rows)


def _fold(
    process: MarkedProcess, summary: _Summary, dtype: DTypeLike = float
) -> tuple[Array, PyTree]:
    """The combined terms, and what is emitted, with a row for each k = 1, 2, ..."""
    n, marks = process.x.length.astype(float), process.marks
    size, combine = len(process.x.values), jnp.add if summary.sums else _larger

    def read(times: Array) -> tuple[Array, Array, Array]:
        residuals = jnp.where(times[:, None] < size, process.residuals_at(times) / jnp.sqrt(n), 0)
        return times + 1, take(process.x.values, times), residuals.astype(dtype)

    def add(sums: Array, times: Array) -> tuple[Array, None]:
        _, points, residuals = read(times)
        is_below = _below(points.T[..., None], marks).astype(dtype)
        # Under `vmap`, XLA's CUDA compiler finds no tiling for this as a product of matrices.
        return sums + by_platform(
            cpu=lambda: residuals.T @ is_below,
            accelerator=lambda: (residuals[..., None] * is_below[:, None]).sum(axis=0),
        ), None

    blocks = time_blocks(size)
    zeros = jnp.zeros((jax.eval_shape(read, blocks[0])[2].shape[1], marks.shape[1]), dtype)
    total = lax.scan(add, zeros, blocks)[0]

    def increment(point: Array, residual: Array) -> Array:
        return jnp.where(_below(point, marks), residual[:, None], 0)

    def tied_down(k: Array, sums: Array) -> Array:
        return (
            sums - jnp.minimum(k.astype(dtype) / n.astype(dtype), 1) * total
            if process.centered
            else sums
        )

    # As the two parts of one complex array, the sums and the carry are updated in a single sweep.
    def advance(state: Array, step: tuple[Array, ...]) -> tuple[Array, PyTree]:
        sums, carried, emitted = state.real, state.imag, []
        for k, point, residual in zip(*step, strict=True):
            sums += increment(point, residual)
            emitted.append(summary.emit(path := tied_down(k, sums)))
            carried = combine(carried, summary.term(k, path)) if summary.term else carried
        return lax.complex(sums, carried), jax.tree.map(lambda *rows: jnp.stack(rows), *emitted)

    def walk(state: Array, times: Array) -> tuple[Array, PyTree]:
        return lax.scan(advance, state, tuple(in_blocks(a, _FUSED_STEPS) for a in read(times)))

    def leap(state: tuple[Array, Array], times: Array) -> tuple[PyTree, PyTree]:
        (sums, carried), (k, *step) = state, read(times)
        sums += jnp.cumsum(jax.vmap(increment)(*step), axis=0)
        paths = jax.vmap(tied_down)(k, sums)
        if summary.term:
            terms = jax.vmap(summary.term)(k, paths)
            carried = combine(carried, terms.sum(axis=0) if summary.sums else terms.max(axis=0))
        return (sums[-1], carried), jax.vmap(summary.emit)(paths)

    def by_time(carried: Array, emitted: PyTree) -> tuple[Array, PyTree]:
        return carried, jax.tree.map(lambda rows: rows.reshape(blocks.size, -1)[:size], emitted)

    def stepwise() -> tuple[Array, PyTree]:
        state, emitted = lax.scan(walk, lax.complex(zeros, zeros), blocks)
        return by_time(state.imag, emitted)

    def blockwise() -> tuple[Array, PyTree]:
        state, emitted = lax.scan(leap, (zeros, zeros), blocks)
        return by_time(state[1], emitted)

    return by_platform(cpu=stepwise, accelerator=blockwise)


def _largest_over_ordered_marks(process: MarkedProcess, dtype: DTypeLike) -> Array:
    """sup_z |T(k, z)| for one covariate, where each step in z adds one residual's whole path."""
    x, n = process.x, process.x.length.astype(float)
    times = jnp.argsort(x.values[:, 0])
    ordered = x.values[times]
    k = jnp.arange(1.0, len(times) + 1)[:, None]
    k, shares = k.astype(dtype), (jnp.minimum(k / n, 1) * process.centered).astype(dtype)

    def advance(state: Array, steps: list[list[Array]]) -> tuple[Array, None]:
        path, top = state.real, state.imag
        for time, residual, veto in steps:
            path += ((time < k) - shares) * residual
            top = _larger(top, path**2 - veto)
        return lax.complex(path, top), None

    # Only the last of tied values ends a mark. A square less a veto is one instruction.
    vetoes = jnp.where(ordered < jnp.roll(ordered, -1), 0, jnp.inf).at[-1].set(0)
    rows = (times[:, None], process.residuals_at(times) / jnp.sqrt(n), vetoes)
    blocks = [in_blocks(each.astype(dtype), _FUSED_STEPS) for each in rows]
    steps = [[block[:, step] for block in blocks] for step in range(_FUSED_STEPS)]
    zeros = jnp.zeros(rows[1].shape, dtype)
    squares = lax.scan(advance, lax.complex(zeros, zeros), steps)[0].imag.astype(float)
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def over_marks(process: MarkedProcess, summary: Callable[[Array], Array]) -> Array:
    """`summary` of T(k, ·), which reduces the marks' axis, with a row for each k = 1, 2, ..."""
    return _fold(process, _Summary(emit=summary))[1]


def largest_over_marks(process: MarkedProcess) -> Array:
    """sup_z |T(k, z)|, with a row for each k = 1, 2, ..."""

    def by_time() -> Array:
        return over_marks(process, lambda path: jnp.abs(path).max(axis=1))

    if not process.has_ordered_marks:
        return by_time()
    return by_platform(cpu=lambda: _largest_over_ordered_marks(process, float), accelerator=by_time)


def supremum(process: MarkedProcess, dtype: DTypeLike = float) -> Array:
    """sup |T(k, z)| over all k and z. A narrower `dtype` may be used where that is quicker."""

    def by_time(narrow: DTypeLike = float) -> Array:
        # Reducing the marks once, at the end, is far quicker than at every time.
        tops = _fold(process, _Summary(lambda _, path: jnp.abs(path)), narrow)[0]
        return tops.max(axis=1).astype(float)

    if not process.has_ordered_marks:
        return by_time(dtype)
    return by_platform(
        cpu=lambda: _largest_over_ordered_marks(process, dtype).max(axis=0), accelerator=by_time
    )


def mean_square_over_time(process: MarkedProcess) -> Array:
    """Σ_{k<n} T(k, z)² / n for each mark."""
    n = process.x.length
    return _fold(process, _Summary(lambda k, path: jnp.where(k < n, path**2, 0), sums=True))[0] / n
