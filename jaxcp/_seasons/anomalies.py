"""Fitting each season's value, so that the trend stays in what is left."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, centre, precision, take
from jaxcp._ranks.ordering import count_below, quantile, sort
from jaxcp._ranks.splits import coefficient
from jaxcp._ranks.ties import restore_ties
from jaxcp._seasons.medians import season_medians

# Plain medians need this many values a season. Over k whole cycles they absorb 1 / k² of a trend.
_ENOUGH = 10
# They also need every season to hold this share of the mean count.
_EVEN_COUNTS = 0.75
# And the level must be steady: it may explain this share of the signs about them, which is what
# one with one and a half times the spread of normal noise does.
_STEADY = 0.5
# The level is a line in each block of at least this size. A line in one cycle could be a season.
_BLOCK_CYCLES, _BLOCK_VALUES = 2, 16
# Each round of backfitting leaves about a quarter of the error before it, or less.
_ROUNDS = 6
# Residuals are clipped at this many robust deviations.
_CLIP = 3.0
# A season is shrunk less once it differs from its smooth estimate by this many standard errors.
_EVIDENT = 2.5
_HARMONICS = 2


class _Design(NamedTuple):
    present: Array
    seasons: Array  # Numbered in order, and within the length.
    phases: Array
    cycles: Array

    @property
    def blocks(self) -> Array:
        """Equal stretches of time, in each of which the level is a line."""
        first = self.cycles.min(where=self.present, initial=jnp.inf)
        span = jnp.maximum(self.cycles.max(where=self.present, initial=0) - first, 1)
        count = jnp.clip(self.present.sum() // _BLOCK_VALUES, 1, jnp.fmax(span // _BLOCK_CYCLES, 1))
        return jnp.clip(quotient(self.cycles - first, span) * count, 0, count - 1).astype(int)

    def totals(self, values: Array, groups: Array) -> Array:
        """For each value, the sum over its group."""
        return take(
            jax.ops.segment_sum(jnp.where(self.present, values, 0), groups, len(groups)), groups
        )

    def counts(self, groups: Array) -> Array:
        return self.totals(jnp.ones_like(self.cycles), groups)

    def within(self, values: Array, groups: Array) -> Array:
        """The values less their group's mean."""
        means = self.totals(values, groups) / jnp.maximum(self.counts(groups), 1)
        return jnp.where(self.present, values - means, 0)

    def medians(self, values: Array, groups: Array) -> Array:
        found = season_medians(values, jnp.where(self.present, groups, -1), len(groups))
        return jnp.where(self.present, take(found, groups), 0)


def _quantile(values: Array, among: Array, level: float) -> Array:
    found = quantile(sort(values, among).clip(max=precision().max), among.sum(), level)
    return jnp.where(among.any(), found, 0)


def _is_balanced(design: _Design) -> Array:
    """Whether plain medians absorb no more of a trend than those of ten whole cycles do."""
    present, counts, n = design.present, design.counts(design.seasons), design.present.sum()
    mean_count = n / jnp.where(present, 1 / jnp.maximum(counts, 1), 0).sum()
    times = centre(design.cycles, present)
    between = times - design.within(times, design.seasons)
    # Half a cycle's slack allows for leap days and summer time.
    cycles = _ENOUGH - 0.5
    return (n == 0) | (
        (mean_count >= cycles)
        & (~present | (counts >= _EVEN_COUNTS * mean_count)).all()
        & ((between**2).sum() * cycles**2 <= (times**2).sum())
    )


def _is_steady(rest: Array, design: _Design) -> Array:
    signs = jnp.sign(rest)
    return (design.within(signs, design.blocks) ** 2).sum() >= (1 - _STEADY) * (signs**2).sum()


def _rough_level(values: Array, design: _Design) -> Array:
    """The median slope from one cycle to the next, and then each block's median.

    Seasons hardly move these, so backfitting starts near the level, however far that ranges.
    """
    seasons = jnp.where(design.present, design.seasons, -1)
    seasons, times, ordered = lax.sort((seasons, design.cycles, values), num_keys=2)
    is_pair = (jnp.diff(seasons) == 0) & (seasons[1:] >= 0) & (jnp.diff(times) > 0.5)
    slopes = jnp.diff(ordered) / jnp.where(is_pair, jnp.diff(times), 1)
    line = _quantile(slopes, is_pair, 0.5) * design.cycles
    level = line + design.medians(values - line, design.blocks)
    return level - _quantile(level, design.present, 0.5)


def _harmonics(values: Array, design: _Design) -> Array:
    """A smooth cycle through the values. Each wave is fitted to what the earlier ones leave."""
    angles = 2 * np.pi * np.arange(1, _HARMONICS + 1)[:, None] * design.phases
    fitted, earlier = jnp.zeros_like(values), list[Array]()
    for wave in jnp.concatenate([jnp.cos(angles), jnp.sin(angles)]):
        wave = centre(wave, design.present)
        for other in earlier:
            wave -= coefficient(wave, other) * other
        # With few seasons, a wave may be no new shape.
        earlier.append(jnp.where((wave**2).sum() > 1e-3 * design.present.sum(), wave, 0))
        fitted += coefficient(values, earlier[-1]) * earlier[-1]
    return fitted


def _neighbourhoods(design: _Design) -> Array:
    """Runs of consecutive seasons that hold enough values together."""
    n, size = design.present.sum(), len(design.seasons)
    counts = jax.ops.segment_sum(design.present.astype(float), design.seasons, size)
    middles = take(running_sum(counts) - counts / 2, design.seasons)
    return (quotient(middles, jnp.maximum(n, 1)) * jnp.maximum(n // _ENOUGH, 1)).astype(int)


def _seasons(values: Array, design: _Design, bound: Array) -> tuple[Array, Array]:
    """Each value's season, and the noise's standard deviation. The values' median is about zero.

    The median of a season with few values is shrunk towards harmonics plus its neighbourhood's
    median. The factor is James and Stein's, or the non-negative garrote's where that shrinks less.
    """
    counts, own = design.counts(design.seasons), design.medians(values, design.seasons)
    is_repeated = design.present & (counts > 1)
    # Distances from a median of few values are small, and so their upper quartile is about σ.
    deviation = _quantile(jnp.abs(values - own), is_repeated, 0.75)
    smooth = _harmonics(jnp.clip(own, -bound, bound), design)
    target = smooth + design.medians(values - smooth, _neighbourhoods(design))
    # Squared z-scores. A median of m values has the variance π σ² / 2m.
    squares = (own - target) ** 2 * counts / (np.pi / 2 * deviation**2 + precision().eps ** 2)
    mean_square = jnp.where(is_repeated, jnp.minimum(squares, _EVIDENT**2), 0).sum()
    mean_square /= jnp.maximum(is_repeated.sum(), 1)
    shrinkage = 1 / jnp.maximum(jnp.maximum(mean_square, 1), squares / _EVIDENT**2)
    stands_alone = (counts >= _ENOUGH) | (deviation == 0)
    shrinkage = jnp.where(counts == 1, 1, jnp.where(stands_alone, 0, shrinkage))
    return own + shrinkage * (target - own), jnp.where(is_repeated.any(), deviation, bound)


def _beside_a_level(values: Array, design: _Design) -> Array:
    """The seasons from backfitting them with a piecewise linear level."""
    present, blocks = design.present, design.blocks
    values, times = values - _rough_level(values, design), design.within(design.cycles, blocks)
    squares = jnp.maximum(design.totals(times**2, blocks), precision().eps)

    median = _quantile(values, present, 0.5)
    values = jnp.where(present, values - median, 0)
    # Where most values are equal this is zero, and the level stays flat, which keeps their ties.
    bound = _CLIP * _quantile(jnp.abs(values), present, 0.5)
    size = lax.stop_gradient(jnp.where(bound > 0, bound, jnp.abs(values).max()) + precision().tiny)
    # Scaling by a power of two is exact, so it breaks no ties.
    unit = 2 ** jnp.round(jnp.log2(size))
    values, bound = values / unit, bound / unit

    def improve(level: Array, _: None) -> tuple[Array, Array]:
        seasons, deviation = _seasons(values - level, design, bound)
        limit = jnp.minimum(_CLIP * deviation, bound)
        rest = jnp.clip(values - level - seasons, -limit, limit)
        slopes = design.totals(rest * times, blocks) / squares
        return level + rest - design.within(rest, blocks) + slopes * times, seasons

    return median + unit * lax.scan(improve, jnp.zeros_like(values), length=_ROUNDS)[1][-1]


def anomalies(series: Series, *, seasons: Array, phases: Array, cycles: Array) -> Array:
    """The values less their season. Missing values are skipped, and stay missing."""
    seasons = seasons.astype(int)
    present = series.observed & jnp.isfinite(series.values) & (seasons >= 0)
    values = jnp.where(present, series.values, 0)
    design = _Design(
        present, count_below(sort(1.0 * seasons, present), 1.0 * seasons), phases, cycles
    )
    medians = design.medians(values, design.seasons)
    are_sound = _is_balanced(design) & _is_steady(values - medians, design)
    fitted = lax.cond(are_sound, lambda: medians, lambda: _beside_a_level(values, design))
    errors = series.epsilon * (jnp.abs(values) + jnp.abs(fitted))
    return restore_ties(jnp.where(present, values - fitted, jnp.nan), lax.stop_gradient(errors))
