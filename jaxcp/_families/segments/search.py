"""The best partition for each number of changes, by dynamic programming over candidate places."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import centre, rounding_error, take
from jaxcp._families.segments.columns import by_column, pooled
from jaxcp._families.segments.cost import Cost, noise_floor
from jaxcp._families.segments.partitions import Partition, first_maxima
from jaxcp._families.segments.tuning import Rules

# A series has a candidate for every so many values, and a short one this many in all.
_SPACING, _FEWEST = 8, 64
# Contrasts are compared to about four digits, so that rounding does not choose among equal ones.
_GRADES = 10_007.3


def _noise_variance(cost: Cost) -> Array:
    """A rough one that changes hardly raise, to weigh the columns by."""
    return cost.mean_squared_step / 2 + noise_floor()


def candidates(costs: Cost, rules: Rules, most: int) -> Array:
    """Increasing places, from 0 to the length, at which a column's local mean changes most.

    Half are the best of equal stretches, so that a slow change has one nearby, and half the best
    of the rest. There are `most` or fewer, and the length fills the room that is left.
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
    heights = is_peak * is_allowed * jnp.maximum(heights - slack, 0)
    grades = jnp.where(is_allowed, jnp.round(_GRADES * heights / (heights.max() + slack)), -1)

    room = min(size, max(_FEWEST, min(-(-size // _SPACING), most)))
    wanted = jnp.clip(-(-n // _SPACING), _FEWEST, most)
    stretch = lax.div(place, -(-n // (wanted // 2)).astype(jnp.int32))
    spread = first_maxima(grades, stretch, room)
    priority = jnp.where(is_allowed, grades.at[spread].add(2 * _GRADES, mode="drop"), -1)
    best, found = lax.top_k(priority.astype(jnp.float32), room)
    found = jnp.where((best >= 0) & (jnp.arange(room) < wanted), found, n)
    return jnp.hstack([0, jnp.sort(found), n]).astype(jnp.int32)


class Stage(NamedTuple):
    """For each candidate, the best partition with `count` changes of the values before it."""

    count: Array  # type: ignore[assignment]
    savings: Array
    bounds: Array  # As indices among the candidates, in few bits, since each stage moves them all.

    @property
    def saving(self) -> Array:
        return self.savings[-1]

    def partition(self, places: Array) -> Partition:
        return Partition(take(places, self.bounds[-1].astype(jnp.int32)))


def savings_between(costs: Cost, places: Array, min_size: Array) -> Array:
    """Entry (i, j) is the saving of the stretch from candidate i to candidate j."""

    def of_column(cost: Cost) -> Array:
        edges = cost.edges(places)
        starts = jax.tree.map(lambda each: each[..., :, None], edges)
        stops = jax.tree.map(lambda each: each[..., None, :], edges)
        return cost.fit(starts, stops)[1] / _noise_variance(cost)

    is_part = places - places[:, None] >= min_size
    return jnp.where(is_part, pooled(by_column(of_column, costs), costs.share), -jnp.inf)


def first_stage(savings: Array, most: int) -> Stage:
    """With room for `most` changes."""
    last = len(savings) - 1
    bounds = jnp.full((last + 1, min(last + 1, most + 2)), last, np.min_scalar_type(last))
    return Stage(jnp.array(0), savings[0], bounds.at[:, 0].set(0))


def next_stage(stage: Stage, savings: Array) -> Stage:
    """Bellman's recursion: the best last cut, after the best partition of what comes before it."""
    totals = stage.savings[:, None] + savings
    best, index = totals.max(axis=0), jnp.arange(len(savings), dtype=jnp.int32)
    last = jnp.where(totals >= best - rounding_error(best), index[:, None], len(savings)).min(
        axis=0
    )
    is_new = jnp.arange(stage.bounds.shape[1]) == stage.count + 1
    bounds = jnp.where(is_new, last.astype(stage.bounds.dtype)[:, None], take(stage.bounds, last))
    return Stage(stage.count + 1, best, bounds)
