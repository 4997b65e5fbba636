"""Where exactly each cut lies, and how sure that is."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.scans import running_sum
from jaxcp._base.series import take
from jaxcp._families.segments.columns import by_column, chance_gain
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import likelihood
from jaxcp._families.segments.partitions import Partition, labelled
from jaxcp._families.segments.tuning import Rules
from jaxcp._families.segments.whitening import innovations, with_past
from jaxcp._ranks.ordering import count_below

# The deviance at the true date is the larger of two exponentials with mean 2 (Siegmund 1988).
_DEVIANCE_95 = -2 * np.log(1 - np.sqrt(0.95))


class Profile(NamedTuple):
    """The likelihood of each place for the cut nearest to it, with the parts' lines held fixed."""

    cut: Array
    gains: Array  # -inf where the cut may not go.
    noise: Array  # The squared score of each value,
    information: Array  # and what that would be on average in noise of variance 1.


def _owners(partition: Partition, size: int, min_size: Array) -> tuple[Array, Array]:
    """Each place's cut, and whether that may go there: up to halfway, so all can move at once."""
    bounds, middles = partition.bounds, (partition.bounds + partition.following) // 2
    is_inner = partition.is_cut & jnp.roll(partition.is_cut, -1)
    cut = 1 + labelled(jnp.where(is_inner, middles, size), size)
    # Neighbours that both move to their middle must still leave a part between them.
    low = jnp.where(jnp.roll(is_inner, 1), jnp.roll(middles, 1) + (min_size + 1) // 2, min_size)
    high = jnp.where(is_inner, middles - min_size // 2, bounds[-1] - min_size)
    low, high, place = jnp.minimum(low, bounds), jnp.maximum(high, bounds), jnp.arange(size)
    return cut, (place >= take(low, cut)) & (place <= take(high, cut))


def profile_of(costs: Cost, unclipped: Array, partition: Partition, rules: Rules) -> Profile:
    size, degrees = unclipped.shape[-1], rules.tuning.placing_degrees
    cut, is_allowed = _owners(partition, size, rules.min_size)
    place = jnp.arange(size)
    is_inside = (place >= 2) & (place < rules.length) & (cut == jnp.roll(cut, 2))
    is_after = place >= take(partition.bounds, cut)

    def mean_slopes(y: Array, x: Array) -> Array:
        """Of y on x, for each cut, with equal weight for its two sides."""
        products = jnp.where(is_inside[:, None], jnp.stack([x * y, x * x], axis=1), 0)
        sides, count = 2 * cut + is_after, 2 * len(partition.bounds)
        xy, xx = jax.ops.segment_sum(products, sides, count, indices_are_sorted=True).T
        return (xy / (xx + noise_floor())).reshape(-1, 2).mean(axis=1)

    def of_column(cost: Cost, values: Array) -> tuple[Array, Array]:
        _, variance, _, kappa = likelihood(cost, partition, rules)
        kappa *= cost.rho != 0
        unit = variance * (1 - cost.rho**2) * (1 - kappa**2) + noise_floor()
        before, after = (cost.lines_of(partition).of(cut - side).at(cost.times) for side in (1, 0))
        # Wild values are clipped to a band around both lines, which keeps a jump of any size.
        reach = rules.tuning.spike_reach * jnp.sqrt(variance)
        low, high = jnp.minimum(before, after) - reach, jnp.maximum(before, after) + reach
        before, after = (jnp.clip(values, low, high) - line for line in (before, after))

        def whitened(now: Array, last: Array, second_last: Array) -> Array:
            lagged = [now, with_past(last)[1], with_past(second_last)[2]]
            return innovations(lagged, 2, cost.rho, kappa)

        def loss(e: Array) -> Array:
            """Student's deviance, so that one large innovation does not draw the cut."""
            return (degrees + 1) * jnp.log1p(e**2 / (degrees * unit))

        stays, moved = whitened(before, before, before), whitened(after, after, after)
        # The first two values after a cut are predicted from across it.
        of_jump = loss(moved) - loss(whitened(after, before, before))
        of_jump += jnp.roll(is_inside * (loss(moved) - loss(whitened(after, after, before))), -1)
        gap, preference = stays - moved, loss(moved) - loss(stays)
        # In skewed noise that loss leans to the mode, and would prefer one line on both sides.
        lean = mean_slopes(preference - jnp.where(is_after, -1, 1) * loss(gap), gap)
        residuals = jnp.where(is_after, after, before)
        scores = gap * whitened(residuals, residuals, residuals)
        terms = preference - take(lean, cut) * gap, of_jump, scores / unit, gap**2 / unit
        return jnp.stack(terms), cost.gains(partition) / unit

    terms, gains = by_column(of_column, costs, unclipped)
    if len(gains) > 1:
        # Columns that did not move have fitted their noise to the present cut, and would hold it.
        takes_part = gains >= jnp.minimum(chance_gain(len(gains)), gains.max(axis=0))
        terms *= takes_part[:, None, cut]
    preference, of_jump, scores, information = jnp.where(is_inside, terms.sum(axis=0), 0)
    # Lines differ from cut to cut, but only this sum's changes within one cut's places matter.
    gains = running_sum(preference) - preference + of_jump
    return Profile(cut, jnp.where(is_allowed, gains, -jnp.inf), scores**2, information)


def placed(profile: Profile, partition: Partition) -> Partition:
    """Each cut at the median of its likelihood, which strays less than the maximum does."""
    count, cut = len(partition.bounds), profile.cut
    top = jax.ops.segment_max(profile.gains, cut, count, indices_are_sorted=True)
    weights = jnp.where(profile.gains > -jnp.inf, jnp.exp((profile.gains - take(top, cut)) / 2), 0)
    totals = jax.ops.segment_sum(weights, cut, count, indices_are_sorted=True)
    # A hair under half, so that rounding does not decide between two equal places.
    halves = running_sum(totals) - 0.501 * totals
    medians = count_below(running_sum(weights), halves).astype(jnp.int32)
    return Partition(jnp.where(partition.is_cut, medians, partition.bounds))


def intervals(
    profile: Profile, partition: Partition, inflation: Array, rules: Rules
) -> tuple[Array, Array]:
    """The first and last places that a likelihood-ratio test at 5% allows each cut.

    The ratio is scaled by the variance of its own increments, so correlated columns count once.
    """
    count, place = len(partition.bounds), jnp.arange(len(profile.cut), dtype=jnp.int32)

    def largest(values: Array) -> Array:
        return jax.ops.segment_max(values, profile.cut, count, indices_are_sorted=True)

    both = jnp.stack([profile.noise, profile.information], axis=1)
    noise, information = jax.ops.segment_sum(both, profile.cut, count, indices_are_sorted=True).T
    scale = inflation * noise / (information + noise_floor())
    least = largest(profile.gains) - _DEVIANCE_95 * scale
    is_inside, is_allowed = profile.gains >= take(least, profile.cut), profile.gains > -jnp.inf
    chosen = jnp.stack([is_inside, is_inside, is_allowed, is_allowed], axis=1)
    signed = place[:, None] * jnp.array([-1, 1, -1, 1], jnp.int32)
    low, high, first, last = jnp.abs(largest(jnp.where(chosen, signed, -len(place)))).T
    # A set that reaches halfway to a neighbour may go on, unless it is the cut alone.
    low = jnp.where((low == first) & (low < high), partition.previous + rules.min_size, low)
    high = jnp.where((high == last) & (low < high), partition.following - rules.min_size, high)
    return jnp.minimum(low, partition.bounds), jnp.maximum(high, partition.bounds)
