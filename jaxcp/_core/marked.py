"""Functionals of the marked residual process T(k, z) = Σ_{i<=k} r_i 1{x_i <= z} / √n.

The process is never held whole: a scan over time carries its current values, with a row for
each column of residuals and a column for each mark z.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._core.series import Series

# Time steps that are fused into one sweep over the carried values.
_STEPS = 8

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


def _in_steps(values: Array) -> Array:
    padded = jnp.pad(values, ((0, -len(values) % _STEPS), (0, 0)))
    return padded.reshape(-1, _STEPS, values.shape[1])


def _fold(process: MarkedProcess, visit: _Visitor) -> tuple[Array, Any]:
    """What `visit` carries to the end, and what it emits on the way."""
    n, marks = process.x.length.astype(float), process.marks
    points, residuals = _in_steps(process.x.values), _in_steps(process.residuals / jnp.sqrt(n))
    times = jnp.arange(1, len(points) * _STEPS + 1).reshape(-1, _STEPS)
    zeros = jnp.zeros((residuals.shape[2], marks.shape[1]))

    def partial_sums(sums: Array, points: Array, residuals: Array) -> list[Array]:
        paths = [sums]
        for point, residual in zip(points, residuals, strict=True):
            below = functools.reduce(jnp.logical_and, map(jnp.less_equal, point, marks))
            paths.append(paths[-1] + jnp.where(below, residual[:, None], 0))
        return paths[1:]

    if process.centered:
        total, _ = lax.scan(
            lambda s, x: (partial_sums(s, *x)[-1], None), zeros, (points, residuals)
        )

    def advance(state: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[Any, Any]:
        (sums, carried), (points, residuals, k, shares) = state, step
        paths = partial_sums(sums, points, residuals)
        sums = paths[-1]
        if process.centered:
            paths = [path - share * total for path, share in zip(paths, shares, strict=True)]
        carried, emitted = visit(carried, k, paths)
        return (sums, carried), emitted

    steps = (points, residuals, times, jnp.minimum(times / n, 1))
    (_, carried), emitted = lax.scan(advance, (zeros, zeros), steps)
    return carried, emitted


def largest_over_time(process: MarkedProcess) -> Array:
    """sup_k |T(k, z)| for each mark."""

    def visit(top: Array, _: Array, paths: list[Array]) -> tuple[Array, None]:
        for path in paths:
            # Unlike `maximum`, this does not look for NaN, and is one instruction.
            top = jnp.where(top > jnp.abs(path), top, jnp.abs(path))
        return top, None

    return _fold(process, visit)[0]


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
