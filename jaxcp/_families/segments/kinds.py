"""Each kind of change as a change in the mean of some scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcp._base.scans import running_sum, window_means
from jaxcp._base.series import Series, centre, take, unit_variance
from jaxcp._families.segments.preparation import Prepared
from jaxcp._noise.whitening import differences, innovations, noise_floor, robust_variance, with_lags
from jaxcp._partition.rules import Rules
from jaxcp._ranks.ordering import count_below, sort
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.scores import common_component, rank_polynomials
from jaxcp._ranks.splits import coefficient

# Differences are clipped at this many times their mean size, so that jumps do not pass for noise.
_LARGEST_DIFFERENCE = 4
# Drift is the moving mean over this part of the series.
_DRIFT_WINDOWS = 12
# Readings that are held for longer are parts of their own.
_LONGEST_REPEAT = 5


class Scores(NamedTuple):
    """Centred columns of order one, along the first axis."""

    clipped: Array  # For the search.
    unclipped: Array  # For locating and testing the changes.
    sqrt_weights: Array

    @classmethod
    def plain(cls, rows: Array, series: Series) -> "Scores":
        return cls(rows, rows, jnp.ones_like(rows) * series.observed)

    @property
    def clipped_off(self) -> Array:
        return self.sqrt_weights * (self.unclipped - self.clipped)


def of_level(data: Prepared) -> Scores:
    return Scores(data.clean.values[None], data.unclipped[None], data.clean.sqrt_weights[None])


def of_distribution(series: Series) -> Scores:
    """The ranks, and polynomials of higher degree in the ranks of their AR(1) innovations.

    One shock holds dependent values in a tail for a while, which would pass for a change of shape.
    """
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
    return Scores.plain(rows, series)


def of_spread(errors: Array, given: Series, unit: Array) -> Scores:
    """Normal scores of the absolute innovations that the changes in level leave.

    On discrete data, each part's fitted level would break the ties in its own way. So each rank is
    a mean over an interval as wide as the least second difference: on continuous data, a tiny one.
    """
    x, time = given.values, jnp.arange(len(errors))
    second = jnp.abs(x - 2 * jnp.roll(x, 1) + jnp.roll(x, 2))
    is_real = given.observed & (time >= 2) & (second > 16 * given.epsilon * jnp.abs(x).max())
    spacing = jnp.min(second / unit, where=is_real, initial=1) + jnp.sqrt(noise_floor())
    ordered = sort(jnp.abs(errors), given.observed)
    ends = jnp.abs(errors) + jnp.array([[-0.5], [0.5]]) * spacing
    counts, totals = count_below(ordered, ends), jnp.pad(running_sum(ordered), (1, 0))
    # The integral of the rank is Σ max(end - size, 0).
    ranks = jnp.diff(counts * ends - take(totals, counts), axis=0)[0] / spacing
    ranks = jnp.clip(ranks, jnp.maximum(counts[0], 0.5), jnp.minimum(counts[1], given.length - 0.5))
    scores = centre(ndtri(ranks / given.length), given.observed)[None]
    return Scores.plain(scores, given)


def clipped_differences(columns: Array, series: Series) -> tuple[Array, Array]:
    """Each column's differences over their mean absolute value, and that value."""
    steps = differences(columns, series)
    units = jnp.abs(steps).sum(axis=1, keepdims=True) / series.length + noise_floor()
    return jnp.clip(steps / units, -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE), units


def repeat_length(series: Series) -> Array:
    """For how many rows a reading is held: how much rarer neighbours differ than values apart."""
    x = jnp.pad(series.values, (0, max(_LONGEST_REPEAT - len(series.values), 0)))
    later, is_compared = x[_LONGEST_REPEAT:], series.observed[_LONGEST_REPEAT:]
    near, far = (
        ((later != x[_LONGEST_REPEAT - lag : -lag]) & is_compared).sum(dtype=float)
        for lag in (1, _LONGEST_REPEAT)
    )
    return jnp.maximum(far / jnp.maximum(near, 1), 1)


def long_run_spread(values: Array, series: Series) -> Array:
    """That of AR(1) noise with the same variogram. A huge step would raise a mean square, and ties
    a robust variance, so the lesser counts.
    """
    time = jnp.arange(len(values))
    steps = [series.observed * (time >= k) * (values - v) for k, v in enumerate(with_lags(values))]
    one, two = (
        jnp.minimum(robust_variance(v), v @ v / series.length) + noise_floor() for v in steps[1:]
    )
    rho = jnp.clip(two / one - 1, 0, 1 - series.length**-0.5)
    return jnp.sqrt(one / 2 * (1 + rho)) / (1 - rho)


def without_drift(data: Prepared, series: Series, rules: Rules) -> Scores:
    """A coordinate's scores. If it is on the move most of the time, only its jumps are kept.

    Levels would follow a sensor that warms up or wanders with ever more changes.
    """
    y, n = data.clean.values, rules.length
    time, width = jnp.arange(len(y)), n // _DRIFT_WINDOWS

    def contrast(values: Array, width: Array) -> Array:
        before, after = window_means(
            values, time - jnp.array([[1], [0]]) * width, time + jnp.array([[0], [1]]) * width
        )
        return (after - before) * ((time >= width) & (time <= n - width))

    jumps = centre(contrast(y, rules.min_size), series.observed)
    sizes, limit = jnp.abs(jumps), rules.tuning.visible_jump
    is_peak = sizes >= lax.reduce_window(sizes, -jnp.inf, lax.max, (9,), (1,), "SAME")
    rest = y - running_sum(jumps * (is_peak & (sizes**2 > 2 * limit**2 * robust_variance(jumps))))
    half = jnp.minimum(jnp.minimum(time, n - 1 - time), width // 2)
    drift = centre(window_means(rest, time - half, time + half + 1), series.observed)
    noise = centre(rest - drift, series.observed)
    rho = jnp.maximum(coefficient(noise, with_lags(noise)[1]), 0)
    long_run = robust_variance(noise) * (1 + rho) / (1 - rho)
    moves = width * contrast(rest, width) ** 2 > limit**2 * long_run
    drift *= (2 * moves.sum() > n - 2 * width) & (width >= rules.min_size)
    return Scores(y - drift, data.unclipped - drift, data.clean.sqrt_weights)


def of_coordinates(levels: Scores, series: Series) -> Scores:
    """The coordinates, whitened by a one-factor model, and their first principal component.

    Shared noise would hide a change in one coordinate, and a small change in all shows only in
    their sum. One factor keeps the cost linear in the coordinates.
    """
    n, both = series.length, jnp.stack(levels[:2])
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
    sqrt_weights = jnp.vstack([levels.sqrt_weights, jnp.min(levels.sqrt_weights, axis=0)])
    clipped, unclipped = columns / jnp.where(sizes > 0, sizes, 1)
    return Scores(clipped, unclipped, sqrt_weights)
