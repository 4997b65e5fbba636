"""Least squares without a factorisation, for designs whose columns may repeat one another."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import fused_scan
from jaxcp._base.series import precision


def orthonormal(columns: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted Gram-Schmidt basis, and each vector's coefficients on the columns.

    A column that the earlier ones explain gives a vector of zeros.
    """

    def add(found: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        basis, mixes = found
        vector, mix = columns[j], (jnp.arange(len(columns)) == j).astype(float)
        for _ in range(2):
            overlaps = basis @ (weights * vector)
            vector, mix = vector - overlaps @ basis, mix - overlaps @ mixes
        norm, whole = (weights @ each**2 for each in (vector, columns[j]))
        factor = jnp.where(norm > 1e3 * precision().eps * whole, lax.rsqrt(norm), 0)
        return (basis.at[j].set(factor * vector), mixes.at[j].set(factor * mix)), None

    empty = jnp.zeros_like(columns), jnp.zeros((len(columns), len(columns)))
    return lax.scan(add, empty, jnp.arange(len(columns)))[0]


def sweep(grams: Array) -> tuple[Array, Array]:
    """Goodnight's sweep of all columns but the last, and the log determinant of those.

    From [X y]' [X y] it makes [[-(X'X)⁻¹, β], [β', RSS]]. Further axes hold more such matrices.
    """

    def by_writing(gram: Array, j: Array) -> tuple[Array, Array]:
        pivot = gram[j, j]
        row = lax.dynamic_update_index_in_dim(gram[j], -jnp.ones_like(pivot), j, 0)
        scaled = row / pivot
        gram = lax.dynamic_update_index_in_dim(gram - row * scaled[:, None], scaled, j, 0)
        return lax.dynamic_update_index_in_dim(gram, scaled, j, 1), pivot

    def by_masking(gram: Array, j: Array) -> tuple[Array, Array]:
        is_pivot = jnp.arange(len(gram))[:, None] == j
        row, pivot = jnp.where(is_pivot, -1, gram[j]), gram[j, j]
        return jnp.where(is_pivot | is_pivot[:, None], 0, gram) - row * row[:, None] / pivot, pivot

    flat, order = grams.reshape(len(grams), len(grams), -1), jnp.arange(len(grams) - 1)
    swept, pivots = by_platform(
        cpu=lambda: lax.scan(by_writing, flat, order),
        accelerator=lambda: fused_scan(by_masking, flat, order),
    )
    return swept.reshape(grams.shape), jnp.log(pivots).sum(axis=0).reshape(grams.shape[2:])
