"""A loop whose steps now and then need the median difference across a split.

A median is a loop of its own. In a batch, a loop within a loop makes every series wait for the
slowest median at every step. So an accelerator runs one loop, whose turns each advance a median by
a few probes, and only a series whose median is unfinished sits out the step.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import select
from jaxcp._ranks.bracketing import Bracket
from jaxcp._ranks.ranks import Ranks
from jaxcp._ranks.selection import among_differences, median_across, samples_across

State = TypeVar("State")

# Most medians take no more.
_PROBES_A_TURN = 8


def while_with_medians(
    ranks: Ranks,
    start: State,
    *,
    goes_on: Callable[[State], Array],
    wanted: Callable[[State], Array],
    accept: Callable[[State, Array], State],
    step: Callable[[State], State],
) -> State:
    """Repeat `step`. Before each, `accept` gets the median at the `wanted` split, if not 0."""

    def solve(state: State) -> State:
        return accept(state, median_across(ranks, wanted(state)))

    def solve_and_step(state: State) -> State:
        return step(lax.cond(wanted(state) > 0, solve, lambda state: state, state))

    def turn(carry: tuple[State, Bracket]) -> tuple[State, Bracket]:
        state, bracket = carry
        (x, x_count, y, y_count), swaps = samples_across(ranks, wanted(state))
        widest, narrow = among_differences(
            x, x_count, y, y_count, x_count * y_count - 1
        ).narrowing()
        is_wanted = wanted(state) > 0
        bracket = select(bracket.steps > 0, bracket, widest)
        # A closed bracket stays as it is.
        bracket = lax.fori_loop(0, _PROBES_A_TURN, lambda _, each: narrow(each), bracket)
        median = bracket.low / 2 + bracket.high / 2
        solved = select(is_wanted, accept(state, jnp.where(swaps, 0 - median, median)), state)
        waits = is_wanted & bracket.is_open()
        return select(waits, state, step(solved)), bracket._replace(steps=bracket.steps * waits)

    def in_one_loop() -> State:
        unstarted = Bracket(*jnp.zeros(2), *jnp.zeros(3, int))
        return lax.while_loop(lambda carry: goes_on(carry[0]), turn, (start, unstarted))[0]

    return by_platform(
        cpu=lambda: lax.while_loop(goes_on, solve_and_step, start), accelerator=in_one_loop
    )
