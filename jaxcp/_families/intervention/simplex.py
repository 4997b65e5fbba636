"""The weighted mean of some columns that is nearest to a target, by Lawson and Hanson's method.

With P the columns less the target, and any s > 0, the u ≥ 0 that minimises |Pu|² + s (1 - Σu)² is
in proportion to the weights. Few are positive, so only the inverse of their products is kept.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import precision

# So many weights can be positive. More would hardly improve the fit.
MOST_POSITIVE = 128


class _Active(NamedTuple):
    """Slots for the columns whose weights are free."""

    members: Array  # An empty slot has the number of columns.
    inverse: Array  # Of P'P + s among them, and zero in empty slots.
    weights: Array
    is_least: Array  # Whether the weights minimise the squares among the members.
    turns_left: Array


def nearest_mixture(columns: Array, target: Array, is_allowed: Array) -> Array:
    """Weights that are not negative and sum to 1. `columns` has a row for each time."""
    count, tolerance = columns.shape[1], 64 * precision().eps
    size = min(count, len(target) + 1, MOST_POSITIVE)
    distances = jnp.maximum((columns**2).sum(axis=0) - 2 * target @ columns + target @ target, 0)
    s = jnp.min(distances, where=is_allowed, initial=distances.max())
    s += tolerance * distances.mean() + precision().tiny ** 0.25

    def spread(members: Array, values: Array) -> Array:
        return jnp.zeros(count).at[members].set(values, mode="drop")

    def of_members(values: Array, members: Array) -> Array:
        return values.at[members].get(mode="fill", fill_value=0)

    def products(vector: Array) -> Array:
        return vector @ columns - vector @ target

    def pivot(state: _Active) -> _Active:
        members, inverse, u, is_least, turns_left = state
        misfit = columns @ spread(members, u) - u.sum() * target
        gradient = s * (1 - u.sum()) - products(misfit)
        # At a minimum, the column that promises most joins.
        is_open = is_allowed & (spread(members, jnp.ones(size)) == 0)
        promises = is_open * gradient / jnp.sqrt(s * (distances + s))
        best, slot = promises.argmax(), members.argmax()
        column = columns[:, best] - target
        overlaps, own = of_members(products(column) + s, members), column @ column + s
        explained = inverse @ overlaps
        rest = own - overlaps @ explained
        joins = is_least & (promises[best] > tolerance) & (rest > tolerance * own)
        joins &= members[slot] == count
        vector = joins * explained.at[slot].set(-1)
        inverse += vector * vector[:, None] / jnp.where(joins, rest, 1)
        members = members.at[slot].set(jnp.where(joins, best, members[slot]))
        # Newton's step goes as far as the first weight that it takes to zero, which leaves.
        step = inverse @ of_members(gradient, members)
        lengths = jnp.where(u + step < 0, u / jnp.where(step < 0, -step, 1), 1)
        first, length = lengths.argmin(), lengths.min()
        stays = (jnp.arange(size) != first) | (length >= 1)
        row = (length < 1) * inverse[first]
        inverse -= row * row[:, None] / jnp.where(length < 1, row[first], 1)
        has_ended = is_least & (~joins | (length == 0))
        return _Active(
            jnp.where(stays, members, count),
            inverse * stays * stays[:, None],
            stays * jnp.maximum(u + length * step, 0),
            length >= 1,
            ~has_ended * (turns_left - 1),
        )

    empty = jnp.full(size, count), jnp.zeros((size, size)), jnp.zeros(size)
    # Rounding could make the method cycle. It takes about twice as many turns as it keeps columns.
    start = _Active(*empty, jnp.array(True), jnp.array(8 * size))
    found = lax.while_loop(lambda state: state.turns_left > 0, pivot, start)
    return spread(found.members, found.weights) / jnp.maximum(found.weights.sum(), tolerance)
