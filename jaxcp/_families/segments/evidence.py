"""A robust score test of each change, between its two neighbours."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import as_columns, stored, window_means
from jaxcp._base.series import centre
from jaxcp._families.segments.likelihood import Likelihood, parameter_count
from jaxcp._families.segments.tuning import Rules
from jaxcp._laws import kolmogorov
from jaxcp._noise.dependence import fit_dependence
from jaxcp._noise.whitening import innovations, noise_floor, usable_lags, with_lags
from jaxcp._partition.lines import Line, LineCost, Parts
from jaxcp._partition.partitions import Partition
from jaxcp._partition.selection import as_normal


class ScoreNoise(NamedTuple):
    """One column's noise under a partition: an AR(2) fit, and the scores ψ of its innovations."""

    rho: Array
    kappa: Array
    unit: Array  # The innovations' standard deviation.
    mean: Array  # This and all below describe the scores.
    variance: Array
    skewness: Array
    inflation: Array  # The long-run variance over the variance.
    degrees: Array  # The long-run variance's degrees of freedom.
    local_variance: Array  # Around each value.


def noise_of(
    cost: LineCost,
    parts: Parts,
    unclipped: Array,
    fit: Likelihood,
    index: Array,
    changes: Array,
    rules: Rules,
) -> ScoreNoise:
    """`index` is that of each value's part."""
    n, observed = rules.length, cost.series.observed
    _, residual_variance, rho, kappa = fit
    rho, kappa = rho * rules.is_dependent, kappa * rules.is_dependent
    unit = jnp.sqrt(residual_variance * (1 - rho**2) * (1 - kappa**2) + noise_floor())
    residuals = unclipped - cost._replace(rho=rho).fitted(parts, index)
    errors = innovations(with_lags(residuals * cost.calmness), usable_lags(index), rho, kappa)
    scores = as_normal(errors / unit, rules.tuning.tail_degrees)
    centred = centre(scores, observed)

    parameters = parameter_count(cost.lines, changes)
    dependence = fit_dependence(centred, n, fitted=parameters - changes)
    free_share = jnp.maximum(n - parameters, 1) / n
    variance = dependence.variance + noise_floor()
    degrees = free_share * jnp.where(rules.is_dependent, dependence.degrees, n)
    time, half = jnp.arange(len(observed)), jnp.asarray(rules.tuning.local_half_width).astype(int)
    return ScoreNoise(
        rho=rho,
        kappa=kappa,
        unit=unit,
        mean=jnp.mean(scores, where=observed),
        variance=variance,
        skewness=(centred**3).sum() / (n * variance**1.5),
        inflation=jnp.where(rules.is_dependent, dependence.inflation, 1) / free_share,
        degrees=jnp.maximum(degrees, jnp.minimum(free_share * n, rules.tuning.least_degrees)),
        local_variance=window_means(
            centred**2, *jnp.clip(jnp.stack([time - half, time + half + 1]), 0, n)
        ),
    )


class _Sides(NamedTuple):
    """For each change, sums over the part after it (row 0) and over the part before it (row 1)."""

    score: Array  # Σ d ψ(e)
    information: Array  # Σ d²
    variance: Array  # The mean of ψ² with the change fitted.
    size: Array


def _sides(
    cost: LineCost, parts: Parts, unclipped: Array, noise: ScoreNoise, index: Array, rules: Rules
) -> _Sides:
    merged = Line(*stored(*cost.fit(parts.previous, parts.stop)[0]))
    weights, times, order = with_lags(cost.calmness), with_lags(cost.times), usable_lags(index)

    def whiten(values: list[Array], lags: Array | int) -> Array:
        weighted = list(map(jnp.multiply, values, weights))
        return innovations(weighted, lags, noise.rho, noise.kappa) / noise.unit

    given, fitted = with_lags(unclipped), with_lags(cost.fitted(parts, index))
    errors, moves = [whiten(list(map(jnp.subtract, given, fitted)), order)], list[Array]()
    # Each value lies after one change and before the next. Without the first, it has both lags.
    for change, lags in ((index, 2), (index + 1, order)):
        line = list(map(merged.of(change).at, times))
        for found, values in ((errors, given), (moves, fitted)):
            found.append(whiten(list(map(jnp.subtract, values, line)), lags))
    rows = stored(*errors, *moves)
    psi, *shifted = (as_normal(each, rules.tuning.tail_degrees) - noise.mean for each in rows[:3])
    products = [*map(jnp.multiply, rows[3:], shifted), *map(jnp.square, rows[3:])]
    terms = as_columns([*stored(psi**2, *products[:2]), noise.local_variance, *products[2:]])
    count, sizes = len(parts.sizes), parts.sizes
    index = jnp.where(cost.series.observed, index, count)
    squares, score_after, score_before, local, information_after, information_before = (
        jax.ops.segment_sum(terms, index, count, indices_are_sorted=True).T
    )

    def both(after: Array, before: Array) -> Array:
        return jnp.stack([after, jnp.roll(before, 1)])

    # `local` is from before any change was dropped. False changes may have hidden half of it, but
    # what a dropped true change adds to `squares` beyond that is no noise.
    variances = jnp.clip(squares, local, 2 * local) / sizes + noise_floor()
    return _Sides(
        both(score_after, score_before),
        both(information_after, information_before) + noise_floor(),
        both(variances, variances),
        both(sizes, sizes),
    )


def z_scores(
    cost: LineCost, parts: Parts, unclipped: Array, noise: ScoreNoise, index: Array, rules: Rules
) -> Array:
    """For each change, z = Σ d ψ(e) / sd over its two parts, as a normal deviate.

    e are the innovations without the change, and d is how the change moves their mean. A shock that
    decays is one innovation, which ψ = `as_normal` tames, while a shift moves them all.
    """
    cost, half_width = cost._replace(rho=noise.rho), rules.tuning.local_half_width
    sides = _sides(cost, parts, unclipped, noise, index, rules)
    sizes, shorter = sides.size, sides.size.min(axis=0)

    # As in Welch's test, a short part in a volatile spell must not borrow the calm rest's variance.
    local = jnp.maximum(*(jnp.average(sides.variance, 0, w) for w in (sides.information, sizes)))
    # Negative autocorrelations lower the variance of long sums only.
    shortness = jnp.minimum(half_width / shorter, 1)
    inflation = noise.inflation + shortness * jnp.maximum(1 - noise.inflation, 0)
    variance = jnp.where(rules.is_dependent, local, noise.variance) * inflation
    z = jnp.maximum(sides.score.sum(axis=0), 0) / jnp.sqrt(sides.information.sum(axis=0) * variance)

    # Bernstein's correction: the mean of a short part is skewed as the noise is.
    skewness = (sizes[1] - sizes[0]) / jnp.sqrt(sizes.prod(axis=0) * sizes.sum(axis=0))
    skewness *= noise.skewness * jnp.sign(cost.jumps(parts))
    # Satterthwaite's degrees of freedom: the local excess of variance rests on few values.
    excess = jnp.maximum(1 - noise.variance / local, 0) * rules.is_dependent
    degrees = 1 / (1 / noise.degrees + excess**2 / (shorter + half_width))
    return as_normal(z / jnp.sqrt(1 + jnp.maximum(skewness * z, 0) / 3), degrees)


def log_pvalues(z: Array, partition: Partition, lines: Array, rules: Rules) -> Array:
    """The log p-value of z as a maximum over locations, Bonferroni-adjusted for the columns."""
    span = (partition.following - partition.previous).astype(float)
    of_a_level = kolmogorov.standardised_log_sf(z, span, rules.min_size)
    # A change in a line has two parameters, and the tail of χ²₂ is higher by a factor of order z.
    factor = len(z) * jnp.where(lines, jnp.maximum(2 * z, 1), 1)
    return jnp.minimum(of_a_level + jnp.log(factor), 0)


def is_visible(
    cost: LineCost, parts: Parts, variance: Array, is_persistent: Array, rules: Rules
) -> Array:
    """Whether each change is a jump, a corner or a main turn: enough lines follow any curve."""
    share, (previous, starts, middles, stops) = rules.tuning.visible_share, parts
    stretches = (starts, stops), (previous, stops), (starts, middles), (middles, stops)
    own, merged, *halves = stored(*(cost.ordinary.fit(*each)[1] for each in stretches))
    gain = jnp.roll(own, 1) + own - merged
    # On a parabola, halving both parts gains 1/16 as much again. On a corner it gains nothing.
    further = jnp.where(is_persistent, cost.squares(starts, stops), sum(halves) - own)
    is_corner = further + jnp.roll(further, 1) < share * gain
    is_jump = cost.jumps(parts) ** 2 > rules.tuning.visible_jump**2 * variance
    is_turn = (gain > share * cost.total_squares) | ~cost.lines
    return is_jump | is_corner | (is_turn & (~is_persistent | rules.is_conservative))
