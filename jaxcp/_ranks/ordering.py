"""Sorting and searching, in the forms that XLA runs fastest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import scattered
from jaxcp._base.series import take
from jaxcp._ranks.all_pairs import ALL_PAIRS_UP_TO, count_entries

# A search's first halvings look at so few entries that comparing with them all beats a gather.
_DENSE_HALVINGS = 4


def _flip_negatives(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _to_ordinal(values: Array) -> Array:
    """Integers in the same order as the floats."""
    return _flip_negatives(lax.bitcast_convert_type(values, f"int{8 * values.itemsize}"))


def _from_ordinal(ordinals: Array) -> Array:
    return lax.bitcast_convert_type(_flip_negatives(ordinals), f"float{8 * ordinals.itemsize}")


@jax.custom_jvp
def sort(values: Array, among: Array) -> Array:
    """The chosen values in increasing order, then infinities."""
    # One integer operand sorts four times faster than floats on a CPU.
    return _from_ordinal(lax.sort(_to_ordinal(jnp.where(among, values, jnp.inf)), is_stable=False))


@sort.defjvp
def _sort_tangent(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # Integers carry no derivative, so it has to be moved beside them.
    (values, among), order = primals, jnp.argsort(jnp.where(primals[1], primals[0], jnp.inf))
    return sort(values, among), jnp.where(among, tangents[0], 0)[order]


def halfway(low: Array, high: Array) -> Array:
    """The float with as many floats between it and `low` as between it and `high`."""
    first, last = _to_ordinal(low), _to_ordinal(high)
    return _from_ordinal((first >> 1) + (last >> 1) + (first & last & 1))


def count_leading(ordered: Array, holds: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """For each of many queries, how many leading entries of `ordered` satisfy its condition.

    Unlike `searchsorted` this takes the condition itself, so that `y - x <= t` is decided by
    the rounded difference, and counts agree exactly with the differences that are selected.
    """
    size = len(ordered)

    def extend(count: Array, step: Array) -> tuple[Array, None]:
        longer = jnp.minimum(count + step, size)
        return jnp.where(holds(take(ordered, longer - 1)), longer, count), None

    def halvings(bits: int) -> Array:
        return jnp.array([1 << bit for bit in reversed(range(bits))], jnp.int32)

    def from_pivots() -> Array:
        bits = max(size.bit_length() - _DENSE_HALVINGS, 0)
        pivots, zeros = ordered[(1 << bits) - 1 :: 1 << bits], jnp.zeros(shape, jnp.int32)
        start = sum((holds(pivot) for pivot in jnp.unstack(pivots)), zeros)
        return lax.scan(extend, start << bits, halvings(bits))[0]

    def without_loops() -> Array:
        if size <= ALL_PAIRS_UP_TO:
            return jnp.broadcast_to(count_entries(ordered, holds), shape)
        zeros = jnp.zeros(shape, jnp.int32)
        return lax.scan(extend, zeros, halvings(size.bit_length()), unroll=True)[0]

    return by_platform(cpu=from_pivots, accelerator=without_loops)


def count_below(ordered: Array, values: Array) -> Array:
    return count_leading(ordered, lambda entry: entry < values, values.shape)


def quantile(ordered: Array, count: Array, level: float | Array) -> Array:
    """The linearly interpolated quantile of the first `count` sorted values."""
    place = level * (count - 1)
    low = take(ordered, jnp.floor(place).astype(int))
    high = take(ordered, jnp.ceil(place).astype(int))
    return low + (place - jnp.floor(place)) * (high - low)


def invert(permutation: Array) -> Array:
    return scattered(jnp.arange(len(permutation), dtype=permutation.dtype), permutation)
