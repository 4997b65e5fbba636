"""The robust likelihood of each position as the location of the nearest change."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import as_columns, running_sum, stored
from jaxcp._base.series import take
from jaxcp._families.segments.columns import by_column, universal_threshold
from jaxcp._families.segments.likelihood import Likelihood
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import innovations, noise_floor, with_lags
from jaxcp._partition.lines import LineCost, Parts
from jaxcp._partition.locations import Profile, neighbourhoods, sandwich_ratios
from jaxcp._partition.partitions import Partition


def innovation_variance(cost: LineCost, noise: Likelihood) -> Array:
    kappa = noise.kappa * (cost.rho != 0)
    return noise.variance * (1 - cost.rho**2) * (1 - kappa**2) + noise_floor()


def profile_of(
    costs: LineCost, unclipped: Array, noise: Likelihood, partition: Partition, rules: Rules
) -> Profile:
    size, degrees = unclipped.shape[-1], rules.tuning.location_degrees
    change, is_allowed = neighbourhoods(partition, size, rules.min_size)
    position = jnp.arange(size)
    has_lags = (position >= 2) & (position < rules.length) & (change == with_lags(change)[2])
    is_after = position >= take(partition.bounds, change)

    def mean_slopes(y: Array, x: Array) -> Array:
        """For each change, the slope of y on x through the origin, averaged over its two sides."""
        count = 2 * len(partition.bounds)
        sides = jnp.where(has_lags, 2 * change + is_after, count)
        xy, xx = jax.ops.segment_sum(as_columns([x * y, x * x]), sides, count).T
        return (xy / (xx + noise_floor())).reshape(-1, 2).mean(axis=1)

    def of_column(
        cost: LineCost, parts: Parts, values: Array, noise: Likelihood
    ) -> tuple[Array, ...]:
        kappa, variance = noise.kappa * (cost.rho != 0), innovation_variance(cost, noise)
        fitted = cost.lines_of(parts)
        lines = [fitted.of(change - side).at(cost.times) for side in (1, 0)]
        # Outliers are clipped to a band around both lines, which keeps a jump of any size.
        limit = rules.tuning.spike_limit * jnp.sqrt(noise.variance)
        limit /= jnp.maximum(cost.calmness, noise_floor())
        clipped = jnp.clip(values, jnp.minimum(*lines) - limit, jnp.maximum(*lines) + limit)
        before, after = (with_lags((clipped - line) * cost.calmness) for line in lines)

        def whitened(*sides: list[Array]) -> Array:
            """From the residuals on one side for a value, and for each of its lags."""
            return innovations([side[lag] for lag, side in enumerate(sides)], 2, cost.rho, kappa)

        def odds(e: Array) -> Array:
            """Student's law, so that one large innovation does not attract the change."""
            return 1 + e**2 / (degrees * variance)

        e_before, e_after = whitened(before, before, before), whitened(after, after, after)
        gap = e_before - e_after
        # The first two values after a change have lags from before it.
        first = odds(e_after) / odds(whitened(after, before, before))
        second = jnp.where(has_lags, odds(e_after) / odds(whitened(after, after, before)), 1)
        ratios = stored(odds(e_after) / odds(e_before), odds(gap), first * jnp.roll(second, -1))
        log_ratios, expected, at_change = ((degrees + 1) * jnp.log(each) for each in ratios)
        # In skewed noise the loss centres on the mode, and would favour one line on both sides.
        tamed = gap / jnp.sqrt(odds(gap))
        bias = mean_slopes(log_ratios - jnp.where(is_after, -1, 1) * expected, tamed)
        sides = [jnp.where(each, after[j], before[j]) for j, each in enumerate(with_lags(is_after))]
        scores, information = gap * whitened(sides, sides, sides) / variance, gap**2 / variance
        return log_ratios - take(bias, change) * tamed, at_change, scores, information

    parts = by_column(lambda cost: cost.parts_of(partition), costs)
    terms = by_column(of_column, costs, parts, unclipped, noise)
    if (columns := len(unclipped)) > 1:
        # Unchanged columns have fitted their noise to the present location, and would hold it.
        own = by_column(LineCost.gains, costs, parts)
        own /= by_column(innovation_variance, costs, noise)[:, None]
        least = jnp.minimum(universal_threshold(columns), own.max(axis=0))
        terms = tuple(each * (own >= least)[:, change] for each in terms)
    log_ratios, at_change, scores, information = (
        jnp.where(has_lags, each.sum(axis=0), 0) for each in terms
    )
    # One running sum serves all changes, since only its differences within a neighbourhood matter.
    ratios = running_sum(log_ratios) - log_ratios + at_change
    sandwich = sandwich_ratios(scores, information, change, len(partition.bounds))
    return Profile(change, jnp.where(is_allowed, ratios, -jnp.inf), sandwich)
