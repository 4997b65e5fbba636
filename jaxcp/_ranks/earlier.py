"""How many of the lowest values come before a time: by table if short, by wavelet tree if long."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import fused_scan, running_count, running_sum
from jaxcp._base.series import take
from jaxcp._ranks.all_pairs import ALL_PAIRS_UP_TO, count_entries

_WORD = 16


class _BitTable(NamedTuple):
    """A word for each run of 16 times and each number of lowest values.

    Its low bits mark the times of those values in the run, and the high ones count the earlier.
    An accelerator compares with all of `order` instead, and so never builds the table.
    """

    words: Array
    order: Array

    def before(self, time: Array, lowest: Array) -> Array:
        def compare() -> Array:
            entries = jnp.arange(len(self.order), dtype=jnp.int32), self.order
            return count_entries(entries, lambda entry: (entry[0] < lowest) & (entry[1] < time))

        return by_platform(cpu=lambda: self._look_up(time, lowest), accelerator=compare)

    def _look_up(self, time: Array, lowest: Array) -> Array:
        word = take(self.words.ravel(), (lowest - 1) * self.words.shape[1] + (time >> 4))
        word = jnp.where(lowest > 0, word, 0)
        return (word >> _WORD) + lax.population_count(word & ((1 << (time & _WORD - 1)) - 1))


def _bit_table(order: Array) -> _BitTable:
    runs, times = jnp.arange(len(order) // _WORD + 1, dtype=jnp.int32), order[:, None]
    own = jnp.where(times >> 4 == runs, 1 << (times & _WORD - 1), 0)
    words = running_sum(jnp.where(times >> 4 < runs, 1 << _WORD, own))
    return _BitTable(words, order)


class _WaveletTree(NamedTuple):
    """The times of the observations in order of value, partitioned by one bit a level.

    The times are a permutation, so the node that holds time t on a level starts at t with its
    low bits cleared, and exactly half the entries before it have a zero bit.
    """

    bits: Array
    zeros: Array  # For each level, the number of zero bits before each entry.

    def before(self, time: Array, lowest: Array) -> Array:
        def descend(state: tuple[Array, Array], level: _WaveletTree) -> tuple[tuple, None]:
            in_node, earlier = state
            start = time & -2 * level.bits
            zeros = take(level.zeros, start + in_node) - (start >> 1)
            is_one = (time & level.bits) != 0
            return (jnp.where(is_one, in_node - zeros, zeros), earlier + is_one * zeros), None

        earlier = fused_scan(descend, (lowest, jnp.zeros_like(lowest)), self)[0][1]
        return jnp.where(time < self.zeros.shape[1] - 1, earlier, lowest)


def _wavelet_tree(order: Array) -> _WaveletTree:
    entry = jnp.arange(len(order), dtype=jnp.int32)

    def partition(times: Array, bit: Array) -> tuple[Array, Array]:
        is_zero = (times & bit) == 0
        zeros = jnp.pad(running_count(is_zero), (1, 0))
        start = times & -2 * bit
        zeros_in_node = zeros[:-1] - start // 2
        place = jnp.where(is_zero, start + zeros_in_node, entry + bit - zeros_in_node)
        return jnp.zeros_like(times).at[place].set(times, unique_indices=True), zeros

    levels = reversed(range((len(order) - 1).bit_length()))
    bits = jnp.array([1 << level for level in levels], jnp.int32)
    return _WaveletTree(bits, lax.scan(partition, order, bits)[1])


EarlierCounts = _BitTable | _WaveletTree


def earlier_counts(order: Array) -> EarlierCounts:
    """`.before(time, lowest)` is how many of `order[:lowest]`, a permutation, are < `time`."""
    return (_bit_table if len(order) <= ALL_PAIRS_UP_TO else _wavelet_tree)(order)
