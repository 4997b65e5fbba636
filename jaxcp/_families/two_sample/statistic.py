"""The tests of Dedecker and Saulière on padded samples."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.options import Option
from jaxcp._base.series import Series, centre, is_constant, rounding_error
from jaxcp._base.status import flags
from jaxcp._calibration.laws import Law
from jaxcp._calibration.variance import autocovariances, fit_dependence, truncated_variance
from jaxcp._families.two_sample.result import Autocovariances, MannWhitneyResult
from jaxcp._ranks.ranks import Ranks, rank, share_below

_SHORTEST_FOR_AUTO = 5


@dataclasses.dataclass(frozen=True)
class Lags(Option):
    counts: Any  # One for each sample.
    room: int


class _Sample(NamedTuple):
    ranks: Ranks
    placements: Array  # Each value's own estimate of the effect.


def _place(x: Series, y: Series) -> list[_Sample]:
    first, second = rank(x), rank(y)
    return [
        _Sample(first, 1 - share_below(x.values, second)),
        _Sample(second, share_below(y.values, first)),
    ]


def _deviations(sample: _Sample) -> Array:
    # Equal placements must give exact zeros, which subtracting their rounded mean would not.
    return centre(sample.placements - sample.placements[0], sample.ranks.series.observed)


def _conclude(
    name: str,
    samples: list[_Sample],
    is_degenerate: Array,
    lags: Lags | None,
    sign: int,
    null_effect: Array,
) -> MannWhitneyResult:
    x, placements = samples[0].ranks.series, samples[0].placements
    sizes = jnp.stack([sample.ranks.series.length for sample in samples])
    above, below = (jnp.all((placements == end) | ~x.observed) for end in (1, 0))
    separated = above | below
    effect = jnp.where(separated, above, jnp.where(x.observed, placements, 0).sum() / x.length)
    own = [fit_dependence(s.ranks.scores, s.ranks.series.length, fitted=1) for s in samples]
    effective_sizes = {}

    if lags is None:
        fits = [fit_dependence(_deviations(s), s.ranks.series.length, fitted=1) for s in samples]
        variances = jnp.stack([fit.long_run_variance for fit in fits])
        # Separated samples have constant placements. Their own ranks still show the dependence,
        # and give the error that two such samples from one distribution would have.
        own_sizes = sizes / jnp.stack([fit.inflation for fit in own])
        null_error = jnp.sqrt((1 / (12 * own_sizes)).sum())
        error = jnp.where(separated, null_error, jnp.sqrt((variances / sizes).sum()))
        # Nearly separated samples are no stronger evidence than separated ones.
        unit = null_error * 2 * jnp.sqrt(null_effect * (1 - null_effect))
        limits = (-null_effect / unit, (1 - null_effect) / unit)
        statistic = jnp.clip((effect - null_effect) / jnp.where(separated, unit, error), *limits)
        used = jnp.where(separated, own_sizes, sizes / jnp.stack([fit.inflation for fit in fits]))
        # Welch and Satterthwaite's degrees of freedom of a sum of variances.
        terms = jnp.where(separated, 1 / own_sizes, variances / sizes)
        each = jnp.stack(
            [jnp.where(separated, a.degrees, b.degrees) for a, b in zip(own, fits, strict=True)]
        )
        degrees = 1 / ((terms / terms.sum()) ** 2 / each).sum()
        effective_sizes = dict(zip(("effective_size_x", "effective_size_y"), used, strict=False))
        too_short = (sizes < _SHORTEST_FOR_AUTO).any()
    else:
        parts = zip(samples, sizes, lags.counts, strict=True)
        terms = jnp.stack(
            [truncated_variance(_deviations(s), n, lag, lags.room) / n for s, n, lag in parts]
        )
        error = jnp.sqrt(jnp.where(terms.sum() > rounding_error(terms.max()), terms.sum(), 0))
        statistic, degrees = (effect - null_effect) / error, jnp.full((), jnp.inf, float)
        too_short = (sizes <= jnp.maximum(lags.counts, 1)).any()

    # As in SciPy, "greater" is said of x, and the statistic grows with y.
    log_pvalue = Law("normal", sign != 0).log_sf(statistic * (-sign or 1), degrees)
    persistent = jnp.stack([fit.is_persistent(n) for fit, n in zip(own, sizes, strict=True)])
    return MannWhitneyResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        degrees_of_freedom=degrees,
        effect=effect,
        standard_error=error,
        **effective_sizes,
        status=flags(
            too_short=too_short,
            constant=is_degenerate & ~separated,
            bad_variance=~((error > 0) & jnp.isfinite(statistic)),
            separated=separated,
            persistent=persistent.any(),
        ),
        _name=name,
    )


def mann_whitney(
    x: Series, y: Series, *, lags: Lags | None, sign: int, null_effect: Array
) -> MannWhitneyResult:
    name = "Mann-Whitney test for dependent samples"
    all_equal = is_constant(x) & is_constant(y)
    return _conclude(name, _place(x, y), all_equal, lags, sign, null_effect)


def dominance(
    x: Series, cdf: Series, *, lags: Lags | None, sign: int, null_effect: Array
) -> MannWhitneyResult:
    name = "Dominance test against a known distribution"
    in_range = (cdf.values >= 0) & (cdf.values <= 1)
    sample = _Sample(rank(x), jnp.where(in_range, 1 - cdf.values, jnp.nan))
    return _conclude(name, [sample], is_constant(x), lags, sign, null_effect)


def placement_autocovariances(x: Series, y: Series, *, max_lag: int) -> Autocovariances:
    return Autocovariances(
        *(autocovariances(_deviations(s), s.ranks.series.length, max_lag) for s in _place(x, y))
    )
