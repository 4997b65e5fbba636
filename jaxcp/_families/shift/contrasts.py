"""What differs between the three shift tests: how they contrast the two sides of a split."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import standardise
from jaxcp._base.types import Scalar
from jaxcp._families.shift.guard import reconcile_with_ranks, spread_ratio, tie_step
from jaxcp._families.shift.lines import Levelled
from jaxcp._families.shift.search import hodges_lehmann_peak
from jaxcp._laws.cusum import cusum_process_of
from jaxcp._noise.options import Assumed, Estimator
from jaxcp._ranks.density import gaussian_density, smoothing_loss, triangular_density
from jaxcp._ranks.ranks import Ranks, wilcoxon_process
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.slopes import theil_sen
from jaxcp._ranks.splits import (
    Search,
    centred_times,
    coefficient,
    highest,
    part_means,
    remove_shift,
)


class Maximum(NamedTuple):
    """The height of a process, in the unit of the scores."""

    peak: Scalar
    height: Scalar
    calibrated: Scalar  # The height after the guards, which the p-value is read from.
    unit: Scalar  # Turns a height into the unit of the process.
    tie_step: Array | float = 0.0  # How far ties move a height that is not corrected for them.


class Wilcoxon:
    title = "Wilcoxon"
    of_ranks = True
    slope = staticmethod(theil_sen)

    @staticmethod
    def scores(ranks: Ranks) -> tuple[Array, Array]:
        """The centred values whose partial sums the process follows, and their unit."""
        return ranks.scores, jnp.ones(())

    @staticmethod
    def shift(ranks: Ranks, split: Scalar) -> Scalar:
        return median_across(ranks, split)

    @staticmethod
    def maximum(data: Levelled, search: Search, variance: Estimator) -> Maximum:
        ranks, series = data.ranks, data.ranks.series
        process = (
            cusum_process_of(ranks.scores, series, True)
            if search.trend
            else wilcoxon_process(ranks)
        )
        peak, height = highest(process, series, search)
        return Maximum(peak, height, height, jnp.ones(()))


class HodgesLehmann(Wilcoxon):
    title = "Hodges-Lehmann"

    @staticmethod
    def maximum(data: Levelled, search: Search, variance: Estimator) -> Maximum:
        series, n = data.ranks.series, data.ranks.series.length
        automatic = isinstance(variance, Assumed)
        density = (triangular_density if automatic else gaussian_density)(data.ranks)
        if automatic and variance == "independent":
            # Under dependence, the closeness of neighbours offsets the kernel's bias.
            density /= smoothing_loss(n)
        peak, height = hodges_lehmann_peak(data.unbroken, search)
        height *= density
        if not automatic:
            return Maximum(peak, height, height, 1 / density, tie_step(data.tied_share, n))
        by_ranks = Wilcoxon.maximum(data, search, variance).height
        calibrated = reconcile_with_ranks(height, by_ranks, peak, data.tied_share, n)
        at_most = jnp.maximum(by_ranks, height / spread_ratio(series, peak, density))
        return Maximum(peak, height, jnp.minimum(calibrated, at_most), 1 / density)


class Cusum:
    title = "CUSUM"
    of_ranks = False

    @staticmethod
    def slope(ranks: Ranks, split: Scalar) -> Scalar:
        scores, unit = standardise(ranks.series)
        return (
            coefficient(scores, remove_shift(centred_times(ranks.series), ranks.series, split))
            * unit
        )

    @staticmethod
    def scores(ranks: Ranks) -> tuple[Array, Array]:
        return standardise(ranks.series)

    @staticmethod
    def shift(ranks: Ranks, split: Scalar) -> Scalar:
        scores, unit = standardise(ranks.series)
        return jnp.diff(part_means(scores, ranks.series, split))[0] * unit

    @staticmethod
    def maximum(data: Levelled, search: Search, variance: Estimator) -> Maximum:
        series = data.ranks.series
        scores, unit = standardise(series)
        process = cusum_process_of(scores, series, search.trend)
        peak, height = highest(process, series, search, data.ranks.resolution / unit)
        return Maximum(peak, height, height, unit)


Contrast = type[Wilcoxon] | type[Cusum]
