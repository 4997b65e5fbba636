"""The trend test on one padded series."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, standardise, take
from jaxcp._base.status import flags
from jaxcp._families.trend.result import TrendResult
from jaxcp._laws.limits import Law
from jaxcp._noise.model import SHORTEST, noise_around_line
from jaxcp._noise.options import Assumed
from jaxcp._ranks.density import triangular_density
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.replicates import merge_replicates
from jaxcp._ranks.slopes import detrend, kendall_tau, theil_sen
from jaxcp._ranks.splits import centred_times, coefficient

_SHORTEST_FOR_KENDALL = 3


def _mann_kendall(ranks: Ranks, tau: Array) -> Array:
    """Kendall's S over the root of (n (n - 1) (2n + 5) - Σ t (t - 1) (2t + 5)) / 18, for ties t."""
    n, observed = ranks.series.length.astype(float), ranks.series.observed
    # Sums over observations of what they lack of n, which do not cancel when nearly all are tied.
    others = jnp.where(observed, n - ranks.equals - 1, 0)
    variance = (others * (4 * n + 3 - 2 * others)).sum() / 18
    return tau * jnp.sqrt(n * (n - 1) / 2) * jnp.sqrt(others.sum() / 2 / variance)


def _hidden_by_ties(ranks: Ranks, rest: Series, density: Array) -> Array:
    """The slope that Theil and Sen's has missed, as far as ties can explain it.

    Tied pairs have a slope of exactly zero, and draw the median to it. Least squares sees what is
    left. A slope b moves τ by 2 u(0) b span / 3, and ties can hold back no more τ than their share.
    """
    residuals, unit = standardise(rest)
    span = take(rest.times, rest.length - 1) - rest.times[0]
    most = 1.5 * ranks.tied_share / (density * span)
    return jnp.clip(coefficient(residuals, centred_times(rest)) * unit, -most, most)


def find_trend(
    series: Series, *, variance: Assumed, sign: int, merges: bool, seasons: Array | int = 1
) -> TrendResult:
    series = merge_replicates(series) if merges else series
    n, ranks = series.length, rank(series)
    tau = kendall_tau(ranks)
    order = centred_times(series.in_order)
    noise = noise_around_line(ranks.scores, series.in_order, variance, seasons)
    if variance == "independent":
        statistic, degrees = _mann_kendall(ranks, tau), jnp.full((), jnp.inf, float)
        statistic *= jnp.sqrt(1 - (seasons - 1) / n)
        lasting = statistic, degrees
    else:
        deviation = jnp.sqrt((order**2).sum() * noise.long_run_variance)
        statistic, degrees = (ranks.scores * order).sum() / deviation, noise.degrees
        lasting = noise.under_long_memory(statistic)
    law = Law("normal", sign != 0)
    log_pvalue = law.log_sf(statistic * (sign or 1), degrees)

    slope = theil_sen(ranks, None)
    rest = rank(detrend(series, slope))
    is_line = is_constant(rest.series)
    around_line = noise_around_line(rest.scores, series, variance, seasons)
    density = triangular_density(rest)
    error = jnp.sqrt(around_line.long_run_variance / (centred_times(series) ** 2).sum()) / density
    hidden = _hidden_by_ties(ranks, rest.series, density)
    middle = (take(series.times, (n - 1) // 2) + take(series.times, n // 2)) / 2
    return TrendResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        long_memory_pvalue=jnp.exp(law.log_sf(lasting[0] * (sign or 1), lasting[1])),
        degrees_of_freedom=degrees,
        tau=tau,
        slope=slope / series.step,
        intercept=series.baseline + ranks.median - slope * middle,
        standard_error=jnp.where(is_line, 0, error / series.step),
        _slope_degrees=around_line.degrees,
        _hidden_slope=jnp.where(is_line, 0, hidden / series.step),
        status=flags(
            too_short=n < (_SHORTEST_FOR_KENDALL if variance == "independent" else SHORTEST),
            constant=is_constant(series),
            bad_variance=~jnp.isfinite(statistic),
            separated=noise.is_absent,
            persistent=around_line.dependence.is_persistent(n),
        ),
    )
