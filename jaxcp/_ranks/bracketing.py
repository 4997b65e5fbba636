"""An order statistic of values that are too many to list, but can be counted."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._ranks.ordering import halfway

# Interpolation nearly always ends within this many steps. After them every other step
# bisects, which bounds the total whatever the data.
_TRUSTED_STEPS = 10


class Probe(NamedTuple):
    """How many values are at most a trial, and the nearest value on each side of it."""

    through: Array
    at_most: Array
    above: Array


class Bracket(NamedTuple):
    ends: Array  # Two actual values that enclose the wanted ones.
    counts: Array  # How many values are < the low end, and <= the high end.
    steps: Array

    def is_open(self) -> Array:
        return (self.ends[0] < self.ends[1]) & (self.counts[0] < self.counts[1])


class Selection(NamedTuple):
    """The search for the values on either side of a zero-based place: one, if it is whole.

    `middle` is a guess at the values' median, and `width` at one over their density there.
    """

    probe: Callable[[Array], Probe]
    total: Array
    twice_place: Array
    extremes: Array
    middle: Array
    width: Array

    def narrowing(self) -> tuple[Bracket, Callable[[Bracket], Bracket]]:
        """The widest bracket, and the step that narrows an open one."""
        probe, total, twice_place, extremes, middle, width = self
        places = jnp.stack([twice_place // 2, twice_place - twice_place // 2])
        target, usual_spacing = (twice_place + 1) / 2, width / total

        def propose(bracket: Bracket) -> Array:
            (low, high), (below, through), steps = bracket
            # While one end is still an extreme, the bracket says little about the local spacing.
            spacing = (high - low) / (through - below)
            spacing = jnp.where(
                usual_spacing > 0, jnp.minimum(spacing, usual_spacing * steps), spacing
            )
            trial = jnp.where(
                target - below < through - target,
                low + (target - below - 0.5) * spacing,
                high - (through - target - 0.5) * spacing,
            )
            trial = jnp.where(steps == 0, middle + (target / total - 0.5) * width, trial)
            trial = jnp.where(
                (steps >= _TRUSTED_STEPS) & (steps % 2 == 0), halfway(low, high), trial
            )
            # Any trial in [low, high) moves an end. This also replaces a NaN.
            trial = jnp.where(trial < high, trial, high - spacing / 2)
            return jnp.where((low <= trial) & (trial < high), trial, low)

        def narrow(bracket: Bracket) -> Bracket:
            count, at_most, above = probe(propose(bracket))
            # Each end moves if the trial fell on its side; both do if it fell between the places.
            moves = jnp.stack([count <= places[1], count > places[0]])
            ends = jnp.where(moves, jnp.where(count <= places, above, at_most), bracket.ends)
            return Bracket(ends, jnp.where(moves, count, bracket.counts), bracket.steps + 1)

        return Bracket(extremes, jnp.stack([0, total]), jnp.array(0)), narrow

    def ends(self) -> Array:
        start, narrow = self.narrowing()
        # At most `_TRUSTED_STEPS` steps, and two for each bit of a float.
        return lax.while_loop(Bracket.is_open, narrow, start).ends
