"""The search for several changes under one cost: propose, judge, and confirm."""

import jax.numpy as jnp
from jax import Array

from jaxcp._noise.octaves import Octaves
from jaxcp._partition.cost import Cost
from jaxcp._partition.evidence import Changes, confirm
from jaxcp._partition.judge import choose
from jaxcp._partition.rules import Rules


def search(
    cost: Cost,
    positions: Array,
    most: int,
    rules: Rules,
    clipped_off: Array | None = None,
    moves: Array | bool = True,
) -> Changes:
    """At most `most` changes. They start from the candidate `positions`, and may then `move`.

    `clipped_off` is what the cost's values lack of the true ones, weighted as its residuals are.
    """
    octaves = Octaves.of(cost.values.shape[-1], rules.length, rules.prior)
    choice = choose(lambda _: cost, jnp.ones(1, bool), positions, most, octaves, rules, moves)
    if clipped_off is None:
        clipped_off = jnp.zeros_like(jnp.atleast_2d(cost.values))
    return confirm(cost, choice.model, clipped_off, octaves, rules, moves=moves)
