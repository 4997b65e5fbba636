"""Where exactly each cut lies, and whether it stands between its neighbours."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import take
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.variance import fit_dependence
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import Rules, fitted_numbers, likelihood
from jaxcp._families.segments.partitions import Partition, first_maxima, labelled


class Errors(NamedTuple):
    """Of the noise around a partition."""

    rho: Array
    deviation: Array
    skewness: Array
    variance: Array  # Of the AR(1) innovations,
    long_run_variance: Array  # and with what dependence they still have.
    degrees: Array
    roughness: Array  # The running sum of the root of each unclipped step.


def errors_of(cost: Cost, values: Array, partition: Partition, rules: Rules) -> Errors:
    n, fitted = cost.series.length, fitted_numbers(cost, partition.count)
    parts = partition.parts(len(cost.times))
    residuals, rho = cost.residuals(partition, parts), likelihood(cost, partition, rules).rho
    rho *= rules.is_dependent
    continues = cost.series.observed & (parts == jnp.pad(parts[:-1], (1, 0), constant_values=-1))
    innovations = jnp.where(
        continues, residuals - rho * jnp.roll(residuals, 1), jnp.sqrt(1 - rho**2) * residuals
    )
    left = fit_dependence(innovations, n, fitted=(fitted - partition.count) * rules.tuning.lost)
    variance = left.variance * n / jnp.maximum(n - fitted, 1) + noise_floor()
    deviation = jnp.sqrt((residuals**2).sum() / n + noise_floor())
    unclipped = values - cost.series.values + residuals
    steps = jnp.minimum(jnp.abs(unclipped - jnp.roll(unclipped, 1)), rules.tuning.cap * deviation)
    # Each number that was fitted lowers the correlation by about (1 + ρ) / n.
    unbiased = jnp.minimum(rho + (fitted * (1 + rho) + 2 * rho) / n, 1 - 1 / n)
    return Errors(
        rho=unbiased * rules.is_dependent,
        deviation=deviation,
        skewness=((residuals / deviation) ** 3).sum() / n,
        variance=variance,
        long_run_variance=variance * jnp.where(rules.is_dependent, left.inflation, 1),
        degrees=jnp.maximum(n - fitted, 1),
        roughness=jnp.pad(running_sum(jnp.sqrt(jnp.where(continues, steps, 0))), (1, 0)),
    )


def placed(
    cost: Cost, values: Array, partition: Partition, errors: Errors, rules: Rules
) -> Partition:
    """Each cut where its two lines fit the unclipped `values` best.

    A cut stays within halfway to its neighbours, so that all can move at once.
    """
    bounds, size, rho = partition.bounds, len(values), errors.rho
    middles = (bounds + partition.following) // 2
    is_inner = partition.is_cut & jnp.roll(partition.is_cut, -1)
    cut = 1 + labelled(jnp.where(is_inner, middles, size), size)
    lines = cost._replace(rho=rho).lines_of(partition)
    before, after = (lines.of(cut - side).at(cost.times) for side in (1, 0))
    # Wild values are clipped to a band around both lines, which keeps a jump of any size.
    reach = rules.tuning.spike_reach * errors.deviation
    values = jnp.clip(values, jnp.minimum(before, after) - reach, jnp.maximum(before, after) + reach)
    before, after = values - before, values - after

    def loss(residuals: Array, earlier: Array) -> Array:
        return (residuals - rho * jnp.roll(earlier, 1)) ** 2

    # Lines differ from cut to cut, but only these sums' changes within one cut's places matter.
    is_inside = cost.series.observed & (cut == jnp.roll(cut, 1))
    preference = jnp.where(is_inside, loss(after, after) - loss(before, before), 0)
    gains = running_sum(preference) - preference + loss(after, after) - loss(after, before)
    # Neighbours that both move to their middle must still leave a part between them.
    half = (rules.min_size + 1) // 2
    low = jnp.where(jnp.roll(is_inner, 1), jnp.roll(middles, 1) + half, rules.min_size)
    high = jnp.where(is_inner, middles - rules.min_size // 2, bounds[-1] - rules.min_size)
    place = jnp.arange(size)
    low, high = jnp.minimum(low, bounds), jnp.maximum(high, bounds)
    gains = jnp.where((place >= take(low, cut)) & (place <= take(high, cut)), gains, -jnp.inf)
    return Partition(jnp.where(partition.is_cut, first_maxima(gains, cut, len(bounds)), bounds))


def jumps(cost: Cost, partition: Partition) -> Array:
    """At each cut. The more the noise wanders, the more the two nearest values alone tell."""
    cut, lines = partition.bounds, cost.lines_of(partition)
    earlier = lines.of(jnp.arange(len(cut)) - 1)
    edge = cost.edges(cut)
    nearest = edge.y_after - lines.at(edge.t_after) - edge.y_before + earlier.at(edge.t_before)
    return lines.at(edge.t_after) - earlier.at(edge.t_after) + cost.rho**2 * nearest


def log_pvalues(cost: Cost, partition: Partition, errors: Errors, rules: Rules) -> Array:
    """Of one change between each cut's neighbours.

    As in Welch's test, a short and volatile part must not borrow a calm one's variance.
    """
    bounds, prior = partition.bounds, rules.tuning.borrowed_values
    sizes = jnp.maximum(partition.following - bounds, 1).astype(float)
    squares = cost.squares(bounds, partition.following)
    pooled = squares.sum() / cost.series.length + noise_floor()
    rough = (take(errors.roughness, partition.following) - take(errors.roughness, bounds + 1)) / jnp.maximum(sizes - 1, 1)
    rough = (rough * cost.series.length / (errors.roughness[-1] + noise_floor() ** 0.25 * cost.series.length)) ** 4
    ratios = (jnp.maximum(squares / pooled, rules.tuning.rough * sizes * rough) + prior) / (sizes + prior)
    own, other = sizes, jnp.roll(sizes, 1)
    by_welch = (ratios * other + jnp.roll(ratios, 1) * own) / (own + other)
    by_pooling = (ratios * own + jnp.roll(ratios, 1) * other) / (own + other)
    variance = errors.long_run_variance * jnp.maximum(by_welch, by_pooling)
    fit, tails = cost._replace(rho=errors.rho), rules.tuning.tail_degrees
    gains, sizes = jnp.maximum(fit.gains(partition), 0), jumps(fit, partition)
    # The part of a gain that is the jump itself could be one shock in heavy tails.
    shock = jnp.clip(errors.rho * sizes**2, 0, gains)
    squared = (gains - shock) / variance + tails * jnp.log1p(shock / (variance * tails))
    # As in Bernstein's inequality, a short part is easily drawn to the side of the long tail.
    inflation = jnp.minimum((1 + errors.rho) / (1 - errors.rho), jnp.minimum(own, other))
    third = jnp.sign(sizes) * (other - own) / jnp.sqrt(own * other * (own + other))
    squared /= 1 + jnp.maximum(errors.skewness * third * jnp.sqrt(inflation * squared), 0) / 3
    degrees = jnp.minimum(errors.degrees, rules.tuning.dof * (jnp.minimum(own, other) + prior))
    height = jnp.sqrt(degrees * jnp.log1p(squared / degrees))
    of_a_level = kolmogorov.standardised_log_sf(height, own + other, rules.min_size)
    # A line has a second number to choose.
    return jnp.minimum(of_a_level + cost.lines * jnp.log(jnp.maximum(2 * height, 1)), 0)


def _is_visible(
    cost: Cost, partition: Partition, errors: Errors, rules: Rules, wanders: Array
) -> Array:
    """Enough parts follow any smooth or wandering curve, so each must matter to the picture."""
    share, gains = rules.tuning.visible_share, cost._replace(rho=0.0).gains(partition)
    is_turn = gains > share * cost.squares(partition.bounds[0], partition.bounds[-1])
    # Two lines through a parabola leave 1/16 of what one does, and through a corner nothing.
    is_corner = gains > (1 - share) * cost.squares(partition.previous, partition.following)
    sizes = jnp.abs(jumps(cost._replace(rho=errors.rho), partition))
    is_jump = sizes > rules.tuning.visible_jump * errors.deviation
    return is_jump | jnp.where(wanders, is_corner, is_turn | ~cost.lines)


def confirmed(
    cost: Cost, partition: Partition, errors: Errors, rules: Rules, wanders: Array
) -> Partition:
    """Drop the weakest cuts until each stands."""

    def prune(state: tuple[Partition, Array]) -> tuple[Partition, Array]:
        partition = state[0]
        logs = log_pvalues(cost, partition, errors, rules)
        stands = logs <= jnp.log(
            rules.alpha * rules.tuning.level / jnp.maximum(partition.count, 1) ** rules.tuning.power
        )
        fails = partition.is_cut & ~(stands & _is_visible(cost, partition, errors, rules, wanders))
        # A cut may stand once a weaker neighbour has gone.
        gains = jnp.where(fails, cost._replace(rho=errors.rho).gains(partition), jnp.inf)
        drops = fails & (gains < jnp.roll(gains, 1)) & (gains <= jnp.roll(gains, -1))
        return partition.keeping(~drops), drops.any()

    # Each round but the last drops a cut.
    return lax.while_loop(lambda state: state[1], prune, (partition, partition.count > 0))[0]
