"""What the tests that are a CUSUM of scores share: removing a shift, flags and the bootstrap."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, take
from jaxcp._base.status import flags
from jaxcp._base.types import Values
from jaxcp._laws import kolmogorov
from jaxcp._laws.cusum import ScoreTest, cusum_of_each
from jaxcp._noise.model import SHORTEST, for_draws, noise_around_step
from jaxcp._ranks.location import locate
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import Search, splits, standardised_bridge
from jaxcp._ranks.ties import subtract
from jaxcp._resampling.bootstrap import noise_draws

# A shift is taken out of a series only below this p-value, since taking out noise costs power.
_EVIDENT_SHIFT = 0.05

# From scores, with a row for each kind, to their test.
TestOfScores = Callable[[Array, Series, Search, str], ScoreTest]


def without_level_shift(series: Series, min_size: Array) -> Ranks:
    """The ranks, after taking out a shift in level if there clearly is one."""
    ranks = rank(series)
    split, scores = locate(ranks, Search(min_size))

    def align() -> Ranks:
        shift = median_across(ranks, split)
        return rank(subtract(series, jnp.where(splits(series) > split, shift, 0), jnp.abs(shift)))

    # Unlike the CUSUM's own maximum, this sees a shift near an end as well as one in the middle.
    height = jnp.abs(take(standardised_bridge(scores, series), split - 1))
    height /= jnp.sqrt(noise_around_step(scores, series, split).dependence.long_run_variance)
    log_pvalue = kolmogorov.standardised_log_sf(height, series.length, min_size)
    return lax.cond(log_pvalue < math.log(_EVIDENT_SHIFT), align, lambda: ranks)


def conclude(test: ScoreTest, series: Series, search: Search, constant: Array) -> dict[str, Values]:
    """The fields of a `LocatedResult`. With several kinds of scores, a flag on any is set."""
    return {
        "statistic": test.statistic,
        "pvalue": jnp.exp(test.log_pvalue),
        "log_pvalue": test.log_pvalue,
        "long_memory_pvalue": jnp.exp(test.long_memory_log_pvalue),
        "degrees_of_freedom": test.degrees,
        "location": test.location,
        "status": flags(
            too_short=series.length < jnp.maximum(2 * search.min_size, SHORTEST),
            constant=constant,
            bad_variance=~jnp.isfinite(test.statistic),
            separated=test.noise.is_separated.any(),
            persistent=test.noise.dependence.is_persistent(series.length).any(),
        ),
    }


@dataclasses.dataclass(frozen=True)
class Draws:
    """Makes one block of a test's draws. All kinds of scores are resampled in step."""

    scores_of: Callable[..., Array]
    test: TestOfScores

    def __call__(self, *inputs: Series, search: Search, variance: str, **block: Any) -> Array:
        series, scores = inputs[0], self.scores_of(*inputs, search)
        noises = cusum_of_each(jnp.atleast_2d(scores), series, search.two_sided, variance).noise

        def statistic(resampled: Array) -> Array:
            rows = resampled.reshape(scores.shape)
            return self.test(rows, series, search, for_draws(variance)).statistic

        return noise_draws(statistic, noises, series, **block)
