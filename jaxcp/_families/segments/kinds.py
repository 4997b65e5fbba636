"""Each kind of change as a change in the mean of some scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import Series, centre, unit_variance
from jaxcp._families.segments.preparation import Prepared
from jaxcp._noise.whitening import innovations, noise_floor, with_lags
from jaxcp._partition.lines import differences
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.scores import common_component, rank_polynomials

# Its multiples, modulo 1, are a low-discrepancy sequence: jitter without a random key.
_GOLDEN = (np.sqrt(5) - 1) / 2
# Differences are clipped at this many times their mean size, so that jumps do not pass for noise.
_LARGEST_DIFFERENCE = 4


class Scores(NamedTuple):
    """Centred columns of order one, along the first axis."""

    clipped: Array  # For the search.
    unclipped: Array  # For locating and testing the changes.


def of_level(data: Prepared) -> Scores:
    return Scores(data.scores.values[None], data.unclipped[None])


def of_distribution(data: Prepared) -> Scores:
    """The ranks, and polynomials of higher degree in the ranks of their AR(1) innovations.

    One shock holds dependent values in a tail for a while, which would pass for a change of shape.
    """
    series = data.adjusted
    ranks = rank(series)
    z, time = ranks.normal_scores, jnp.arange(len(series.values))
    # An AR(1) variogram has γ(2) / γ(1) = 1 + ρ, and changes hardly raise either.
    lag_one, lag_two = (
        jnp.mean((z - jnp.roll(z, lag)) ** 2, where=series.observed & (time >= lag)) + noise_floor()
        for lag in (1, 2)
    )
    errors = innovations(with_lags(z), time, jnp.clip(lag_two / lag_one - 1, 0, 1))
    higher = rank_polynomials(series._replace(values=errors * series.observed, baseline=0.0))[1:]
    rows = jnp.vstack([unit_variance(centre(ranks.scores, series.observed), series), higher])
    return Scores(rows, rows)


def of_spread(errors: Array, given: Series, unit: Array) -> Scores:
    """Normal scores of the absolute innovations that the changes in level leave.

    On discrete data, each part's fitted level would break the ties in its own way. So the sizes are
    jittered by the least second difference, which on continuous data is negligible.
    """
    x, time = given.values, jnp.arange(len(errors))
    second = jnp.abs(x - 2 * jnp.roll(x, 1) + jnp.roll(x, 2))
    is_real = given.observed & (time >= 2) & (second > 16 * given.epsilon * jnp.abs(x).max())
    spacing = jnp.min(second / unit, where=is_real, initial=1) + jnp.sqrt(noise_floor())
    sizes = jnp.abs(jnp.abs(errors) + spacing * (time * _GOLDEN % 1 - 0.5))
    ranks = rank(given._replace(values=sizes * given.observed))
    scores = centre(ranks.normal_scores, given.observed)[None]
    return Scores(scores, scores)


def clipped_differences(columns: Array, series: Series) -> tuple[Array, Array]:
    """Each column's differences over their mean absolute value, and that value."""
    steps = differences(columns, series)
    units = jnp.abs(steps).sum(axis=1, keepdims=True) / series.length + noise_floor()
    return jnp.clip(steps / units, -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE), units


def of_coordinates(levels: Scores, series: Series) -> Scores:
    """The coordinates, whitened by a one-factor model, and their first principal component.

    Shared noise would hide a change in one coordinate, and a small change in all shows only in
    their sum. One factor keeps the cost linear in the coordinates.
    """
    n, both = series.length, jnp.stack(levels)
    standardised = jax.vmap(lambda row: unit_variance(centre(row, series.observed), series))

    def loadings(rows: Array) -> Array:
        rows = standardised(rows)
        return rows @ common_component(rows, series) / n

    steps, units = clipped_differences(both[0], series)
    factor, varying = loadings(steps), (steps != 0).any(axis=1).sum()
    first_eigenvalue = factor @ factor + noise_floor()
    other_eigenvalue = (varying - first_eigenvalue) / jnp.maximum(varying - 1, 1)
    # The floor keeps repeated coordinates from being reduced to their rounding errors.
    shrinkage = jnp.sqrt(jnp.clip(other_eigenvalue / first_eigenvalue, 1e-4, 1))
    projection = factor / first_eigenvalue @ (both / units)
    shared = (1 - shrinkage) * factor[:, None] * projection[:, None]

    deviations = jnp.sqrt((both[0] ** 2).sum(axis=1) / n + noise_floor())
    component = loadings(both[0]) / deviations @ both
    columns = jnp.concatenate([both / units - shared, component[:, None]], axis=1)
    sizes = jnp.abs(columns[0]).max(axis=1, keepdims=True)
    return Scores(*(columns / jnp.where(sizes > 0, sizes, 1)))
