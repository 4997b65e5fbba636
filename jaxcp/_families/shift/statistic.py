"""The three shift tests on one padded series."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, standardise, take
from jaxcp._base.status import flags
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.bootstrap import noise_resamples
from jaxcp._calibration.noise import SHORTEST, Noise, fit_noise
from jaxcp._calibration.recipes import Estimate, Kernel, Subsampling, named_variance
from jaxcp._families.shift.density import gaussian_density, triangular_density
from jaxcp._families.shift.guard import reconcile_with_ranks, tie_step
from jaxcp._families.shift.processes import wilcoxon_process
from jaxcp._families.shift.result import ShiftResult
from jaxcp._families.shift.search import hodges_lehmann_peak
from jaxcp._ranks.location import least_squares_split, locate
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import allowed_splits, bridge, first_maximum, part_means

# Steps of this many standard deviations begin to raise a named recipe's false alarms.
_HEAVY_TIE_STEP = 0.25


class _Fit(NamedTuple):
    ranks: Ranks
    location: Array
    scores: Array  # Whose partial sums the process follows: ranks, or the data for CUSUM.
    unit: Array  # Of the scores.
    noise: Noise


def _fit(series: Series, test: str, min_size: int) -> _Fit:
    ranks = rank(series)
    location = locate(ranks, min_size).split
    scores, unit = standardise(series) if test == "cusum" else (ranks.scores, jnp.ones(()))
    return _Fit(ranks, location, scores, unit, fit_noise(scores, series, location))


def _estimate(variance: Any, fit: _Fit, test: str) -> Estimate:
    """The long-run variance of the scores."""
    if isinstance(variance, str):
        return Estimate(fit.noise.dependence.long_run_variance)
    if isinstance(variance, Subsampling | Kernel):
        length = fit.ranks.series.length
        return named_variance(variance, fit.scores, length, of_ranks=test != "cusum")
    return Estimate(variance / fit.unit / fit.unit)


def _peak(process: Array, allowed: Array, tolerance: float | Array = 0.0) -> tuple[Array, Array]:
    peak = first_maximum(jnp.abs(process), allowed, tolerance)
    return peak, jnp.abs(take(process, peak - 1))


def shift_test(series: Series, *, test: str, variance: Any, min_size: int) -> ShiftResult:
    n, allowed = series.length, allowed_splits(series, min_size)
    automatic = isinstance(variance, str)
    fit = _fit(series, test, min_size)
    ranks, estimate = fit.ranks, _estimate(variance, fit, test)
    deviation = jnp.sqrt(estimate.long_run_variance)

    # `height` is the maximum in the unit of the scores; `unit` turns it into that of the process.
    if test == "cusum":
        peak, height = _peak(bridge(fit.scores, n), allowed, ranks.resolution / fit.unit)
        shift = jnp.diff(part_means(fit.scores, series, fit.location))[0] * fit.unit
    else:
        peak, height = _peak(wilcoxon_process(ranks), allowed)
        shift = median_across(ranks, fit.location)
    unit, calibrated, heavy_ties = fit.unit, height, jnp.array(False)
    if test == "hodges_lehmann":
        by_ranks, unit = height, 1 / (triangular_density if automatic else gaussian_density)(ranks)
        peak, height = hodges_lehmann_peak(ranks, min_size)
        calibrated = height = height / unit
        if automatic:
            calibrated = reconcile_with_ranks(height, by_ranks, peak, ranks.tied_share, n)
        else:
            heavy_ties = tie_step(ranks.tied_share, n) > _HEAVY_TIE_STEP * deviation

    statistic, scale = calibrated / deviation, deviation * unit
    log_pvalue = kolmogorov.log_sf(statistic)
    shortest = SHORTEST if automatic else 2
    if estimate.block_length is not None:
        shortest = 2 * estimate.block_length  # type: ignore[assignment]
    return ShiftResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        location=fit.location,
        peak=peak,
        shift=shift,
        long_run_variance=estimate.long_run_variance * fit.unit * fit.unit,
        scale=scale,
        correction=(calibrated - height) / deviation,
        block_length=estimate.block_length,
        bandwidth=estimate.bandwidth,
        status=flags(
            too_short=n < jnp.maximum(2 * min_size, shortest),
            constant=is_constant(series),
            bad_variance=~((scale > 0) & jnp.isfinite(scale) & jnp.isfinite(statistic)),
            heavy_ties=heavy_ties,
            separated=fit.noise.is_absent,
            persistent=fit.noise.dependence.is_persistent(n),
        ),
        _test=test,
    )


def shift_draws(
    series: Series,
    *,
    block: Array,
    key: Array,
    block_length: int | str,
    test: str,
    variance: Any,
    min_size: int,
) -> Array:
    """One block of the statistic's draws, from resampled scores, each with its own variance."""
    n, allowed = series.length, allowed_splits(series, min_size)
    fit = _fit(series, test, min_size)

    def statistic(scores: Array) -> Array:
        noise = fit_noise(scores, series, least_squares_split(scores, series, min_size))
        estimate = _estimate(variance, fit._replace(scores=scores, noise=noise), test)
        height = jnp.where(allowed, jnp.abs(bridge(scores, n)), 0).max()
        return jnp.where(height > 0, height / jnp.sqrt(estimate.long_run_variance), 0)

    return jax.vmap(statistic)(noise_resamples(fit.noise, series, block_length, key, block[0]))
