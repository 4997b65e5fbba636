"""Least squares without a factorisation, for designs whose columns may repeat one another."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import precision

# So many pivots are swept in one turn of the loop. More would be slow to compile.
_UNROLLED_PIVOTS = 4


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
    return lax.scan(add, empty, jnp.arange(len(columns)))[0] if len(columns) else empty


def sweep(grams: Array, floors: Array) -> tuple[Array, Array]:
    """Goodnight's sweep of a leading column for each floor, and the pivots.

    It makes [[-A⁻¹, A⁻¹B], [·, C - B'A⁻¹B]], and further axes hold more such matrices. A column
    that the earlier ones explain to within its floor is dropped, and becomes zero.
    """

    def step(matrix: Array, j: Array) -> tuple[Array, Array]:
        is_own = (jnp.arange(len(grams)) == j).reshape(-1, *[1] * (grams.ndim - 2))
        row, pivot = jnp.where(is_own, -1, matrix[j]), matrix[j, j]
        others, inverse = ~is_own & ~is_own[:, None], jnp.where(pivot > floors[j], 1 / pivot, 0)
        return jnp.where(others, matrix, 0) - inverse * row * row[:, None], pivot

    if not len(floors):
        return grams, floors
    if len(grams) > _UNROLLED_PIVOTS + 1:
        return lax.scan(step, grams, jnp.arange(len(floors)), unroll=_UNROLLED_PIVOTS)
    # Entry by entry, so that no matrix is stored between the steps, and none twice.
    places, pivots = range(len(grams)), []
    upper = {(i, k): grams[i, k] for i in places for k in places[i:]}
    for j in range(len(floors)):
        pivots.append(pivot := upper[j, j])
        inverse = jnp.where(pivot > floors[j], 1 / pivot, 0)
        row = [-1 if i == j else upper[min(i, j), max(i, j)] for i in places]
        upper = {
            (i, k): (0 if j in (i, k) else entry) - inverse * row[i] * row[k]
            for (i, k), entry in upper.items()
        }
    swept = jnp.array([[upper[min(i, k), max(i, k)] for k in places] for i in places])
    return swept, jnp.stack(pivots)
