"""Tests for one change: in any statistic, and by a test statistic of the user's."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.series import Series, centre, is_constant, standardise, unit_variance
from jaxcp._base.status import flags
from jaxcp._families.bootstrap.plain import PART_DRAWS
from jaxcp._families.bootstrap.result import BootstrapTestResult, ChangeResult
from jaxcp._families.bootstrap.routes import Route
from jaxcp._inference.score_tests import Draws, conclude
from jaxcp._laws.cusum import cusum_of_scores
from jaxcp._laws.limits import Law
from jaxcp._noise.dependence import Dependence, fit_dependence
from jaxcp._noise.model import SHORTEST, STEP, NoiseModel
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.splits import Search
from jaxcp._resampling.bootstrap import noise_draws

# A statistic without any error must still have a finite square.
_LARGEST = 1e6
# Influence values are skewed, and a few large ones near an end would draw the change to them.
_LARGEST_SCORE = 2.0


def _one_value(statistic: Route, series: tuple[Series, ...]) -> Array:
    return statistic.value(statistic.samples(series, {}))[0]


def _influence(
    series: tuple[Series, ...], statistic: Route, search: Search
) -> tuple[Series, Search, Array | bool]:
    """The centred influence values as a series, the search among their groups, and any ties."""
    groups, size, is_tied = statistic.scores(statistic.samples(series, {})[0])
    search = Search(-(-search.min_size // size), search.sign)
    return groups.series(groups.centred(groups.values[0][:, 0])), search, is_tied


def _scores(influence: Series, search: Search) -> Array:
    return unit_variance(standardise(influence)[0], influence)


def _within_sides(scores: Array, series: Series, split: Array) -> Dependence:
    """That of the scores with each side standardised, or the louder would decide alone."""
    sides = (series.observed & ((series.rows < split) == is_first) for is_first in (True, False))
    z = sum(unit_variance(centre(scores, s), series._replace(length=s.sum())) for s in sides)
    return fit_dependence(jnp.asarray(z), series.length, fitted=STEP.degrees)


def change(*series: Series, statistic: Route, search: Search, variance: str) -> ChangeResult:
    estimate, n = _one_value(statistic, series), series[0].length
    influence, among, is_tied = _influence(series, statistic, search)
    test = cusum_of_scores(scores := _scores(influence, among), influence, among, variance)
    fields = conclude(test, influence, among, jnp.stack(list(map(is_constant, series))).all())
    tamed = centre(jnp.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE), influence.observed)
    split, count = least_squares_split(tamed, influence, among), influence.length
    fields["location"] = split + jnp.round(split * quotient(n - count, count)).astype(split.dtype)
    fields["status"] |= flags(
        too_short=n < jnp.maximum(2 * search.min_size, SHORTEST),
        bad_variance=is_constant(influence) | ~jnp.isfinite(estimate),
    )
    (sample,) = statistic.samples(series, {})
    bounds = jnp.stack([0, fields["location"], sample.length]).astype(jnp.int32)
    # A loop compiles the statistic once for both sides.
    (before, after), variances = lax.map(
        lambda ends: statistic.part(sample, *ends), (bounds[:-1], bounds[1:])
    )
    noise = _within_sides(scores, influence, split)
    inflation, own = noise.inflation, noise.degrees
    if variance != "auto":
        inflation, own = test.noise.long_run_variance / test.noise.dependence.variance, test.degrees
    # Each side's variance is worth a third of its effective size, which allows for heavy tails.
    shares = jnp.nan_to_num(variances / variances.sum(), nan=0.5)
    doubts = 3 * jnp.maximum(inflation, 1) / jnp.diff(bounds) + 1 / PART_DRAWS
    degrees = 1 / jnp.minimum(1 / own + shares**2 @ doubts, 1)
    error = jnp.sqrt(inflation * variances.sum())
    # Amid ties the shares on each side of a quantile can change, and leave it where it is.
    rise = (after - before) * (search.sign or jnp.sign(after - before))
    t = jnp.where(rise == 0, -abs(search.sign) * _LARGEST, rise / error)
    log_least = Law("normal", search.sign != 0).log_sf(jnp.clip(t, -_LARGEST, _LARGEST), degrees)
    found = ChangeResult(
        **fields,
        before=before,
        after=after,
        _error=error,
        _degrees=degrees,
        _log_least=jnp.where(is_tied & ~jnp.isnan(log_least), log_least, -jnp.inf),
    )
    return found._floored()


def change_draws(*series: Series, statistic: Route, search: Search, **settings: Any) -> Array:
    influence, among, _ = _influence(series, statistic, search)
    return Draws(_scores, cusum_of_scores)(influence, search=among, **settings)


def _noise(series: Series) -> tuple[NoiseModel, Array]:
    """What the best step leaves of the standardised values, and their unit."""
    scores, unit = standardise(series)
    return cusum_of_scores(scores, series, Search(SHORTEST // 2), "auto").noise, unit


def observed(series: Series, *, statistic: Route) -> BootstrapTestResult:
    value, noise = _one_value(statistic, (series,)), _noise(series)[0]
    status = flags(
        too_short=series.length < SHORTEST,
        constant=is_constant(series),
        bad_variance=jnp.isnan(value),
        separated=noise.is_separated,
        persistent=noise.dependence.is_persistent(series.length),
        unsuited=statistic.is_order_free(statistic.samples((series,), {})),
    )
    later = jnp.zeros(())  # The draws settle these.
    return BootstrapTestResult(
        statistic=value, pvalue=later, log_pvalue=later, degrees_of_freedom=later, status=status
    )


def null_draws(series: Series, *, statistic: Route, **settings: Any) -> Array:
    (noise, unit), mean = _noise(series), series.values.sum() / series.length

    def of_resample(scores: Array) -> Array:
        return _one_value(statistic, (series._replace(values=mean + unit * scores),))

    return noise_draws(of_resample, noise, series, **settings)
