"""The best partition for each number of changes, by dynamic programming over candidate places."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import centre, rounding_error, take
from jaxcp._families.segments.columns import by_column, pooled
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.partitions import Partition, first_maxima
from jaxcp._families.segments.tuning import Rules

# Each cell of a series offers one candidate. A short series has this many cells, and a longer one
# cells of this width, which cannot hold both ends of two parts.
_FEWEST_CELLS, _WIDEST_CELL = 64, 8


def candidate_count(size: int, most: int) -> int:
    return min(size, max(_FEWEST_CELLS, min(-(-size // _WIDEST_CELL), most)))


def _noise_variance(cost: Cost) -> Array:
    """A rough one that changes hardly raise, to weigh the columns by."""
    return cost.mean_squared_step / 2 + noise_floor()


def candidates(costs: Cost, rules: Rules, most: int) -> Array:
    """Increasing places, from 0 to the length, at which a column's local mean changes most.

    A series with more cells than `most` keeps the best in each of `most` / 2 stretches, so that a
    slow change has one nearby, and then the best of the rest.
    """
    n, min_size, size = rules.length, rules.min_size, costs.times.shape[-1]
    place = jnp.arange(size, dtype=jnp.int32)
    is_allowed = (place >= min_size) & (place <= n - min_size)

    def moving_contrast(cost: Cost) -> tuple[Array, Array]:
        totals = cost.sums[:, 0] / jnp.sqrt(_noise_variance(cost))
        sums = take(totals, place + min_size) - 2 * totals[:-1] + take(totals, place - min_size)
        # Less their mean, or a drop in a steep rise would be the smallest.
        return jnp.abs(centre(sums, is_allowed)), rounding_error(jnp.abs(totals).max())

    heights, slack = (each.max(axis=0) for each in by_column(moving_contrast, costs))
    # The shoulder of a large jump must not hide a small one.
    is_peak = heights + slack >= jnp.maximum(jnp.roll(heights, 1), jnp.roll(heights, -1))
    heights = jnp.where(is_allowed, is_peak * jnp.maximum(heights - slack, 0), -1)

    width = jnp.clip(-(-n // _FEWEST_CELLS), 1, _WIDEST_CELL)
    cells = candidate_count(size, size)
    inside = jnp.arange(_WIDEST_CELL)
    members = jnp.arange(cells)[:, None] * width + inside
    each = jnp.where((inside < width) & (members < n), take(heights, members), -1)
    best = each.max(axis=1)
    found = jnp.where(each >= best[:, None] - slack, members, n).min(axis=1)
    found = jnp.where(best >= 0, found, jnp.where(found < min_size, 0, n))
    if cells > most:
        stretch = jnp.minimum(jnp.arange(cells) // -(-n // (width * (most // 2))), most // 2)
        spread = first_maxima(best, stretch, most // 2)
        priority = best.at[spread].add(best.max() + 1, mode="drop")
        found = jnp.sort(found[lax.top_k(jnp.where(best >= 0, priority, -1), most)[1]])
    return jnp.hstack([0, found, n]).astype(jnp.int32)


class Stage(NamedTuple):
    """For each candidate, the best partition with `count` changes of the values before it."""

    count: Array  # type: ignore[assignment]
    savings: Array
    bounds: Array

    @property
    def saving(self) -> Array:
        return self.savings[-1]

    @property
    def partition(self) -> Partition:
        return Partition(self.bounds[-1])


def savings_between(costs: Cost, places: Array, min_size: Array) -> Array:
    """Entry (i, j) is the saving of the stretch from candidate i to candidate j."""

    def of_column(cost: Cost) -> Array:
        edges = cost.edges(places)
        starts = jax.tree.map(lambda each: each[..., :, None], edges)
        stops = jax.tree.map(lambda each: each[..., None, :], edges)
        return cost.fit(starts, stops)[1] / _noise_variance(cost)

    is_part = places - places[:, None] >= min_size
    return jnp.where(is_part, pooled(by_column(of_column, costs)), -jnp.inf)


def first_stage(savings: Array, places: Array) -> Stage:
    bounds = jnp.full((len(places), len(places) // 2 + 2), places[-1]).at[:, 0].set(0)
    return Stage(jnp.array(0), savings[0], bounds)


def next_stage(stage: Stage, savings: Array, places: Array) -> Stage:
    """Bellman's recursion: the best last cut, after the best partition of what comes before it."""
    totals = stage.savings[:, None] + savings
    best, index = totals.max(axis=0), jnp.arange(len(places), dtype=jnp.int32)
    last = jnp.where(totals >= best - rounding_error(best), index[:, None], len(places)).min(axis=0)
    is_new = jnp.arange(stage.bounds.shape[1]) == stage.count + 1
    bounds = jnp.where(is_new, take(places, last)[:, None], take(stage.bounds, last))
    return Stage(stage.count + 1, best, bounds)
