"""Each kind of change as a change in the mean of some scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import Series, centre, unit_variance
from jaxcp._families.segments.cost import noise_floor
from jaxcp._families.segments.preparation import Prepared
from jaxcp._families.segments.whitening import innovations, with_past
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.scores import common_component, rank_polynomials

# Its multiples, modulo 1, fill the interval more evenly than any other number's.
_GOLDEN = (np.sqrt(5) - 1) / 2
# Steps are clipped at this many times their mean size, so that changes do not pass for noise.
_LARGEST_STEP = 4


class Scores(NamedTuple):
    """Centred columns of order one, along the first axis."""

    clipped: Array  # For fitting.
    unclipped: Array  # For placing and testing the cuts.


def of_level(data: Prepared) -> Scores:
    return Scores(data.scores.values[None], data.unclipped[None])


def of_distribution(data: Prepared) -> Scores:
    """The ranks, and polynomials of higher degree in the ranks of their innovations.

    One shock holds dependent values in a tail for a while, which would pass for a change of shape.
    """
    series = data.adjusted
    ranks = rank(series)
    z, time = ranks.normal_scores, jnp.arange(len(series.values))
    # From the variogram, which changes hardly raise.
    near, far = (
        jnp.mean((z - jnp.roll(z, lag)) ** 2, where=series.observed & (time >= lag)) + noise_floor()
        for lag in (1, 2)
    )
    fresh = innovations(with_past(z), time, jnp.clip(far / near - 1, 0, 1)) * series.observed
    shapes = rank_polynomials(series._replace(values=fresh, baseline=0.0))[1:]
    rows = jnp.vstack([unit_variance(centre(ranks.scores, series.observed), series), shapes])
    return Scores(rows, rows)


def of_spread(fresh: Array, given: Series, unit: Array) -> Scores:
    """Normal scores of the sizes of the innovations that the changes in level leave.

    On a lattice of values, each part's fitted level would rank the ties in its own way. So the
    sizes are first spread evenly over the lattice's step, which continuous data hardly feel.
    """
    x, time = given.values, jnp.arange(len(fresh))
    bends = jnp.abs(x - 2 * jnp.roll(x, 1) + jnp.roll(x, 2))
    counts = given.observed & (time >= 2) & (bends > 16 * given.epsilon * jnp.abs(x).max())
    step = jnp.min(bends / unit, where=counts, initial=1) + jnp.sqrt(noise_floor())
    sizes = jnp.abs(jnp.abs(fresh) + step * (time * _GOLDEN % 1 - 0.5))
    ranks = rank(given._replace(values=sizes * given.observed))
    scores = centre(ranks.normal_scores, given.observed)[None]
    return Scores(scores, scores)


def clipped_steps(columns: Array, series: Series) -> tuple[Array, Array]:
    """Each column's steps over their mean size, and that size."""
    steps = jnp.diff(columns, prepend=columns[:, :1]) * series.observed
    units = jnp.abs(steps).sum(axis=1, keepdims=True) / series.length + noise_floor()
    return jnp.clip(steps / units, -_LARGEST_STEP, _LARGEST_STEP), units


def of_coordinates(levels: Scores, series: Series) -> Scores:
    """The coordinates without most of the noise that they share, and their first component.

    Shared noise would hide a change in one coordinate, and a small change in all shows only in
    their sum. One factor stands for the correlations, so the cost is linear in the coordinates.
    """
    n, both = series.length, jnp.stack(levels)
    standardised = jax.vmap(lambda row: unit_variance(centre(row, series.observed), series))

    def loadings(rows: Array) -> Array:
        rows = standardised(rows)
        return rows @ common_component(rows, series) / n

    steps, units = clipped_steps(both[0], series)
    of_noise = loadings(steps)
    first, varying = of_noise @ of_noise + noise_floor(), (steps != 0).any(axis=1).sum()
    others = (varying - first) / jnp.maximum(varying - 1, 1)
    # Repeated coordinates keep a little of themselves, and not their rounding errors alone.
    kept = jnp.sqrt(jnp.clip(others / first, 1e-4, 1))
    shared = (1 - kept) * of_noise[:, None] * (of_noise / first @ (both / units))[:, None]

    deviations = jnp.sqrt((both[0] ** 2).sum(axis=1) / n + noise_floor())
    component = loadings(both[0]) / deviations @ both
    columns = jnp.concatenate([both / units - shared, component[:, None]], axis=1)
    sizes = jnp.abs(columns[0]).max(axis=1, keepdims=True)
    return Scores(*(columns / jnp.where(sizes > 0, sizes, 1)))
