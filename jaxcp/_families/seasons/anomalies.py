"""Fitting each season's value, so that the trend stays in what is left."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, centre, precision, take
from jaxcp._ranks.ordering import count_below, quantile, sort
from jaxcp._ranks.seasons import season_medians
from jaxcp._ranks.splits import coefficient
from jaxcp._ranks.ties import restore_ties

# A season of fewer values is thin. Plain medians of k whole cycles take 1 / k² of a trend.
_ENOUGH = 10
# Plain medians also need every season to hold this share of the mean count.
_EVEN_COUNTS = 0.75
# The slow level is a line in each block. A line in one cycle alone could be a season.
_BLOCK_CYCLES, _BLOCK_VALUES = 2, 16
# Each round leaves about a quarter of the error before it, or less.
_ROUNDS = 6
# Values are clipped at this many median deviations, and a season stands out at this many errors.
_CLIP, _EVIDENT = 3.0, 2.5
_HARMONICS = 2


class _Design(NamedTuple):
    present: Array
    seasons: Array  # Numbered in order, and within the length.
    phases: Array
    cycles: Array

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
    """Whether plain medians take no more of a trend than those of ten whole cycles do."""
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
    return (middles / jnp.maximum(n, 1) * jnp.maximum(n // _ENOUGH, 1)).astype(int)


def _seasons(values: Array, design: _Design, reach: Array) -> tuple[Array, Array]:
    """Each value's season, and the noise's standard deviation. The values' median is about zero.

    A thin season's own median is shrunk to a smooth cycle plus its neighbourhood's median. It
    keeps James and Stein's share of the difference, or the garrote's if it stands out alone.
    """
    counts, own = design.counts(design.seasons), design.medians(values, design.seasons)
    is_repeated = design.present & (counts > 1)
    # Distances from a median of few values are small, and so their upper quartile is about σ.
    deviation = _quantile(jnp.abs(values - own), is_repeated, 0.75)
    smooth = _harmonics(jnp.clip(own, -reach, reach), design)
    borrowed = smooth + design.medians(values - smooth, _neighbourhoods(design))
    # Squared over the median's standard error, of values of order one.
    squares = (own - borrowed) ** 2 * counts / (np.pi / 2 * deviation**2 + precision().eps ** 2)
    usual = jnp.where(is_repeated, jnp.minimum(squares, _EVIDENT**2), 0).sum()
    usual /= jnp.maximum(is_repeated.sum(), 1)
    lent = 1 / jnp.maximum(jnp.maximum(usual, 1), squares / _EVIDENT**2)
    lent = jnp.where(counts == 1, 1, jnp.where((counts >= _ENOUGH) | (deviation == 0), 0, lent))
    return own + lent * (borrowed - own), jnp.where(is_repeated.any(), deviation, reach)


def _beside_a_level(values: Array, design: _Design) -> Array:
    """The seasons of a fit that alternates between them and a slow level."""
    present, times = design.present, design.cycles
    first, last = times.min(where=present, initial=jnp.inf), times.max(where=present, initial=0)
    span = jnp.maximum(last - first, 1)
    count = jnp.maximum(jnp.minimum(span // _BLOCK_CYCLES, present.sum() // _BLOCK_VALUES), 1)
    blocks = jnp.clip((times - first) / span * count, 0, count - 1).astype(int)
    times = design.within(times, blocks)
    squares = jnp.maximum(design.totals(times**2, blocks), precision().eps)

    median = _quantile(values, present, 0.5)
    values = jnp.where(present, values - median, 0)
    # Where most values are equal this is zero, and the level stays flat, which keeps their ties.
    reach = _CLIP * _quantile(jnp.abs(values), present, 0.5)
    unit = 2 ** jnp.round(
        jnp.log2(
            lax.stop_gradient(jnp.where(reach > 0, reach, jnp.abs(values).max()) + precision().tiny)
        )
    )
    values, reach = values / unit, reach / unit

    def improve(level: Array, _: None) -> tuple[Array, Array]:
        seasons, deviation = _seasons(values - level, design, reach)
        limit = jnp.minimum(_CLIP * deviation, reach)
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
    fitted = lax.cond(
        _is_balanced(design),
        lambda: design.medians(values, design.seasons),
        lambda: _beside_a_level(values, design),
    )
    errors = series.epsilon * (jnp.abs(values) + jnp.abs(fitted))
    return restore_ties(jnp.where(present, values - fitted, jnp.nan), lax.stop_gradient(errors))
