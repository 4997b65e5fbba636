"""Scores that turn a change in distribution, or in many coordinates, into a change in mean.

The tests for one change and the search for several share them.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, centre, take, unit_variance
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.splits import coefficient, splits

# Of the polynomials, which see level, spread, skew and tails.
_DEGREES = 4
_POWER_STEPS = 20


def rank_polynomials(series: Series) -> Array:
    """Orthonormal polynomials in the ranks, a row each: Legendre's, unless there are ties."""
    ranks = rank(series)
    rows: list[Array] = []
    distinct = (
        series.observed & (take(ranks.below, ranks.order) == jnp.arange(len(ranks.order)))
    ).sum()
    row = series.observed.astype(float)
    for degree in range(1, _DEGREES + 1):
        row = centre(ranks.scores * row, series.observed)
        for earlier in rows:
            row -= coefficient(row, earlier) * earlier
        row = jnp.where(degree < distinct, unit_variance(row, series), 0)
        rows.append(row)
    return jnp.stack(rows)


def common_component(scores: Array, series: Series) -> Array:
    """The first principal component of rows of unit variance, by power iteration."""
    # This start depends on neither the order nor the signs of the coordinates.
    start = jnp.argmax(scores**2 @ ((scores**2).sum(axis=0) * splits(series)))

    def improve(_: int, component: Array) -> Array:
        return unit_variance(scores @ component / series.length @ scores, series)

    return lax.fori_loop(0, _POWER_STEPS, improve, scores[start])
