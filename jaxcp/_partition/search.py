"""The search for several changes under one cost: propose, judge, and confirm."""

import jax.numpy as jnp
from jax import Array

from jaxcp._noise.octaves import Octaves
from jaxcp._partition.cost import Cost
from jaxcp._partition.evidence import Changes, confirm
from jaxcp._partition.judge import choose
from jaxcp._partition.programme import Path, best_path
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
    octaves = Octaves.of(cost.size, rules.length, rules.prior)
    paths = Path(*(each[None] for each in best_path(cost, positions, most, rules)))
    model, _ = choose(lambda _: cost, paths, positions, most, octaves, rules, moves)
    if clipped_off is None:
        clipped_off = jnp.zeros((cost.columns, cost.size))
    return confirm(cost, model, clipped_off, octaves, rules, moves=moves)
