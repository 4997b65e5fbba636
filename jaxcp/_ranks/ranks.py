"""One sort of a series, and what can be read from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_any_lane, running_count, running_sum, scattered
from jaxcp._base.series import Series, precision, require_countable, take
from jaxcp._base.types import ByRank, BySplit, ByTime, Scalar
from jaxcp._ranks.ordering import count_below, count_leading, invert, sort

# Up to this length, comparing all pairs in a CPU's vector registers is quicker than a sort.
_COMPARE_ALL_UP_TO = 384
# And up to this one in float32, of which a register holds twice as many.
_COMPARE_NARROW_UP_TO = 1024


class Ranks(NamedTuple):
    """A series, its sorted values, and how many of them are < and <= each observation."""

    series: Series
    ordered: ByRank
    below: ByTime
    through: ByTime
    order: ByRank  # The time of each sorted value. Ties are in time order, and padding is last.

    @property
    def scores(self) -> ByTime:
        """Midranks / n less their mean: the estimate of F(x) - 1/2."""
        n = self.series.length
        twice = jnp.where(self.series.observed, self.below + self.through - n, 0)
        return twice.astype(float) / (2 * jnp.maximum(n, 1))

    @property
    def normal_scores(self) -> ByTime:
        return ndtri(self.scores + 0.5)

    @property
    def equals(self) -> ByTime:
        """How many other observations are equal to each."""
        return jnp.where(self.series.observed, self.through - self.below - 1, 0)

    @property
    def tied_share(self) -> Scalar:
        """The share of pairs of observations that are equal."""
        n = self.series.length.astype(float)
        return self.equals.sum(dtype=float) / (n * (n - 1))

    @property
    def median(self) -> Scalar:
        n = self.series.length
        return take(self.ordered, (n - 1) // 2) / 2 + take(self.ordered, n // 2) / 2

    @property
    def interquartile_range(self) -> Scalar:
        n = self.series.length
        return take(self.ordered, n - 1 - n // 4) - take(self.ordered, n // 4)

    @property
    def resolution(self) -> Scalar:
        """Differences smaller than this are rounding error in values of the usual size."""
        n = self.series.length
        # Deciles, so that a wild value does not blur all the others.
        low, high = take(self.ordered, jnp.stack([n // 10, n - 1 - n // 10]))
        error = 2 * self.series.epsilon * jnp.maximum(-low, high)
        # Data with few digits to spare must not have real differences taken for error.
        negligible = 0.01 * (high - low) / jnp.sqrt(n.astype(float))
        return jnp.minimum(error, negligible) + precision().tiny


def _compare_all(values: ByTime) -> ByTime:
    def add_rows(counts: ByTime, rows: Array) -> tuple[Array, None]:
        return sum((row < values for row in rows), counts), None

    rows = jnp.pad(values, (0, -len(values) % 8), constant_values=jnp.inf).reshape(-1, 8)
    counts = lax.scan(add_rows, jnp.zeros(len(values), f"int{8 * values.itemsize}"), rows)[0]
    return counts.astype(jnp.int32)


def _has_ties(below: ByTime) -> Scalar:
    """In any row of a block. Without ties, the counts are 0, 1, 2... in some order."""
    missing = below - jnp.arange(len(below), dtype=below.dtype)
    if len(below) >= 2**16:
        # So long a sum could wrap round to zero.
        return in_any_lane(scattered(jnp.ones_like(below), below).max() > 1)
    return in_any_lane(missing.sum(dtype=missing.dtype) != 0)


def _count_smaller(values: ByTime, observed: ByTime) -> ByTime:
    """The padding counts as rising."""
    time = jnp.arange(len(values), dtype=jnp.int32)

    def exactly() -> Array:
        if len(values) <= _COMPARE_ALL_UP_TO:
            return jnp.where(observed, _compare_all(values), time)
        return jnp.where(observed, count_below(sort(values, jnp.array(True)), values), time)

    if len(values) > _COMPARE_NARROW_UP_TO:
        return exactly()
    # Rounding keeps the order, so the counts are right unless it has made a tie.
    narrow = values.astype(jnp.float32)
    below = jnp.where(observed, _compare_all(narrow), time)
    if values.dtype == narrow.dtype:
        return below

    def checked() -> Array:
        is_exact = (take(values.at[below].set(values, mode="clip"), below) == values).all()
        return lax.cond(in_any_lane(~is_exact), exactly, lambda: below)

    return lax.cond(_has_ties(below), checked, lambda: below)


def _order_of_ties(below: ByTime) -> ByRank:
    size = len(below)
    if size <= _COMPARE_NARROW_UP_TO:
        return invert(_compare_all((below * size + jnp.arange(size)).astype(jnp.float32)))
    if size**2 > jnp.iinfo(jax.dtypes.canonicalize_dtype(int)).max:
        return jnp.argsort(below).astype(jnp.int32)
    # One operand sorts several times faster than two.
    keys = lax.sort(below.astype(int) * size + jnp.arange(size), is_stable=False)
    return lax.rem(keys, size).astype(jnp.int32)


def rank(series: Series) -> Ranks:
    values = jnp.where(series.observed, series.values, jnp.inf)
    time = jnp.arange(len(values), dtype=jnp.int32)
    keys = lax.stop_gradient(values)

    def by_counting() -> tuple[Array, Array, Array]:
        below = _count_smaller(keys, series.observed)
        has_ties, ones = _has_ties(below), jnp.ones_like(below)
        equal = lax.cond(has_ties, lambda: take(scattered(ones, below), below), lambda: ones)
        return below, below + equal, lax.cond(has_ties, _order_of_ties, invert, below)

    def by_sorting() -> tuple[Array, Array, Array]:
        ordered, order = lax.sort((keys, time), num_keys=1, is_stable=True)
        below = jnp.where(series.observed, count_below(ordered, keys), time)
        through = count_leading(ordered, lambda entry: entry <= keys, keys.shape)
        return below, jnp.where(series.observed, through, time + 1), order

    below, through, order = by_platform(cpu=by_counting, accelerator=by_sorting)
    return Ranks(series, take(values, order), below, through, order)


def placements(values: ByTime, among: Ranks) -> ByTime:
    """For each value, how many of another sample lie below it, ties counting half."""
    below = count_below(among.ordered, values)
    through = take(among.through, take(among.order, below))
    return jnp.where(
        take(among.ordered, below) == values, (below + through).astype(float) / 2, below
    )


def share_below(values: ByTime, among: Ranks) -> ByTime:
    return placements(values, among) / among.series.length


def sign_sums(ranks: Ranks) -> BySplit:
    """For each split k = 1, 2, ..., the sum of sign(x_j - x_i) over i < k <= j."""
    n = ranks.series.length
    require_countable(len(ranks.ordered) ** 2 // 4)
    net = jnp.where(ranks.series.observed, n - ranks.below - ranks.through, 0)
    return running_sum(net.astype(int))


def wilcoxon_process(ranks: Ranks) -> BySplit:
    return sign_sums(ranks) / (2 * ranks.series.length.astype(float) ** 1.5)


def order_within_parts(ranks: Ranks, split: Scalar) -> Array:
    """The times before a split in order of value, then those after it, without sorting again."""
    is_before = ranks.order < split
    befores = running_count(is_before)
    place = jnp.where(is_before, befores - 1, split + jnp.arange(len(befores)) - befores)
    return scattered(ranks.order, place)


def sorted_parts(ranks: Ranks, split: Scalar) -> Array:
    """The sorted values before a split, then those after it."""
    return take(ranks.series.values, order_within_parts(ranks, split))


def part_quartiles(ranks: Ranks, split: Scalar) -> Array:
    """The lower quartiles, medians and upper quartiles, each before and after a split."""
    sizes = jnp.stack([split, ranks.series.length - split])
    places = ((sizes - 1) * jnp.arange(1, 4)[:, None] + 2) // 4
    return take(sorted_parts(ranks, split), places + jnp.stack([0, split]))
