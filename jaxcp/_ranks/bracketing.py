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
    """Two actual values that enclose the wanted ones."""

    low: Array
    high: Array
    below: Array  # How many values are < `low`.
    through: Array  # How many are <= `high`.
    steps: Array

    def is_open(self) -> Array:
        return (self.low < self.high) & (self.below < self.through)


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
        first, last = twice_place // 2, twice_place - twice_place // 2
        target, usual_spacing = (twice_place + 1) / 2, width / total

        def propose(bracket: Bracket) -> Array:
            low, high, below, through, steps = bracket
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
            rises, falls = count <= last, count > first
            return Bracket(
                jnp.where(rises, jnp.where(falls, at_most, above), bracket.low),
                jnp.where(falls, jnp.where(rises, above, at_most), bracket.high),
                jnp.where(rises, count, bracket.below),
                jnp.where(falls, count, bracket.through),
                bracket.steps + 1,
            )

        return Bracket(extremes[0], extremes[1], 0 * total, total, jnp.array(0)), narrow

    def ends(self) -> Array:
        start, narrow = self.narrowing()
        # At most `_TRUSTED_STEPS` steps, and two for each bit of a float.
        return jnp.stack(lax.while_loop(Bracket.is_open, narrow, start)[:2])
