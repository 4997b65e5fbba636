"""The CUSUM of a series of scores, which every test for one change is or follows."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, centre, precision
from jaxcp._calibration.laws import LARGEST_VARIANCE, Law
from jaxcp._calibration.noise import (
    STEP,
    STEP_IN_PRODUCTS,
    STEP_ON_LINE,
    Fitted,
    Noise,
    degrees_of_freedom,
    fit_noise,
)
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.splits import Search, bridge, highest, remove_line, splits, step_norms


def cusum_law(search: Search, variance: Any) -> Law:
    name, fitted = ("line_bridge", STEP_ON_LINE) if search.trend else ("bridge", STEP)
    return Law(name, search.sign != 0, degrees_of_freedom(variance, fitted))


def cusum_process_of(scores: Array, series: Series, trend: bool) -> Array:
    return bridge(remove_line(scores, series) if trend else scores, series.length)


def variance_at(peak: Array, noise: Noise, series: Series, search: Search, variance: str) -> Array:
    """The long-run variance, raised where the process varies more than its limit does anywhere.

    As in Welch's test, a short and volatile part must not borrow a calm one's variance. Gaps in a
    line have the same effect.
    """
    step = centre((splits(series) <= peak).astype(float), series.observed)
    limit = LARGEST_VARIANCE[cusum_law(search, variance).name]
    largest: Array | float = limit
    if search.trend:
        step = remove_line(step, series)
        largest = jnp.where(series.observed, step_norms(series, True), 0).max() / series.length
    squares = jnp.where(noise.is_absent, 0, noise.residuals**2)
    here = (step**2 * squares).sum() / jnp.maximum(squares.sum(), precision().tiny)
    return noise.long_run_variance(variance) * jnp.maximum(jnp.maximum(here, largest) / limit, 1)


class ScoreTest(NamedTuple):
    statistic: Array
    location: Array
    noise: Noise
    process: Array  # Over the long-run standard deviation.


def cusum_of_scores(
    scores: Array, series: Series, search: Search, variance: str, fitted: Fitted = STEP
) -> ScoreTest:
    """The test for one shift in centred scores."""
    location = least_squares_split(scores, series, search)
    noise = fit_noise(scores, series, location, search.trend, fitted)
    process = cusum_process_of(scores, series, search.trend)
    peak, height = highest(process, series, search)
    squared = variance_at(peak, noise, series, search, variance)
    # Scores that are all equal show no change.
    deviation = jnp.sqrt(jnp.where(squared > 0, squared, 1))
    return ScoreTest(height / deviation, location, noise, process / deviation)


cusum_of_products = partial(cusum_of_scores, fitted=STEP_IN_PRODUCTS)


def cusum_of_each(scores: Array, series: Series, search: Search, variance: str) -> ScoreTest:
    """The test of each row of scores."""
    return for_each(lambda row: cusum_of_scores(row, series, search, variance), scores)
