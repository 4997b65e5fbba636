"""The least change that a test would find in one series' noise, at each of many lengths."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import Series, centre, is_constant, rounding_error, standardise, take
from jaxcp._base.status import flags
from jaxcp._base.tables import cached_table
from jaxcp._families.planning.result import LENGTHS, Detectable, at_length, bounds
from jaxcp._laws.cusum import SIEGMUND
from jaxcp._laws.limits import Law
from jaxcp._noise.mixture import Likelihoods, ScaledChiSquare
from jaxcp._noise.model import SHORTEST, likelihoods_around_any_change, prior_of
from jaxcp._noise.options import Assumed
from jaxcp._noise.spectra import AT_KNOWN_TIME, SHORT_MEMORY, factors, table
from jaxcp._ranks.density import triangular_density
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.splits import Search, remove_shift

# The spectra are read at these frequencies, two an octave, down to the longest record's lowest.
_FREQUENCIES = np.pi * 2 ** (-np.arange(2 * math.log2(LENGTHS[-1]) + 1) / 2)
# A step's cosines fall off as 1 / k, so those beyond this hold next to none of its power.
_COSINES = 1024


@cached_table
def powers(at: float | None) -> np.ndarray:
    """For each of `LENGTHS`, the power by frequency of a step at this share, or else of a line."""
    found = np.zeros((len(LENGTHS), len(_FREQUENCIES)))
    for row, n in zip(found, LENGTHS.tolist(), strict=True):
        k = np.arange(1, min(n, _COSINES))
        half = np.pi / 2 * k / n
        of_line = k % 2 * np.cos(half) / np.sin(half) ** 2
        cosines = of_line if at is None else np.sin(np.pi * k * at) / np.sin(half)
        np.add.at(row, np.round(2 * np.log2(n / k)).astype(int), cosines**2)
    return found / found.sum(axis=1, keepdims=True)


@cached_table
def _densities(scales: int) -> np.ndarray:
    rows = table(scales)
    fast, gains = factors(rows, 4 * np.sin(_FREQUENCIES / 2) ** 2)
    return fast[:, rows.fast] * gains[:, rows.gain]


def _long_run_variances(found: Likelihoods, weights: Array, power: Array) -> ScaledChiSquare:
    """As `Likelihoods.student` at each length, by products with a table that a block shares."""
    logs = jnp.log(power @ _densities(found.spectra.scales))
    scale = weights @ found.log_scales
    own = found.log_scales - scale
    mean, mixed = (logs @ each for each in (weights, weights * own))
    spread = logs**2 @ weights - mean**2 + 2 * mixed + weights @ own**2
    return found.matched(scale + mean, jnp.maximum(spread, 0))


def law_of(change: str) -> Law:
    return Law("bridge" if change == "step" else "normal")


def _in_errors(change: str, at: Array, critical: Array, z: Array, degrees: Array) -> Array:
    """The change at each length, for a long-run deviation of 1.

    The test estimates that deviation, which makes its `critical` value random too.
    """
    n, share = jnp.asarray(LENGTHS, float), at * (1 - at)
    critical -= (change == "step") * SIEGMUND / jnp.sqrt(n)
    critical = law_of(change).from_limit(critical, degrees)
    if change != "step":
        size = jnp.maximum(critical + z * jnp.sqrt(1 + critical**2 / (2 * degrees)), 0.1)
        return size * jnp.sqrt(12 / (n**3 - n) if change == "trend" else 1 / (n * share))
    # The CUSUM's mean peaks at D, and its maximum passes its value there by (1 - share) / 2D.
    reach = critical + z * jnp.sqrt(share + critical**2 / (2 * degrees))
    peak = (reach + jnp.sqrt(jnp.maximum(reach**2 - 2 * (1 - share), 0))) / 2
    return jnp.maximum(peak, 0.1) / (share * jnp.sqrt(n))


def find_detectable(
    series: Series,
    *,
    change: str,
    length: Array | None,
    at: Array,
    critical: Array,
    z: Array,
    power: Array,
    variance: Assumed,
    seasons: Array | int = 1,
) -> Detectable:
    n, (scores, unit) = series.length, standardise(series)
    split = least_squares_split(scores, series, Search(SHORTEST // 2, trend=True))
    rest = remove_shift(scores, series, split, True)
    is_exact = jnp.abs(rest).max() <= rounding_error(jnp.abs(scores).max())
    # An exact fit gets any noise, so that the arithmetic stays finite.
    rest = jnp.where(is_exact, centre(jnp.cos(series.rows**2.0), series.observed), rest)
    if change == "trend":
        # That test is by ranks, which a slope moves by the density of the noise's differences.
        ranks = rank(series._replace(values=rest, baseline=0.0))
        spacing = (take(series.times, n - 1) - series.times[0]) / jnp.maximum(n - 1, 1)
        rest, unit = ranks.scores, unit / (triangular_density(ranks) * spacing)
    prior = prior_of(variance, AT_KNOWN_TIME if change == "effect" else SHORT_MEMORY)
    found, residuals = likelihoods_around_any_change(rest, series, split, prior, seasons)
    weights = found.posterior(prior)
    value, degrees = _long_run_variances(found, weights, power)
    # A test knows its noise better in a longer record, but has slower noise to doubt there too.
    seen = jnp.asarray(LENGTHS, float) * (at if change == "effect" else 1) / jnp.maximum(n, 1)
    own = jnp.maximum(at_length(degrees, n) * jnp.sqrt(seen), 2)
    curve = jnp.where(
        is_exact, 0, unit * jnp.sqrt(value) * _in_errors(change, at, critical, z, own)
    )
    # The formula is rough for a handful of values, which cannot show more than many do.
    curve = lax.cummax(curve, reverse=True)
    length = n if length is None else length
    size = at_length(curve, length)
    low, high = bounds(size, at_length(degrees, length))
    return Detectable(
        size=size,
        low=low,
        high=high,
        length=length.astype(int),
        _curve=curve,
        _degrees=degrees,
        status=flags(
            too_short=n < SHORTEST,
            constant=is_constant(series),
            bad_variance=~jnp.isfinite(size),
            separated=is_exact,
            persistent=~is_exact & found.dependence(weights, residuals).is_persistent(n),
        ),
    )
