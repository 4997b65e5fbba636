"""Each change's exact location and its interval, from a profile likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import take
from jaxcp._families.segments.columns import by_column, universal_threshold
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import likelihood
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import innovations, with_lags
from jaxcp._partition.partitions import Partition, count_started
from jaxcp._ranks.ordering import count_below

# The deviance at the true location is the larger of two exponentials with mean 2 (Siegmund 1988).
_DEVIANCE_95 = -2 * np.log(1 - np.sqrt(0.95))


class Profile(NamedTuple):
    """Each position's likelihood as the location of the nearest change, with the lines fixed."""

    change: Array  # The index of that change.
    gains: Array  # Twice the log likelihood, up to a constant; -inf where the change may not go.
    squared_scores: Array
    information: Array  # The expectation of `squared_scores`, if the noise's model holds.


def _neighbourhoods(partition: Partition, size: int, min_size: Array) -> tuple[Array, Array]:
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


def profile_of(costs: Cost, unclipped: Array, partition: Partition, rules: Rules) -> Profile:
    size, degrees = unclipped.shape[-1], rules.tuning.location_degrees
    change, is_allowed = _neighbourhoods(partition, size, rules.min_size)
    position = jnp.arange(size)
    has_lags = (position >= 2) & (position < rules.length) & (change == jnp.roll(change, 2))
    is_after = position >= take(partition.bounds, change)

    def mean_slopes(y: Array, x: Array) -> Array:
        """For each change, the slope of y on x through the origin, averaged over its two sides."""
        products = jnp.where(has_lags[:, None], jnp.stack([x * y, x * x], axis=1), 0)
        sides, count = 2 * change + is_after, 2 * len(partition.bounds)
        xy, xx = jax.ops.segment_sum(products, sides, count, indices_are_sorted=True).T
        return (xy / (xx + noise_floor())).reshape(-1, 2).mean(axis=1)

    def of_column(cost: Cost, values: Array) -> tuple[Array, Array]:
        _, variance, _, kappa = likelihood(cost, partition, rules)
        kappa *= cost.rho != 0
        innovation_variance = variance * (1 - cost.rho**2) * (1 - kappa**2) + noise_floor()
        lines = [cost.lines_of(partition).of(change - side).at(cost.times) for side in (1, 0)]
        # Outliers are clipped to a band around both lines, which keeps a jump of any size.
        limit = rules.tuning.spike_limit * jnp.sqrt(variance)
        clipped = jnp.clip(values, jnp.minimum(*lines) - limit, jnp.maximum(*lines) + limit)
        before, after = (clipped - line for line in lines)

        def whitened(now: Array, last: Array, second_last: Array) -> Array:
            lagged = [now, with_lags(last)[1], with_lags(second_last)[2]]
            return innovations(lagged, 2, cost.rho, kappa)

        def loss(e: Array) -> Array:
            """Student's deviance, so that one large innovation does not attract the change."""
            return (degrees + 1) * jnp.log1p(e**2 / (degrees * innovation_variance))

        e_before, e_after = whitened(before, before, before), whitened(after, after, after)
        log_ratios, gap = loss(e_after) - loss(e_before), e_before - e_after
        # In skewed noise the loss centres on the mode, and would favour one line on both sides.
        bias = mean_slopes(log_ratios - jnp.where(is_after, -1, 1) * loss(gap), gap)
        # The first two values after a change have lags from before it.
        at_change = loss(e_after) - loss(whitened(after, before, before))
        second = loss(e_after) - loss(whitened(after, after, before))
        at_change += jnp.roll(has_lags * second, -1)
        residuals = jnp.where(is_after, after, before)
        scores = gap * whitened(residuals, residuals, residuals) / innovation_variance
        information = gap**2 / innovation_variance
        terms = log_ratios - take(bias, change) * gap, at_change, scores, information
        return jnp.stack(terms), cost.gains(partition) / innovation_variance

    terms, column_gains = by_column(of_column, costs, unclipped)
    if (columns := len(column_gains)) > 1:
        # Unchanged columns have fitted their noise to the present location, and would hold it.
        least = jnp.minimum(universal_threshold(columns), column_gains.max(axis=0))
        terms *= (column_gains >= least)[:, None, change]
    log_ratios, at_change, scores, information = jnp.where(has_lags, terms.sum(axis=0), 0)
    # One running sum serves all changes, since only its differences within a neighbourhood matter.
    gains = running_sum(log_ratios) - log_ratios + at_change
    return Profile(change, jnp.where(is_allowed, gains, -jnp.inf), scores**2, information)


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
    profile: Profile, partition: Partition, inflation: Array, rules: Rules
) -> tuple[Array, Array]:
    """For each change, the first and last locations that a likelihood-ratio test at 5% accepts.

    The ratio is scaled by a sandwich estimate of its variance, so correlated columns count once.
    """
    count, position = len(partition.bounds), jnp.arange(len(profile.change), dtype=jnp.int32)

    def largest(values: Array) -> Array:
        return jax.ops.segment_max(values, profile.change, count, indices_are_sorted=True)

    both = jnp.stack([profile.squared_scores, profile.information], axis=1)
    sums = jax.ops.segment_sum(both, profile.change, count, indices_are_sorted=True)
    scale = inflation * sums[:, 0] / (sums[:, 1] + noise_floor())
    least = largest(profile.gains) - _DEVIANCE_95 * scale
    is_accepted, is_allowed = profile.gains >= take(least, profile.change), profile.gains > -jnp.inf
    chosen = jnp.stack([is_accepted, is_accepted, is_allowed, is_allowed], axis=1)
    signed = position[:, None] * jnp.array([-1, 1, -1, 1], jnp.int32)
    low, high, first, last = jnp.abs(largest(jnp.where(chosen, signed, -len(position)))).T
    # An interval that reaches the end of its neighbourhood may go on as far as the next change.
    low = jnp.where((low == first) & (low < high), partition.previous + rules.min_size, low)
    high = jnp.where((high == last) & (low < high), partition.following - rules.min_size, high)
    return jnp.minimum(low, partition.bounds), jnp.maximum(high, partition.bounds)
