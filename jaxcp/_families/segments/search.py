"""The best partition for each number of changes: segment neighbourhood search over candidates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import centre, rounding_error, take
from jaxcp._families.segments.columns import by_column, pooled
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.tuning import Rules
from jaxcp._partition.partitions import Partition, first_maxima

# One position in eight is a candidate, and a short series has at least 64.
_SPACING, _FEWEST = 8, 64
# Contrasts are rounded to about four digits, so that rounding error does not break their ties.
_GRADES = 10_007.3


def _noise_variance(cost: Cost) -> Array:
    """The difference-based estimate, which changes hardly raise. It puts columns on one scale."""
    return cost.mean_squared_difference / 2 + noise_floor()


def candidates(costs: Cost, rules: Rules, most: int) -> Array:
    """0, at most `most` positions where a moving-sum contrast peaks, and then the length repeated.

    Half are the best of equal stretches, so that a slow change has one nearby, and half are the
    best of the rest.
    """
    n, min_size, size = rules.length, rules.min_size, costs.times.shape[-1]
    position = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (position >= min_size) & (position <= n - min_size)

    def moving_contrast(cost: Cost) -> tuple[Array, Array]:
        totals = cost.sums[:, 0] / jnp.sqrt(_noise_variance(cost))
        ahead, behind = take(totals, position + min_size), take(totals, position - min_size)
        # Uncentred, a drop within a steep rise would have the smallest contrast.
        contrasts = centre(ahead - 2 * totals[:-1] + behind, is_allowed)
        return jnp.abs(contrasts), rounding_error(jnp.abs(totals).max())

    contrasts, slack = (each.max(axis=0) for each in by_column(moving_contrast, costs))
    # Only local maxima count, or the shoulder of a large jump would hide a small one.
    is_peak = contrasts + slack >= jnp.maximum(jnp.roll(contrasts, 1), jnp.roll(contrasts, -1))
    peaks = is_peak * is_allowed * jnp.maximum(contrasts - slack, 0)
    grades = jnp.where(is_allowed, jnp.round(_GRADES * peaks / (peaks.max() + slack)), -1)

    capacity = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    wanted = jnp.clip(-(-n // _SPACING), _FEWEST, most)
    stretch = lax.div(position, -(-n // (wanted // 2)).astype(jnp.int32))
    local_bests = first_maxima(grades, stretch, capacity)
    priority = jnp.where(is_allowed, grades.at[local_bests].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), capacity)
    found = jnp.where((best >= 0) & (jnp.arange(capacity) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)


class Stage(NamedTuple):
    """For each candidate, the best partition with `count` changes of the values before it."""

    count: Array  # type: ignore[assignment]
    savings: Array
    bounds: Array  # Indices among the candidates, in few bits, since each stage copies them all.

    @property
    def saving(self) -> Array:
        """That of the whole series."""
        return self.savings[-1]

    def partition(self, positions: Array) -> Partition:
        return Partition(take(positions, self.bounds[-1].astype(jnp.int32)))


def savings_between(costs: Cost, positions: Array, min_size: Array) -> Array:
    """Entry (i, j) is the saving of the stretch from candidate i to candidate j."""

    def of_column(cost: Cost) -> Array:
        edges = cost.edges(positions)
        starts = jax.tree.map(lambda each: each[..., :, None], edges)
        stops = jax.tree.map(lambda each: each[..., None, :], edges)
        return cost.fit(starts, stops)[1] / _noise_variance(cost)

    is_part = positions - positions[:, None] >= min_size
    return jnp.where(is_part, pooled(by_column(of_column, costs), costs.weight), -jnp.inf)


def first_stage(savings: Array, most: int) -> Stage:
    """The partitions without a change, in arrays that can hold `most` changes."""
    last = len(savings) - 1
    bounds = jnp.full((last + 1, min(last + 1, most + 2)), last, np.min_scalar_type(last))
    return Stage(jnp.array(0), savings[0], bounds.at[:, 0].set(0))


def next_stage(stage: Stage, savings: Array) -> Stage:
    """Bellman's recursion, S_k(j) = max_i S_{k-1}(i) + saving(i, j). Ties take the first i."""
    totals = stage.savings[:, None] + savings
    best, index = totals.max(axis=0), jnp.arange(len(savings), dtype=jnp.int32)
    is_best = totals >= best - rounding_error(best)
    last = jnp.where(is_best, index[:, None], len(savings)).min(axis=0)
    is_new = jnp.arange(stage.bounds.shape[1]) == stage.count + 1
    bounds = jnp.where(is_new, last.astype(stage.bounds.dtype)[:, None], take(stage.bounds, last))
    return Stage(stage.count + 1, best, bounds)
