"""What differs between the three shift tests: how they contrast the two sides of a split."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import standardise, take
from jaxcp._families.shift.density import gaussian_density, triangular_density
from jaxcp._families.shift.guard import reconcile_with_ranks, tie_step
from jaxcp._families.shift.search import hodges_lehmann_peak
from jaxcp._ranks.ranks import Ranks, wilcoxon_process
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import allowed_splits, bridge, first_maximum, part_means

# Steps of this many standard deviations begin to raise a named recipe's false alarms.
_HEAVY_TIE_STEP = 0.25


class Maximum(NamedTuple):
    """The largest absolute value of a process, in the unit of the scores."""

    peak: Array
    height: Array
    calibrated: Array  # The height that the p-value is read from.
    unit: Array  # Turns a height into the unit of the process.
    heavy_ties: Array | bool = False


def _maximum(process: Array, allowed: Array, unit: Array, tolerance: Any = 0.0) -> Maximum:
    peak = first_maximum(jnp.abs(process), allowed, tolerance)
    height = jnp.abs(take(process, peak - 1))
    return Maximum(peak, height, height, unit)


class Wilcoxon:
    title = "Wilcoxon"
    of_ranks = True

    @staticmethod
    def scores(ranks: Ranks) -> tuple[Array, Array]:
        """The centred values whose partial sums the process follows, and their unit."""
        return ranks.scores, jnp.ones(())

    @staticmethod
    def shift(ranks: Ranks, split: Array) -> Array:
        return median_across(ranks, split)

    @staticmethod
    def maximum(ranks: Ranks, min_size: int, deviation: Array, automatic: bool) -> Maximum:
        allowed = allowed_splits(ranks.series, min_size)
        return _maximum(wilcoxon_process(ranks), allowed, jnp.ones(()))


class HodgesLehmann(Wilcoxon):
    title = "Hodges-Lehmann"

    @staticmethod
    def maximum(ranks: Ranks, min_size: int, deviation: Array, automatic: bool) -> Maximum:
        n = ranks.series.length
        unit = 1 / (triangular_density if automatic else gaussian_density)(ranks)
        peak, height = hodges_lehmann_peak(ranks, min_size)
        height /= unit
        if not automatic:
            heavy_ties = tie_step(ranks.tied_share, n) > _HEAVY_TIE_STEP * deviation
            return Maximum(peak, height, height, unit, heavy_ties)
        by_ranks = Wilcoxon.maximum(ranks, min_size, deviation, automatic).height
        calibrated = reconcile_with_ranks(height, by_ranks, peak, ranks.tied_share, n)
        return Maximum(peak, height, calibrated, unit)


class Cusum:
    title = "CUSUM"
    of_ranks = False

    @staticmethod
    def scores(ranks: Ranks) -> tuple[Array, Array]:
        return standardise(ranks.series)

    @staticmethod
    def shift(ranks: Ranks, split: Array) -> Array:
        scores, unit = standardise(ranks.series)
        return jnp.diff(part_means(scores, ranks.series, split))[0] * unit

    @staticmethod
    def maximum(ranks: Ranks, min_size: int, deviation: Array, automatic: bool) -> Maximum:
        series = ranks.series
        (scores, unit), allowed = standardise(series), allowed_splits(series, min_size)
        return _maximum(bridge(scores, series.length), allowed, unit, ranks.resolution / unit)


Contrast = type[Wilcoxon] | type[Cusum]
