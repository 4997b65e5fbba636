"""The three shift tests on one padded series."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._base.types import ByTime, Scalar
from jaxcp._families.shift.advice import changes_at_edge, line_fits_better
from jaxcp._families.shift.contrasts import Contrast
from jaxcp._families.shift.lines import Levelled, levelled
from jaxcp._families.shift.precision import huber_influence, shift_error
from jaxcp._families.shift.result import ShiftResult
from jaxcp._laws.cusum import (
    continuity_correction,
    cusum_law,
    cusum_of_scores,
    long_memory_log_pvalue,
    variance_at,
)
from jaxcp._noise.model import SHORTEST, NoiseModel, for_draws, noise_around_step
from jaxcp._noise.options import Assumed, Estimator
from jaxcp._noise.recipes import Estimate, Kernel, Subsampling, named_variance
from jaxcp._ranks.location import locate
from jaxcp._ranks.ranks import sign_sums
from jaxcp._ranks.splits import Search, bridge, highest
from jaxcp._resampling.bootstrap import noise_draws

# A `tie_step` of this many standard deviations begins to raise a named recipe's false alarms.
_HEAVY_TIE_STEP = 0.25


class _Fit(NamedTuple):
    data: Levelled
    location: Scalar
    scores: ByTime  # The ranks, or the data for CUSUM. The process follows their partial sums.
    unit: Scalar  # The scores' unit.
    noise: NoiseModel


def _fit(
    series: Series,
    contrast: Contrast,
    search: Search,
    variance: Estimator,
    seasons: Array | int = 1,
) -> _Fit:
    data = levelled(series, contrast.slope, search)
    location = locate(data.ranks, search).split
    scores, unit = contrast.scores(data.ranks)
    assumed = variance if isinstance(variance, Assumed) else "auto"
    noise = noise_around_step(scores, series, location, search.trend, assumed, seasons=seasons)
    return _Fit(data, location, scores, unit, noise)


def _estimate(
    variance: Estimator, fit: _Fit, contrast: Contrast, search: Search, peak: Scalar
) -> Estimate:
    """The long-run variance of the scores."""
    series = fit.data.ranks.series
    if isinstance(variance, Assumed):
        return Estimate(variance_at(peak, fit.noise, series, search))
    if isinstance(variance, Subsampling | Kernel):
        return named_variance(variance, fit.scores, series.length, of_ranks=contrast.of_ranks)
    return Estimate(variance / fit.unit / fit.unit)


def shift_test(
    series: Series,
    *,
    contrast: Contrast,
    variance: Estimator,
    search: Search,
    seasons: Array | int = 1,
) -> ShiftResult:
    n, automatic = series.length, isinstance(variance, Assumed)
    fit = _fit(series, contrast, search, variance, seasons)
    ranks, location = fit.data.ranks, fit.location
    top = contrast.maximum(fit.data, search, variance)
    estimate = _estimate(variance, fit, contrast, search, top.peak)
    deviation = jnp.sqrt(estimate.long_run_variance)

    # An exact line has no step, and no noise to measure one by.
    is_line = search.trend & is_constant(ranks.series)
    statistic = jnp.where(is_line, 0, top.calibrated / deviation)
    correction = jnp.where(is_line, 0, (top.calibrated - top.height) / deviation)
    scale = jnp.where(is_line, 0, deviation * top.unit)
    law = cusum_law(search)
    if isinstance(variance, Assumed):
        degrees, continuity = fit.noise.degrees, continuity_correction(series, variance)
        log_pvalue = law.log_sf(statistic, degrees, continuity)
        lasting = long_memory_log_pvalue(statistic, fit.noise, series, search)
    else:
        degrees, continuity = jnp.full((), jnp.inf, float), None
        log_pvalue = lasting = law.log_sf(statistic)
    shortest = SHORTEST if automatic else 2
    if estimate.block_length is not None:
        shortest = 2 * estimate.block_length  # type: ignore[assignment]
    influence, unit = fit.noise.residuals * ~fit.noise.is_absent, fit.unit
    if contrast.of_ranks:
        influence, unit = huber_influence(ranks, location)
    error = unit * shift_error(influence, fit.noise, ranks, location, search.trend)
    # A median of tied differences moves in steps of their share over the density.
    lattice = contrast.of_ranks * ranks.tied_share * unit * jnp.sqrt(12 * (influence**2).sum() / n)
    return ShiftResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        long_memory_pvalue=jnp.exp(lasting),
        degrees_of_freedom=degrees,
        location=location,
        peak=top.peak,
        shift=contrast.shift(ranks, location),
        effect=0.5 + take(sign_sums(ranks), location - 1) / (2.0 * location * (n - location)),
        slope=None if fit.data.slope is None else fit.data.slope / series.step,
        long_run_variance=estimate.long_run_variance * fit.unit * fit.unit,
        scale=scale,
        correction=correction,
        block_length=estimate.block_length,
        bandwidth=estimate.bandwidth,
        status=flags(
            too_short=n < jnp.maximum(2 * search.min_size, shortest),
            constant=is_constant(series),
            bad_variance=~(((scale > 0) | is_line) & jnp.isfinite(scale) & jnp.isfinite(statistic)),
            heavy_ties=top.tie_step > _HEAVY_TIE_STEP * deviation,
            separated=fit.noise.is_absent & ~is_line,
            persistent=fit.noise.dependence.is_persistent(n),
            trend=not search.trend and line_fits_better(ranks, fit.noise),
            at_edge=changes_at_edge(ranks, fit.noise, search),
        ),
        standard_error=error,
        _shift_degrees=fit.noise.degrees,
        _rounding=lattice / 2,
        _continuity=continuity,
        _name=contrast.title,
        _law=tuple(law),
        _sign=search.sign,
    )


def shift_draws(
    series: Series,
    *,
    contrast: Contrast,
    variance: Estimator,
    search: Search,
    seasons: Array | int = 1,
    **block: Any,
) -> Array:
    """One block of the statistic's draws, from resampled scores, each with its own variance."""
    # The noise is what the best step leaves, whatever its sign. No seasons are fitted to a draw.
    fit = _fit(series, contrast, search.two_sided, variance)

    def statistic(scores: ByTime) -> Array:
        if isinstance(variance, Assumed):
            return cusum_of_scores(scores, series, search, for_draws(variance)).statistic
        peak, height = highest(bridge(scores, series.length), series, search)
        estimate = _estimate(variance, fit._replace(scores=scores), contrast, search, peak)
        return jnp.where(height > 0, height / jnp.sqrt(estimate.long_run_variance), 0)

    return noise_draws(statistic, fit.noise, series, **block)
