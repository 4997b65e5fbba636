"""The CUSUM of a series of scores, which every test for one change equals in the limit."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, centre, precision
from jaxcp._base.types import BySplit, ByTime, Scalar
from jaxcp._laws.limits import LARGEST_VARIANCE, Law
from jaxcp._noise.model import (
    STEP,
    STEP_AMONG_SEVERAL,
    STEP_IN_PRODUCTS,
    Fitted,
    NoiseModel,
    noise_around_step,
)
from jaxcp._noise.options import Assumed
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.splits import Search, bridge, highest, remove_line, splits, step_norms

# -ζ(1/2) / √(2π): how far a random walk's maximum falls short of a Brownian motion's.
SIEGMUND = 0.5826


def cusum_law(search: Search) -> Law:
    return Law("line_bridge" if search.trend else "bridge", search.sign != 0)


def continuity_correction(series: Series, variance: Assumed) -> Scalar:
    """What the maximum loses by having n splits, and not a continuum (Siegmund 1985)."""
    return (variance != "conservative") * SIEGMUND / jnp.sqrt(series.length.astype(float))


def long_memory_log_pvalue(
    statistic: Scalar, noise: NoiseModel, series: Series, search: Search
) -> Scalar:
    continuity = continuity_correction(series, "long-memory")
    return cusum_law(search).log_sf(*noise.under_long_memory(statistic), continuity)


def cusum_process_of(scores: ByTime, series: Series, trend: bool) -> BySplit:
    return bridge(remove_line(scores, series) if trend else scores, series.length)


def variance_at(peak: Scalar, noise: NoiseModel, series: Series, search: Search) -> Scalar:
    """The long-run variance, raised where the process varies more than its limit does anywhere.

    As in Welch's test, a short and volatile part must not borrow a calm one's variance. Gaps in a
    line have the same effect.
    """
    step = centre((splits(series) <= peak).astype(float), series.observed)
    limit = LARGEST_VARIANCE[cusum_law(search).name]
    largest: Array | float = limit
    if search.trend:
        step = remove_line(step, series)
        largest = jnp.where(series.observed, step_norms(series, True), 0).max() / series.length
    squares = jnp.where(noise.is_absent, 0, noise.residuals**2)
    here = (step**2 * squares).sum() / jnp.maximum(squares.sum(), precision().tiny)
    return noise.long_run_variance * jnp.maximum(jnp.maximum(here, largest) / limit, 1)


class ScoreTest(NamedTuple):
    statistic: Scalar
    log_pvalue: Scalar
    long_memory_log_pvalue: Scalar
    degrees: Scalar
    location: Scalar
    noise: NoiseModel
    process: BySplit  # Divided by the long-run standard deviation.


def cusum_of_scores(
    scores: ByTime, series: Series, search: Search, variance: Assumed, fitted: Fitted = STEP
) -> ScoreTest:
    """The test for one shift in centred scores.

    The variance of squares and products changes only if their mean does, so theirs is pooled.
    """
    location = least_squares_split(scores, series, search)
    noise = noise_around_step(scores, series, location, search.trend, variance, fitted)
    process = cusum_process_of(scores, series, search.trend)
    peak, height = highest(process, series, search)
    is_pooled = fitted is STEP_IN_PRODUCTS
    squared = noise.long_run_variance if is_pooled else variance_at(peak, noise, series, search)
    # Scores that are all equal show no change.
    deviation = jnp.sqrt(jnp.where(squared > 0, squared, 1))
    statistic, continuity = height / deviation, continuity_correction(series, variance)
    log_pvalue = cusum_law(search).log_sf(statistic, noise.degrees, continuity)
    lasting = long_memory_log_pvalue(statistic, noise, series, search)
    process /= deviation
    return ScoreTest(statistic, log_pvalue, lasting, noise.degrees, location, noise, process)


cusum_of_products = partial(cusum_of_scores, fitted=STEP_IN_PRODUCTS)


def cusum_of_each(scores: Array, series: Series, search: Search, variance: str) -> ScoreTest:
    """The test of each row of scores."""
    return for_each(
        lambda row: cusum_of_scores(row, series, search, variance, STEP_AMONG_SEVERAL), scores
    )
