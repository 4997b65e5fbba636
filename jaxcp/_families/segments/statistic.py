"""Several level shifts in one series."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcp._base.series import (
    Series,
    centre,
    is_constant,
    precision,
    require_countable,
    standardise,
    take,
)
from jaxcp._base.status import flags
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.noise import SHORTEST, fit_noise
from jaxcp._calibration.variance import autoregressive_deviance, fit_dependence
from jaxcp._families.segments.partitions import add_split, count_splits, drop_split, remove_levels
from jaxcp._families.segments.result import Segmentation
from jaxcp._ranks.location import locate
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import Search, part_means, standardised_bridge

_LEAST_DEPTH = 30


def _score_kinds(ranks: Ranks) -> Array:
    """Normal scores, which suit heavy tails, and clipped values, which keep large shifts large."""
    series, trimmed = ranks.series, ranks.series.length // 20
    low, high = take(ranks.ordered, jnp.stack([trimmed, series.length - 1 - trimmed]))
    clipped = standardise(series._replace(values=jnp.clip(series.values, low, high)))[0]
    normal = centre(ndtri(ranks.scores + 0.5), series.observed)
    return jnp.stack([normal, jnp.where(high > low, clipped, normal)])


def _propose(
    scores: Array, series: Series, alpha: Array, min_size: int, depth: int
) -> tuple[Array, Array]:
    """The best of a growing family of partitions, and how much better it is than none.

    The judge is a penalised autoregressive likelihood. Fitting levels and dependence together
    finds shifts that cancel, which to a test for one shift look like strong dependence.
    """
    n = series.length
    # One change must beat the search over all splits. Half of alpha is left for the rest,
    # whose penalty allows for the n² places of a short excursion.
    first = kolmogorov.standardised_isf(alpha / 2, n, min_size) ** 2
    further = jnp.maximum(first, 2 * jnp.log(n.astype(float))) + 2

    def grow(bounds: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        count = count_splits(bounds)
        penalty = jnp.where(count > 0, first + (count - 1) * further, 0)
        cost = autoregressive_deviance(remove_levels(scores, series, bounds), n) + penalty
        return add_split(scores, series, bounds, min_size), (bounds, cost)

    start = jnp.full(depth + 3, n, int).at[0].set(0)
    partitions, costs = lax.scan(grow, start, length=depth + 1)[1]
    return partitions[jnp.argmin(costs)], costs[0] - costs.min()


class _Changes(NamedTuple):
    bounds: Array
    shifts: Array  # Like the p-values, one for each bound.
    log_pvalues: Array


def _examine(series: Series, bounds: Array, min_size: int) -> _Changes:
    """Place each change between its neighbours, then measure and test it there."""
    count = count_splits(bounds)

    def visit(step: Array, changes: _Changes) -> _Changes:
        index, bounds = step % count + 1, changes.bounds
        stretch = series.stretch(bounds[index - 1], bounds[index + 1])
        ranks = rank(stretch)
        # The second round measures what the first has placed.
        placed = bounds[index] - bounds[index - 1]
        split = jnp.where(step < count, locate(ranks, Search(min_size)).split, placed)
        noise = fit_noise(ranks.scores, stretch, split)
        # As in Welch's test: a short, volatile part must not borrow a calm one's variance.
        before, after = part_means(noise.residuals**2, stretch, split)
        unpooled = before + (after - before) * split / stretch.length
        variance = jnp.maximum(noise.dependence.variance, unpooled * ~noise.is_absent)
        variance *= noise.dependence.inflation
        height = jnp.abs(take(standardised_bridge(ranks.scores, stretch), split - 1))
        score = jnp.where(variance > 0, height / jnp.sqrt(variance), 0)
        log_pvalue = kolmogorov.standardised_log_sf(score, stretch.length, min_size)
        return _Changes(
            bounds.at[index].set(bounds[index - 1] + split),
            changes.shifts.at[index].set(median_across(ranks, split)),
            changes.log_pvalues.at[index].set(log_pvalue),
        )

    blank = _Changes(bounds, jnp.zeros(len(bounds)), jnp.full(len(bounds), -jnp.inf, float))
    return lax.fori_loop(0, 2 * count, visit, blank)


def _prune(series: Series, bounds: Array, alpha: Array, min_size: int) -> _Changes:
    """Drop the weakest change until each stands on the ranks between its neighbours."""

    def prune(state: tuple[_Changes, Array]) -> tuple[_Changes, Array]:
        changes = _examine(series, state[0].bounds, min_size)
        count, weakest = count_splits(changes.bounds), jnp.argmax(changes.log_pvalues)
        drops = changes.log_pvalues[weakest] > jnp.log(alpha / (2 * jnp.maximum(count, 1)))
        bounds = jnp.where(drops, drop_split(changes.bounds, weakest), changes.bounds)
        return changes._replace(bounds=bounds), drops

    start = _Changes(bounds, jnp.zeros(len(bounds)), jnp.zeros(len(bounds)))
    return lax.while_loop(lambda state: state[1], prune, (start, jnp.array(True)))[0]


def find_changes(series: Series, *, alpha: Array, min_size: int, max_changes: int) -> Segmentation:
    require_countable(len(series.values) ** 2 // 4)
    n = series.length
    kinds = _score_kinds(rank(series))
    # Changes left out of a partition pass for dependence, so the search goes past max_changes.
    depth = min(max(2 * max_changes, _LEAST_DEPTH), len(series.values) // min_size)
    proposals, gains = lax.map(lambda z: _propose(z, series, alpha, min_size, depth), kinds)
    bounds = proposals[jnp.argmax(gains)]
    changes = _prune(series, bounds, alpha, min_size)
    noise = fit_dependence(remove_levels(kinds[0], series, changes.bounds), n, bias=1.0)

    found, index = count_splits(changes.bounds), jnp.arange(depth + 3 + max_changes)
    is_change = (index >= 1) & (index <= found)
    strongest = jnp.argsort(jnp.where(is_change, take(changes.log_pvalues, index), jnp.inf))
    kept = jnp.sort(jnp.where(index < found, strongest, len(index))[:max_changes])
    is_clean = noise.variance <= precision().eps
    return Segmentation(
        count=jnp.minimum(found, max_changes),
        locations=jnp.where(kept <= found, take(changes.bounds, kept), -1),
        shifts=jnp.where(kept <= found, take(changes.shifts, kept), jnp.nan),
        pvalues=jnp.where(kept <= found, jnp.exp(take(changes.log_pvalues, kept)), jnp.nan),
        status=flags(
            too_short=n < max(2 * min_size, SHORTEST),
            constant=is_constant(series),
            bad_variance=~((alpha > 0) & (alpha < 1)),
            separated=is_clean,
            persistent=noise.is_persistent(n) & ~is_clean,
            max_changes=found >= max_changes,
        ),
    )
