"""Each change's exact location and its interval, from a profile likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import as_columns, running_sum
from jaxcp._base.series import take
from jaxcp._noise.whitening import Autoregression, noise_floor, usable_lags, with_lags
from jaxcp._partition.columns import by_column, universal_threshold
from jaxcp._partition.cost import Cost
from jaxcp._partition.partitions import Partition, count_started, first_maxima
from jaxcp._partition.rules import Rules
from jaxcp._ranks.ordering import count_below

# The deviance at the true location is the larger of two exponentials with mean 2 (Siegmund 1988).
# Fits that are held fixed favour their own date, so its 97% point gives a 95% interval.
_DEVIANCE_95 = -2 * np.log(1 - np.sqrt(0.97))
# Where the fits move with the date, the deviance is nearer to a χ² with two degrees of freedom.
_OF_REFITS = 5.99 / _DEVIANCE_95
# A squared innovation counts for at most this, or a huge step would cost a running sum its digits.
_LARGEST_LOSS = 400.0


class Profile(NamedTuple):
    """Each position's likelihood as the location of the nearest change."""

    nearest: Array  # The index of that change.
    gains: Array  # Twice the log likelihood, up to a constant; -inf where the change may not go.
    sandwich: Array  # For each change: the variance of its scores, over that in the noise's model.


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


def _loss(errors: Array) -> Array:
    return errors**2 / (1 + errors**2 / _LARGEST_LOSS)


def profile_of(
    cost: Cost, partition: Partition, noise: Autoregression, rules: Rules, clipped_off: Array | None
) -> Profile:
    """The normal likelihood under each column's `noise`, with the fits on both sides held fixed.

    Clipping around a running median moves the values beside a jump. So what was `clipped_off` is
    put back, as far as a band around both fits, which keeps a jump of any size.
    """
    size, count = cost.size, len(partition.bounds)
    nearest, is_allowed = neighbourhoods(partition, size, rules.min_size)
    if (own := cost.profile(partition, nearest)) is not None:
        gains = jnp.where(is_allowed, own / (noise.variance * noise.inflation)[0], -jnp.inf)
        return Profile(nearest, gains, jnp.full(count, _OF_REFITS))
    position = jnp.arange(size)
    order, is_after = usable_lags(nearest), position >= take(partition.bounds, nearest)
    observed = position < rules.length

    def of_column(
        before: Array, after: Array, noise: Autoregression, clipped_off: Array | None
    ) -> tuple[Array, ...]:
        if clipped_off is not None:
            limit = rules.tuning.spike_limit * jnp.sqrt(noise.variance)
            band = -jnp.maximum(before, after) - limit, -jnp.minimum(before, after) + limit
            restored = jnp.clip(clipped_off, jnp.minimum(band[0], 0), jnp.maximum(band[1], 0))
            before, after = before + restored, after + restored
        b, a = with_lags(before), with_lags(after)
        e_before, e_after = noise.standardised(b, order), noise.standardised(a, order)

        def over_after(errors: Array) -> Array:
            return observed * (_loss(e_after) - _loss(errors))

        # The first two values after a change have lags from before it.
        first, second = (over_after(noise.standardised(a[:j] + b[j:], order)) for j in (1, 2))
        gap = observed * (e_before - e_after)
        errors = noise.standardised(with_lags(jnp.where(is_after, after, before)), order)
        return over_after(e_before), first + jnp.roll(second, -1), (gap * errors) ** 2, gap**2

    def totals(*terms: Array) -> Array:
        return jax.ops.segment_sum(as_columns(terms), nearest, count, indices_are_sorted=True).T

    sides = (cost.residuals(partition, nearest - side) for side in (1, 0))
    terms = by_column(of_column, *sides, noise, clipped_off)
    if (columns := len(terms[0])) > 1:
        # Unchanged columns have fitted their noise to the present location, and would hold it.
        gains = jax.vmap(totals)(terms[-1])[:, 0] / 2
        has_moved = gains >= jnp.minimum(universal_threshold(columns), gains.max(axis=0))
        terms = tuple(each * has_moved[:, nearest] for each in terms)
    ratios, at_change, *squares = (each.sum(axis=0) for each in terms)
    # One running sum serves all changes, since only its differences within a neighbourhood matter.
    gains = running_sum(ratios) - ratios + at_change
    scores, information = totals(*squares)
    sandwich = jnp.maximum(scores / (information + noise_floor()), 1)
    return Profile(nearest, jnp.where(is_allowed, gains, -jnp.inf), sandwich)


def _moved(partition: Partition, places: Array) -> Partition:
    return Partition(jnp.where(partition.is_change, places.astype(jnp.int32), partition.bounds))


def at_modes(profile: Profile, partition: Partition) -> Partition:
    """Each change at its likeliest place."""
    return _moved(partition, first_maxima(profile.gains, profile.nearest, len(partition.bounds)))


def at_medians(profile: Profile, partition: Partition) -> Partition:
    """Each change at its posterior median, which has a smaller error than the mode has."""
    count, change = len(partition.bounds), profile.nearest
    top = take(jax.ops.segment_max(profile.gains, change, count, indices_are_sorted=True), change)
    weights = jnp.where(profile.gains > -jnp.inf, jnp.exp((profile.gains - top) / 2), 0)
    totals = jax.ops.segment_sum(weights, change, count, indices_are_sorted=True)
    # Just under half, so that rounding does not decide between two equally likely positions.
    halves = running_sum(totals) - 0.501 * totals
    return _moved(partition, count_below(running_sum(weights), halves))


def intervals(
    profile: Profile, partition: Partition, inflations: Array, min_size: Array
) -> tuple[Array, Array]:
    """For each change, the first and last locations that a likelihood-ratio test at 5% accepts.

    The ratio is scaled by a sandwich estimate of its variance, so correlated columns count once.
    Slow noise inflates that of a long sum further, but a sum of k values at most k times.
    """
    count, nearest = len(partition.bounds), profile.nearest
    position = jnp.arange(len(nearest), dtype=jnp.int32)

    def largest(values: Array) -> Array:
        return jax.ops.segment_max(values, nearest, count, indices_are_sorted=True)

    distances = jnp.maximum(jnp.abs(position - take(partition.bounds, nearest)), 1)
    slack = take(profile.sandwich, nearest) * jnp.minimum(take(inflations, nearest), distances)
    is_accepted = profile.gains >= take(largest(profile.gains), nearest) - _DEVIANCE_95 * slack
    is_allowed = profile.gains > -jnp.inf
    chosen = as_columns([is_accepted, is_accepted, is_allowed, is_allowed])
    signed = position[:, None] * jnp.array([-1, 1, -1, 1], jnp.int32)
    low, high, first, last = jnp.abs(largest(jnp.where(chosen, signed, -len(position)))).T
    # An interval that reaches the end of its neighbourhood may go on as far as the next change.
    low = jnp.where((low == first) & (low < high), partition.previous + min_size, low)
    high = jnp.where((high == last) & (low < high), partition.following - min_size, high)
    return jnp.minimum(low, partition.bounds), jnp.maximum(high, partition.bounds)
