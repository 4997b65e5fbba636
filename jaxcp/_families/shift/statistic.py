"""The three shift tests on one padded series."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant
from jaxcp._base.status import flags
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.bootstrap import noise_resamples
from jaxcp._calibration.noise import SHORTEST, Noise, fit_noise
from jaxcp._calibration.recipes import Estimate, Kernel, Subsampling, named_variance
from jaxcp._families.shift.contrasts import Contrast
from jaxcp._families.shift.result import ShiftResult
from jaxcp._ranks.location import least_squares_split, locate
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.splits import allowed_splits, bridge


class _Fit(NamedTuple):
    ranks: Ranks
    location: Array
    scores: Array  # Whose partial sums the process follows: ranks, or the data for CUSUM.
    unit: Array  # Of the scores.
    noise: Noise


def _fit(series: Series, contrast: Contrast, min_size: int) -> _Fit:
    ranks = rank(series)
    location = locate(ranks, min_size).split
    scores, unit = contrast.scores(ranks)
    return _Fit(ranks, location, scores, unit, fit_noise(scores, series, location))


def _estimate(variance: Any, fit: _Fit, contrast: Contrast) -> Estimate:
    """The long-run variance of the scores."""
    if isinstance(variance, str):
        return Estimate(fit.noise.dependence.long_run_variance)
    if isinstance(variance, Subsampling | Kernel):
        length = fit.ranks.series.length
        return named_variance(variance, fit.scores, length, of_ranks=contrast.of_ranks)
    return Estimate(variance / fit.unit / fit.unit)


def shift_test(series: Series, *, contrast: Contrast, variance: Any, min_size: int) -> ShiftResult:
    n = series.length
    automatic = isinstance(variance, str)
    fit = _fit(series, contrast, min_size)
    ranks, estimate = fit.ranks, _estimate(variance, fit, contrast)
    deviation = jnp.sqrt(estimate.long_run_variance)

    top = contrast.maximum(ranks, min_size, deviation, automatic)
    statistic, scale = top.calibrated / deviation, deviation * top.unit
    log_pvalue = kolmogorov.log_sf(statistic)
    shortest = SHORTEST if automatic else 2
    if estimate.block_length is not None:
        shortest = 2 * estimate.block_length  # type: ignore[assignment]
    return ShiftResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        location=fit.location,
        peak=top.peak,
        shift=contrast.shift(ranks, fit.location),
        long_run_variance=estimate.long_run_variance * fit.unit * fit.unit,
        scale=scale,
        correction=(top.calibrated - top.height) / deviation,
        block_length=estimate.block_length,
        bandwidth=estimate.bandwidth,
        status=flags(
            too_short=n < jnp.maximum(2 * min_size, shortest),
            constant=is_constant(series),
            bad_variance=~((scale > 0) & jnp.isfinite(scale) & jnp.isfinite(statistic)),
            heavy_ties=top.heavy_ties,
            separated=fit.noise.is_absent,
            persistent=fit.noise.dependence.is_persistent(n),
        ),
        _name=contrast.title,
    )


def shift_draws(
    series: Series,
    *,
    block: Array,
    key: Array,
    block_length: int | str,
    contrast: Contrast,
    variance: Any,
    min_size: int,
) -> Array:
    """One block of the statistic's draws, from resampled scores, each with its own variance."""
    n, allowed = series.length, allowed_splits(series, min_size)
    fit = _fit(series, contrast, min_size)

    def statistic(scores: Array) -> Array:
        noise = fit_noise(scores, series, least_squares_split(scores, series, min_size))
        estimate = _estimate(variance, fit._replace(scores=scores, noise=noise), contrast)
        height = jnp.where(allowed, jnp.abs(bridge(scores, n)), 0).max()
        return jnp.where(height > 0, height / jnp.sqrt(estimate.long_run_variance), 0)

    return jax.vmap(statistic)(noise_resamples(fit.noise, series, block_length, key, block[0]))
