"""The robust likelihood of each position as the location of the nearest change."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import take
from jaxcp._families.segments.columns import by_column, universal_threshold
from jaxcp._families.segments.likelihood import Likelihood
from jaxcp._families.segments.tuning import Rules
from jaxcp._noise.whitening import innovations, noise_floor, with_lags
from jaxcp._partition.lines import LineCost
from jaxcp._partition.locations import Profile, neighbourhoods
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import gains


def profile_of(
    costs: LineCost, unclipped: Array, noise: Likelihood, partition: Partition, rules: Rules
) -> Profile:
    size, degrees = unclipped.shape[-1], rules.tuning.location_degrees
    change, is_allowed = neighbourhoods(partition, size, rules.min_size)
    position = jnp.arange(size)
    has_lags = (position >= 2) & (position < rules.length) & (change == jnp.roll(change, 2))
    is_after = position >= take(partition.bounds, change)

    def mean_slopes(y: Array, x: Array) -> Array:
        """For each change, the slope of y on x through the origin, averaged over its two sides."""
        products = jnp.where(has_lags[:, None], jnp.stack([x * y, x * x], axis=1), 0)
        sides, count = 2 * change + is_after, 2 * len(partition.bounds)
        xy, xx = jax.ops.segment_sum(products, sides, count, indices_are_sorted=True).T
        return (xy / (xx + noise_floor())).reshape(-1, 2).mean(axis=1)

    def of_column(cost: LineCost, values: Array, noise: Likelihood) -> tuple[Array, Array]:
        variance, kappa = noise.variance, noise.kappa * (cost.rho != 0)
        innovation_variance = variance * (1 - cost.rho**2) * (1 - kappa**2) + noise_floor()
        fitted = cost.lines_of(partition)
        lines = [fitted.of(change - side).at(cost.times) for side in (1, 0)]
        # Outliers are clipped to a band around both lines, which keeps a jump of any size.
        limit = (
            rules.tuning.spike_limit
            * jnp.sqrt(variance)
            / jnp.maximum(cost.calmness, noise_floor())
        )
        clipped = jnp.clip(values, jnp.minimum(*lines) - limit, jnp.maximum(*lines) + limit)
        before, after = ((clipped - line) * cost.calmness for line in lines)

        def whitened(now: Array, last: Array, second_last: Array) -> Array:
            lagged = [now, with_lags(last)[1], with_lags(second_last)[2]]
            return innovations(lagged, 2, cost.rho, kappa)

        def odds(e: Array) -> Array:
            """Student's law, so that one large innovation does not attract the change."""
            return 1 + e**2 / (degrees * innovation_variance)

        e_before, e_after = whitened(before, before, before), whitened(after, after, after)
        gap = e_before - e_after
        # The first two values after a change have lags from before it.
        first = odds(e_after) / odds(whitened(after, before, before))
        second = jnp.where(has_lags, odds(e_after) / odds(whitened(after, after, before)), 1)
        ratios = [odds(e_after) / odds(e_before), odds(gap), first * jnp.roll(second, -1)]
        log_ratios, expected, at_change = (degrees + 1) * jnp.log(jnp.stack(ratios))
        # In skewed noise the loss centres on the mode, and would favour one line on both sides.
        tamed = gap / jnp.sqrt(odds(gap))
        bias = mean_slopes(log_ratios - jnp.where(is_after, -1, 1) * expected, tamed)
        residuals = jnp.where(is_after, after, before)
        scores = gap * whitened(residuals, residuals, residuals) / innovation_variance
        information = gap**2 / innovation_variance
        terms = log_ratios - take(bias, change) * tamed, at_change, scores, information
        return jnp.stack(terms), gains(cost, partition) / innovation_variance

    terms, column_gains = by_column(of_column, costs, unclipped, noise)
    if (columns := len(column_gains)) > 1:
        # Unchanged columns have fitted their noise to the present location, and would hold it.
        least = jnp.minimum(universal_threshold(columns), column_gains.max(axis=0))
        terms *= (column_gains >= least)[:, None, change]
    log_ratios, at_change, scores, information = jnp.where(has_lags, terms.sum(axis=0), 0)
    # One running sum serves all changes, since only its differences within a neighbourhood matter.
    ratios = running_sum(log_ratios) - log_ratios + at_change
    return Profile(change, jnp.where(is_allowed, ratios, -jnp.inf), scores**2, information)
