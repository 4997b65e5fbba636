"""Each change's exact location and its interval, from a profile likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import as_columns, running_sum
from jaxcp._base.series import take
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.partitions import Partition, count_started
from jaxcp._ranks.ordering import count_below

# The deviance at the true location is the larger of two exponentials with mean 2 (Siegmund 1988).
_DEVIANCE_95 = -2 * np.log(1 - np.sqrt(0.95))


class Profile(NamedTuple):
    """Each position's likelihood as the location of the nearest change, with the lines fixed."""

    change: Array  # The index of that change.
    gains: Array  # Twice the log likelihood, up to a constant; -inf where the change may not go.
    sandwich: Array  # For each change, from `sandwich_ratios`.


def sandwich_ratios(scores: Array, information: Array, change: Array, count: int) -> Array:
    """For each change, its squared scores over what they would be if the noise's model held."""
    both = as_columns([scores**2, information])
    sums = jax.ops.segment_sum(both, change, count, indices_are_sorted=True)
    return sums[:, 0] / (sums[:, 1] + noise_floor())


def neighbourhoods(partition: Partition, size: int, min_size: Array) -> tuple[Array, Array]:
    """Each position's nearest change, and whether that may move there.

    A change moves at most halfway to a neighbour, so that all can move at once.
    """
    bounds, middles = partition.bounds, (partition.bounds + partition.following) // 2
    is_inner = partition.is_change & jnp.roll(partition.is_change, -1)
    change = 1 + count_started(jnp.where(is_inner, middles, size), size)
    # Neighbours that both move to their middle must still leave `min_size` between them.
    low = jnp.where(jnp.roll(is_inner, 1), jnp.roll(middles, 1) + (min_size + 1) // 2, min_size)
    high = jnp.where(is_inner, middles - min_size // 2, bounds[-1] - min_size)
    low, high, position = jnp.minimum(low, bounds), jnp.maximum(high, bounds), jnp.arange(size)
    return change, (position >= take(low, change)) & (position <= take(high, change))


def relocated(profile: Profile, partition: Partition) -> Partition:
    """Each change at its posterior median, which has a smaller error than the maximum has."""
    count, change = len(partition.bounds), profile.change
    top = take(jax.ops.segment_max(profile.gains, change, count, indices_are_sorted=True), change)
    weights = jnp.where(profile.gains > -jnp.inf, jnp.exp((profile.gains - top) / 2), 0)
    totals = jax.ops.segment_sum(weights, change, count, indices_are_sorted=True)
    # Just under half, so that rounding does not decide between two equally likely positions.
    halves = running_sum(totals) - 0.501 * totals
    medians = count_below(running_sum(weights), halves).astype(jnp.int32)
    return Partition(jnp.where(partition.is_change, medians, partition.bounds))


def intervals(
    profile: Profile,
    partition: Partition,
    inflation: Array,
    min_size: Array,
    persistence: Array | None = None,
) -> tuple[Array, Array]:
    """For each change, the first and last locations that a likelihood-ratio test at 5% accepts.

    The ratio is scaled by a sandwich estimate of its variance, so correlated columns count once.
    `persistence` inflates that of a long sum further, but a sum of k values at most k times.
    """
    count, position = len(partition.bounds), jnp.arange(len(profile.change), dtype=jnp.int32)

    def largest(values: Array) -> Array:
        return jax.ops.segment_max(values, profile.change, count, indices_are_sorted=True)

    slack = _DEVIANCE_95 * take(inflation * profile.sandwich, profile.change)
    if persistence is not None:
        distances = jnp.abs(position - take(partition.bounds, profile.change))
        slack *= jnp.minimum(take(persistence, profile.change), jnp.maximum(distances, 1))
    is_accepted = profile.gains >= take(largest(profile.gains), profile.change) - slack
    is_allowed = profile.gains > -jnp.inf
    chosen = as_columns([is_accepted, is_accepted, is_allowed, is_allowed])
    signed = position[:, None] * jnp.array([-1, 1, -1, 1], jnp.int32)
    low, high, first, last = jnp.abs(largest(jnp.where(chosen, signed, -len(position)))).T
    # An interval that reaches the end of its neighbourhood may go on as far as the next change.
    low = jnp.where((low == first) & (low < high), partition.previous + min_size, low)
    high = jnp.where((high == last) & (low < high), partition.following - min_size, high)
    return jnp.minimum(low, partition.bounds), jnp.maximum(high, partition.bounds)
