"""The trend test on one padded series."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._calibration.density import triangular_density
from jaxcp._calibration.laws import Law
from jaxcp._calibration.noise import LINE, SHORTEST, Noise, degrees_of_freedom, noise_left
from jaxcp._families.trend.result import TrendResult
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.slopes import detrend, kendall_tau, theil_sen
from jaxcp._ranks.splits import centred_times, remove_line

# A slope's error depends on the slowest noise, which its own fit has partly removed, and on u(0).
# Its interval is as wide as Student's with this many degrees of freedom.
_INTERVAL_DEGREES = 20.0


def _noise(scores: Array, series: Series) -> Noise:
    return noise_left(scores, remove_line(scores, series), series.length, LINE)


def find_trend(series: Series, *, variance: str, sign: int) -> TrendResult:
    n, ranks = series.length, rank(series)
    # Ranks know the order of time alone: those of a line are a line once its gaps are closed.
    in_order = series._replace(kept=None)
    order, noise = centred_times(in_order), _noise(ranks.scores, in_order)
    statistic = (ranks.scores * order).sum() / jnp.sqrt(
        (order**2).sum() * noise.long_run_variance(variance)
    )
    degrees = degrees_of_freedom(variance, LINE)
    log_pvalue = Law("normal", sign != 0, degrees).log_sf(statistic * (sign or 1))

    slope = theil_sen(ranks, None)
    rest = rank(detrend(series, slope))
    is_line, around_line = is_constant(rest.series), _noise(rest.scores, series)
    deviation = jnp.sqrt(
        around_line.long_run_variance(variance) / (centred_times(series) ** 2).sum()
    )
    middle = (take(series.times, (n - 1) // 2) + take(series.times, n // 2)) / 2
    return TrendResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        tau=kendall_tau(ranks),
        slope=slope,
        intercept=series.baseline + ranks.median - slope * middle,
        standard_error=jnp.where(is_line, 0, deviation / triangular_density(rest)),
        status=flags(
            too_short=n < SHORTEST,
            constant=is_constant(series),
            bad_variance=~jnp.isfinite(statistic),
            separated=noise.is_absent,
            persistent=around_line.dependence.is_persistent(n),
        ),
        _degrees=min(degrees, _INTERVAL_DEGREES),
    )
