"""Whether each cut stands between its neighbours, by a score test that heavy tails do not fool."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import centre
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.variance import fit_dependence
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import fitted_numbers, likelihood
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.tuning import Rules


class Evidence(NamedTuple):
    """Of one column."""

    heights: Array  # For each cut, its test as a normal deviate.
    is_turn: Array  # Whether it explains a visible share of the variance,
    is_corner: Array  # whether it explains nearly all that one line would leave,
    is_jump: Array  # and whether it jumps by far more than the noise.
    rho: Array  # The residuals' lag-one correlation, without the bias of the fit.
    variance: Array  # Of the residuals.
    inflation: Array  # The long-run variance over the variance, of the innovations.


def innovations(residuals: Array, continues: Array, rho: Array) -> Array:
    """Of AR(1) noise, which starts afresh wherever it does not continue."""
    afresh = jnp.sqrt(1 - rho**2) * residuals
    return jnp.where(continues, residuals - rho * jnp.roll(residuals, 1), afresh)


def as_normal(values: Array, degrees: Array | float) -> Array:
    """About the normal deviate with the same tail as Student's t has there (Wallace 1959)."""
    return jnp.sign(values) * jnp.sqrt(degrees * jnp.log1p(values**2 / degrees))


def evidence_of(cost: Cost, unclipped: Array, partition: Partition, rules: Rules) -> Evidence:
    """Each cut's z = Σ d ψ(e) / sd, over its two parts.

    There e are the innovations without the cut, and d is what the cut takes off them. A shock that
    decays is one innovation, which ψ = `as_normal` tames, while a shift moves them all.
    """
    n, tuning, observed = rules.length, rules.tuning, cost.series.observed
    fitted, count = fitted_numbers(cost.lines, partition.count), len(partition.bounds)
    _, variance, rho = likelihood(cost, partition, rules)
    cost = cost._replace(rho=rho * rules.is_dependent)
    unit = jnp.sqrt(variance * (1 - cost.rho**2) + noise_floor())

    parts = partition.parts(len(unclipped))
    continues = parts == jnp.pad(parts[:-1], (1, 0), constant_values=-1)
    with_cuts = innovations(unclipped - cost.fitted(partition, parts), continues, cost.rho) / unit
    scores = as_normal(with_cuts, tuning.tail_degrees)
    mean = jnp.mean(scores, where=observed)
    scores = centre(scores, observed)
    noise = fit_dependence(scores, n, fitted=fitted - partition.count)

    # Each value lies after one cut and before the next.
    merged = cost.fit(cost.edges(partition.previous), cost.edges(partition.following))[0]
    terms = [scores**2, scores**3]
    for cut, follows in ((parts, jnp.array(True)), (parts + 1, continues)):
        line = merged.of(cut)
        earlier = jnp.roll(unclipped, 1) - line.at(jnp.roll(cost.times, 1))
        now = unclipped - line.at(cost.times)
        without = jnp.where(follows, now - cost.rho * earlier, jnp.sqrt(1 - cost.rho**2) * now)
        d = without / unit - with_cuts
        terms += [d * (as_normal(without / unit, tuning.tail_degrees) - mean), d**2]
    columns = jnp.where(observed[:, None], jnp.stack(terms, axis=1), 0)
    sums = jax.ops.segment_sum(columns, parts, count, indices_are_sorted=True).T
    squares, cubes, score_after, weight_after, score_before, weight_before = sums
    score = score_after + jnp.roll(score_before, 1)
    weights = jnp.stack([weight_after, jnp.roll(weight_before, 1)]) + noise_floor()

    # As in Welch's test, a short and volatile part must not borrow a calm one's variance.
    sizes, prior = jnp.maximum(partition.following - partition.bounds, 1), tuning.borrowed_values
    overall = noise.variance + noise_floor()
    own = jnp.where(rules.is_dependent, (squares + prior * overall) / (sizes + prior), overall)
    own, sizes = (jnp.stack([each, jnp.roll(each, 1)]) for each in (own, sizes.astype(float)))
    local = jnp.maximum(jnp.average(own, 0, weights), jnp.average(own, 0, sizes))
    inflation = jnp.where(rules.is_dependent, noise.inflation, 1)
    left = jnp.maximum(n - fitted, 1)
    z = jnp.maximum(score, 0) / jnp.sqrt(weights.sum(axis=0) * local * inflation * n / left)
    # As in Bernstein's inequality, a short part is easily drawn to the side of the long tail.
    jumps = cost.jumps(partition)
    third = jnp.sign(jumps) * (sizes[1] - sizes[0]) / jnp.sqrt(sizes.prod(0) * sizes.sum(0))
    skewness = cubes.sum() / (n * overall**1.5)
    z /= jnp.sqrt(1 + tuning.skew * jnp.maximum(skewness * third * z, 0) / 3)
    degrees = jnp.where(rules.is_dependent, jnp.minimum(noise.degrees * tuning.dof, n) * left / n, left)

    least_squares = cost._replace(rho=0.0)
    gains, share = least_squares.gains(partition), tuning.visible_share
    # Each number that was fitted lowers the correlation by about (1 + ρ) / n.
    unbiased = jnp.minimum(rho + (fitted * (1 + rho) + 2 * rho) / n, 1 - 1 / n)
    return Evidence(
        heights=as_normal(z, jnp.maximum(degrees, 1)),
        is_turn=gains > share * cost.sums[-1, 2],
        # Two lines through a parabola leave 1/16 of what one does, and through a corner nothing.
        is_corner=gains > (1 - share) * cost.squares(partition.previous, partition.following),
        is_jump=jumps**2 > tuning.visible_jump**2 * variance,
        rho=unbiased * rules.is_dependent,
        variance=variance,
        inflation=inflation,
    )


def log_pvalues(heights: Array, partition: Partition, lines: Array, rules: Rules) -> Array:
    """Of the highest such test between each cut's neighbours, in one of so many columns."""
    span = (partition.following - partition.previous).astype(float)
    of_a_level = kolmogorov.standardised_log_sf(heights, span, rules.min_size)
    # A line has a second number to choose.
    choices = len(heights) * jnp.where(lines, jnp.maximum(2 * heights, 1), 1)
    return jnp.minimum(of_a_level + jnp.log(choices), 0)
