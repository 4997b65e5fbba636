"""Whether each cut stands between its neighbours, by a score test that heavy tails do not fool."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import centre, take
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.variance import fit_dependence
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.likelihood import fitted_numbers, likelihood
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.tuning import Rules
from jaxcp._families.segments.whitening import ages, innovations, with_past


class Noise(NamedTuple):
    """Of one column, around a partition."""

    rho: Array  # The residuals' partial correlations at lag one
    kappa: Array  # and two.
    unit: Array  # The standard deviation of their innovations.
    mean: Array  # These are of the innovations' scores:
    variance: Array
    skewness: Array
    inflation: Array  # the long-run variance over the variance,
    degrees: Array  # its degrees of freedom,
    local: Array  # and the mean square around each value.


def as_normal(values: Array, degrees: Array | float) -> Array:
    """About the normal deviate with the same tail as Student's t has there (Wallace 1959)."""
    return jnp.sign(values) * jnp.sqrt(degrees * jnp.log1p(values**2 / degrees))


def noise_of(cost: Cost, unclipped: Array, partition: Partition, rules: Rules) -> Noise:
    n, observed = rules.length, cost.series.observed
    _, variance, rho, kappa = likelihood(cost, partition, rules)
    rho, kappa = rho * rules.is_dependent, kappa * rules.is_dependent
    unit = jnp.sqrt(variance * (1 - rho**2) * (1 - kappa**2) + noise_floor())
    parts = partition.parts(len(observed))
    residuals = unclipped - cost._replace(rho=rho).fitted(partition, parts)
    fresh = innovations(with_past(residuals), ages(parts), rho, kappa)
    scores = as_normal(fresh / unit, rules.tuning.tail_degrees)
    mean, scores = jnp.mean(scores, where=observed), centre(scores, observed)
    fitted = fitted_numbers(cost.lines, partition.count)
    found, share = (
        fit_dependence(scores, n, fitted=fitted - partition.count),
        jnp.maximum(n - fitted, 1) / n,
    )
    variance = found.variance + noise_floor()
    degrees = share * jnp.where(rules.is_dependent, found.degrees, n)
    return Noise(
        rho=rho,
        kappa=kappa,
        unit=unit,
        mean=mean,
        variance=variance,
        skewness=(scores**3).sum() / (n * variance**1.5),
        inflation=jnp.where(rules.is_dependent, found.inflation, 1) / share,
        local=_local_mean(scores**2, rules),
        degrees=jnp.maximum(degrees, jnp.minimum(share * n, rules.tuning.least_degrees)),
    )


def _local_mean(values: Array, rules: Rules) -> Array:
    place, reach = jnp.arange(len(values)), jnp.asarray(rules.tuning.local_reach).astype(int)
    start, stop = jnp.clip(jnp.stack([place - reach, place + reach + 1]), 0, rules.length)
    totals = jnp.pad(running_sum(values), (1, 0))
    return (take(totals, stop) - take(totals, start)) / jnp.maximum(stop - start, 1)


def heights_of(
    cost: Cost, unclipped: Array, noise: Noise, partition: Partition, rules: Rules
) -> Array:
    """Each cut's test, z = Σ d ψ(e) / sd over its two parts, as a normal deviate.

    There e are the innovations without the cut, and d is what the cut takes off them. A shock that
    decays is one innovation, which ψ = `as_normal` tames, while a shift moves them all.
    """
    cost, parts = cost._replace(rho=noise.rho), partition.parts(len(unclipped))

    def score(fresh: Array) -> Array:
        return as_normal(fresh / noise.unit, rules.tuning.tail_degrees) - noise.mean

    fitted = cost.fitted(partition, parts)
    merged = cost.fit(cost.edges(partition.previous), cost.edges(partition.following))[0]
    age, whiten = ages(parts), partial(innovations, rho=noise.rho, kappa=noise.kappa)
    squares = score(whiten(with_past(unclipped - fitted), age)) ** 2
    terms = [squares, noise.local]
    # Each value lies after one cut, across which it has a past, and before the next.
    for cut, known in ((parts, 2), (parts + 1, age)):
        line = [merged.of(cut).at(t) for t in with_past(cost.times)]
        e, d = (
            whiten([v - at for v, at in zip(with_past(values), line, strict=True)], known)
            for values in (unclipped, fitted)
        )
        terms += [d / noise.unit * score(e), (d / noise.unit) ** 2]
    # Without the barrier XLA interleaves the six sums' work, which it then cannot vectorise.
    terms = lax.optimization_barrier([jnp.where(cost.series.observed, each, 0) for each in terms])
    columns = jnp.stack(terms, axis=1)
    sums = jax.ops.segment_sum(columns, parts, len(partition.bounds), indices_are_sorted=True)
    squares, nearby, sum_after, weight_after, sum_before, weight_before = sums.T
    weights = jnp.stack([weight_after, jnp.roll(weight_before, 1)]) + noise_floor()

    # As in Welch's test, a short part in a volatile spell must not borrow the calm rest's variance.
    sizes = jnp.maximum(partition.following - partition.bounds, 1).astype(float)
    # Cuts that fitted noise hid up to half of it. What a dropped true one adds is no noise.
    own = jnp.clip(squares, nearby, 2 * nearby) / sizes + noise_floor()
    own, sizes = (jnp.stack([each, jnp.roll(each, 1)]) for each in (own, sizes))
    local = jnp.maximum(jnp.average(own, 0, weights), jnp.average(own, 0, sizes))
    # Negative correlations have no room to cancel in a short part.
    shortness = jnp.minimum(rules.tuning.local_reach / sizes.min(axis=0), 1)
    inflation = noise.inflation + shortness * jnp.maximum(1 - noise.inflation, 0)
    variance = jnp.where(rules.is_dependent, local, noise.variance) * inflation
    z = jnp.maximum(sum_after + jnp.roll(sum_before, 1), 0) / jnp.sqrt(weights.sum(0) * variance)
    # As in Bernstein's inequality, a short part is easily drawn to the side of the long tail.
    third = (sizes[1] - sizes[0]) / jnp.sqrt(sizes.prod(axis=0) * sizes.sum(axis=0))
    third *= noise.skewness * jnp.sign(cost.jumps(partition))
    # Satterthwaite's rule, for what a few values have added to the variance of all.
    added = jnp.maximum(1 - noise.variance / local, 0) * rules.is_dependent
    degrees = 1 / (1 / noise.degrees + added**2 / (sizes.min(axis=0) + rules.tuning.local_reach))
    return as_normal(z / jnp.sqrt(1 + jnp.maximum(third * z, 0) / 3), degrees)


def log_pvalues(heights: Array, partition: Partition, lines: Array, rules: Rules) -> Array:
    """Of the highest such test between each cut's neighbours, in one of so many columns."""
    span = (partition.following - partition.previous).astype(float)
    of_a_level = kolmogorov.standardised_log_sf(heights, span, rules.min_size)
    # A line has a second number to choose.
    choices = len(heights) * jnp.where(lines, jnp.maximum(2 * heights, 1), 1)
    return jnp.minimum(of_a_level + jnp.log(choices), 0)
