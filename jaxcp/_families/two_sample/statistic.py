"""The tests of Dedecker and Saulière on padded samples."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.options import Option
from jaxcp._base.series import Series, centre, is_constant, rounding_error
from jaxcp._base.status import flags
from jaxcp._base.types import Values
from jaxcp._families.two_sample.result import Autocovariances, MannWhitneyResult
from jaxcp._laws.limits import Law
from jaxcp._noise.dependence import (
    Dependence,
    autocovariances,
    truncated_variance,
)
from jaxcp._noise.model import noise_around_mean
from jaxcp._ranks.ranks import Ranks, placements, rank

_SHORTEST_FOR_AUTO = 5


@dataclasses.dataclass(frozen=True)
class Lags(Option):
    counts: Values  # One for each sample.
    capacity: int


class _Sample(NamedTuple):
    """Each value's own estimate of the effect is `placements` / `total`.

    They are divided last, since XLA multiplies by the reciprocal, and 49 · (1 / 49) is not 1.
    """

    ranks: Ranks
    placements: Array
    total: Array | int


def _place(x: Series, y: Series) -> list[_Sample]:
    first, second = rank(x), rank(y)
    return [
        _Sample(first, y.length - placements(x.values, second), y.length),
        _Sample(second, placements(y.values, first), x.length),
    ]


def _deviations(sample: _Sample) -> Array:
    # Equal placements must give exact zeros, which subtracting their rounded mean would not.
    offsets = sample.placements - sample.placements[0]
    return centre(offsets, sample.ranks.series.observed) / sample.total


def _dependence(samples: list[_Sample]) -> Dependence:
    """Of each sample's ranks. Its placements rise with them, so are at most about as dependent."""
    fits = [noise_around_mean(s.ranks.scores, s.ranks.series).dependence for s in samples]
    return Dependence(*map(jnp.stack, zip(*fits, strict=True)))


class _Studentised(NamedTuple):
    statistic: Array
    error: Array
    degrees: Array
    too_short: Array
    effective_sizes: Array | tuple[()] = ()


def _by_lags(samples: list[_Sample], sizes: Array, difference: Array, lags: Lags) -> _Studentised:
    """The paper's variance: each sample's autocovariances, summed up to its lag."""
    parts = zip(samples, sizes, lags.counts, strict=True)
    terms = jnp.stack(
        [truncated_variance(_deviations(s), n, lag, lags.capacity) / n for s, n, lag in parts]
    )
    error = jnp.sqrt(jnp.where(terms.sum() > rounding_error(terms.max()), terms.sum(), 0))
    too_short = (sizes <= jnp.maximum(lags.counts, 1)).any()
    return _Studentised(difference / error, error, jnp.full((), jnp.inf, float), too_short)


def _by_spectra(
    samples: list[_Sample],
    sizes: Array,
    fits: Dependence,
    effect: Array,
    null: Array,
    separated: Array,
) -> _Studentised:
    """Welch's test, with each sample's automatic long-run variance.

    Separated samples have constant placements, and get the error that two such samples from one
    distribution would have.
    """
    variances = jnp.stack([(_deviations(s) ** 2).sum() for s in samples]) / sizes
    null_terms = fits.inflation / (12 * sizes)
    terms = jnp.where(separated, null_terms, variances * fits.inflation / sizes)
    error = jnp.sqrt(terms.sum())
    # Nearly separated samples are no stronger evidence than separated ones.
    null_error = jnp.sqrt(null_terms.sum()) * 2 * jnp.sqrt(null * (1 - null))
    statistic = (effect - null) / jnp.where(separated, null_error, error)
    return _Studentised(
        statistic=jnp.clip(statistic, -null / null_error, (1 - null) / null_error),
        error=error,
        degrees=1 / ((terms / terms.sum()) ** 2 / fits.degrees).sum(),
        too_short=(sizes < _SHORTEST_FOR_AUTO).any(),
        effective_sizes=sizes / fits.inflation,
    )


def _conclude(
    name: str,
    samples: list[_Sample],
    is_degenerate: Array,
    lags: Lags | None,
    sign: int,
    null_effect: Array,
) -> MannWhitneyResult:
    first, x = samples[0], samples[0].ranks.series
    sizes = jnp.stack([sample.ranks.series.length for sample in samples])
    above, below = (jnp.all((first.placements == end) | ~x.observed) for end in (first.total, 0))
    separated = above | below
    effect = jnp.where(separated, above, jnp.mean(first.placements, where=x.observed) / first.total)
    fits = _dependence(samples)
    statistic, error, degrees, too_short, effective_sizes = (
        _by_spectra(samples, sizes, fits, effect, null_effect, separated)
        if lags is None
        else _by_lags(samples, sizes, effect - null_effect, lags)
    )
    # As in SciPy, "greater" is said of x, and the statistic grows with y.
    log_pvalue = Law("normal", sign != 0).log_sf(statistic * (-sign or 1), degrees)
    return MannWhitneyResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        degrees_of_freedom=degrees,
        effect=effect,
        standard_error=error,
        **dict(zip(("effective_size_x", "effective_size_y"), effective_sizes, strict=False)),
        status=flags(
            too_short=too_short,
            constant=is_degenerate & ~separated,
            bad_variance=~((error > 0) & jnp.isfinite(statistic)),
            separated=separated,
            persistent=fits.is_persistent(sizes).any(),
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
    sample = _Sample(rank(x), jnp.where(in_range, 1 - cdf.values, jnp.nan), 1)
    return _conclude(name, [sample], is_constant(x), lags, sign, null_effect)


def placement_autocovariances(x: Series, y: Series, *, max_lag: int) -> Autocovariances:
    return Autocovariances(
        *(autocovariances(_deviations(s), s.ranks.series.length, max_lag) for s in _place(x, y))
    )
