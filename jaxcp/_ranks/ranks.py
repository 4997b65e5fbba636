"""One sort of a series, and what can be read from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, require_countable, take
from jaxcp._ranks.ordering import count_below, count_leading, sort


class Ranks(NamedTuple):
    """A series, its sorted values, and how many of them are < and <= each observation."""

    series: Series
    ordered: Array
    below: Array
    through: Array

    @property
    def scores(self) -> Array:
        """Midranks / n less their mean: the estimate of F(x) - 1/2."""
        n = self.series.length
        twice = jnp.where(self.series.observed, self.below + self.through - n, 0)
        return twice.astype(float) / (2 * jnp.maximum(n, 1))

    @property
    def tied_share(self) -> Array:
        """The share of pairs of observations that are equal."""
        n = self.series.length.astype(float)
        equals = jnp.where(self.series.observed, self.through - self.below - 1, 0)
        return equals.sum(dtype=float) / (n * (n - 1))

    @property
    def resolution(self) -> Array:
        """Differences smaller than this are rounding error in values of the usual size."""
        n = self.series.length
        # Deciles, so that a wild value does not blur all the others.
        low, high = take(self.ordered, jnp.stack([n // 10, n - 1 - n // 10]))
        error = 2 * self.series.epsilon * jnp.maximum(-low, high)
        # Data with few digits to spare must not have real differences taken for error.
        negligible = 0.01 * (high - low) / jnp.sqrt(n.astype(float))
        return jnp.minimum(error, negligible) + jnp.finfo(float).tiny


def _multiplicities(below: Array) -> Array:
    """How often each sorted value occurs, at its first place."""
    return jnp.zeros_like(below).at[below].add(1, mode="drop")


def rank(series: Series) -> Ranks:
    ordered = sort(series.values, series.observed)
    below = count_below(ordered, jnp.where(series.observed, series.values, jnp.inf))
    return Ranks(series, ordered, below, below + take(_multiplicities(below), below))


def share_below(values: Array, among: Ranks) -> Array:
    """For each value, the share of another sample that lies below it, ties counting half."""
    below = count_below(among.ordered, values)
    equal = (take(among.ordered, below) == values) * take(_multiplicities(among.below), below)
    return (2 * below + equal).astype(float) / (2 * among.series.length)


def sign_sums(ranks: Ranks) -> Array:
    """For each split k = 1, 2, ..., the sum of sign(x_j - x_i) over i < k <= j."""
    n = ranks.series.length
    require_countable(len(ranks.ordered) ** 2 // 4)
    net = jnp.where(ranks.series.observed, n - ranks.below - ranks.through, 0)
    return jnp.cumsum(net, dtype=int)


def wilcoxon_process(ranks: Ranks) -> Array:
    return sign_sums(ranks) / (2 * ranks.series.length.astype(float) ** 1.5)


def part_quantiles(ranks: Ranks, split: Array, places: Array) -> Array:
    """Order statistics before and after a split, without sorting again.

    `places` has a row of zero-based places for each part.
    """
    size = len(ranks.ordered)
    part = (jnp.arange(size) >= split).astype(jnp.int32)
    members = jnp.zeros((2, size), jnp.int32).at[part, ranks.below].add(1, mode="drop")

    def select(members_so_far: Array, places: Array) -> Array:
        index = count_leading(members_so_far, lambda count: count <= places, places.shape)
        return jnp.where(index < size, take(ranks.ordered, index), jnp.inf)

    return jax.vmap(select)(jnp.cumsum(members, axis=1), places)


def sorted_parts(ranks: Ranks, split: Array) -> Array:
    """The sorted values before and after a split, each padded with infinities."""
    places = jnp.arange(len(ranks.ordered), dtype=jnp.int32)
    return part_quantiles(ranks, split, jnp.stack([places, places]))
