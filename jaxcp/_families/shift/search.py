"""The exact peak of the Hodges-Lehmann process, by branch and bound.

One pass counts the differences below a threshold for every split, and so bounds every median.
A split whose bound, times its weight, cannot beat the best value so far is closed. Only the few
that beat it have their medians computed. A flat top takes many passes that each close a few
neighbours, so most passes of a long search count in a window of splits alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.platforms import row_by_row
from jaxcp._base.series import rounding_error, take
from jaxcp._base.types import PyTree
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.median_loops import while_with_medians
from jaxcp._ranks.pair_counts import counts_at_most, window_counts_at_most
from jaxcp._ranks.ranks import Ranks, sign_sums
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import Search, allowed_splits, first_maximum, split_weights, splits

# On a series this short, a window saves less than it takes to compile.
_NO_WINDOW_UP_TO = 1024
# Up to this length its steps are so brief that starting them takes most of the time.
_JOINED_UP_TO = 1024
# An ordinary search ends within about this many passes.
_USUAL_PASSES = 10
# In each cycle of passes, this pair of passes tries the splits with the least weight.
_CYCLE, _EXPLORING_PAIR = 32, 4


class _State(NamedTuple):
    is_open: Array  # For each split, whether a positive, or a negative, median might still lead.
    height: Array  # The best value so far.
    peak: Array  # Its split.
    winner: Array  # A split known to beat that, or 0.
    stride: Array  # How far from the heaviest open split to look next.
    passes: Array


@jax.custom_jvp
def hodges_lehmann_peak(ranks: Ranks, search: Search) -> tuple[Array, Array]:
    """The first split where the process goes furthest the way that is sought, and how far."""
    is_short = len(ranks.order) <= _JOINED_UP_TO
    return row_by_row(_branch_and_bound, ranks, search, joinable=is_short)


def _branch_and_bound(ranks: Ranks, search: Search) -> tuple[Array, Array]:
    series, n = ranks.series, ranks.series.length
    k, weights = splits(series), split_weights(series)
    allowed = allowed_splits(series, search.min_size)
    earlier = earlier_counts(ranks.order)
    resolution = ranks.resolution
    signs = jnp.array([[1], [-1]])

    def needed(state: _State, split: Array, weight: Array) -> Array:
        """The median with which a split would take the lead: an earlier one need only tie."""
        level = state.height / weight
        slack = resolution + rounding_error(level)
        return level + jnp.where(split < state.peak, -slack, slack)

    def accept(state: _State, median: Array) -> _State:
        split, weight = state.winner, take(weights, state.winner - 1)
        median = search.orient(median)
        leads = median > jnp.maximum(needed(state, split, weight), resolution)
        return state._replace(
            is_open=state.is_open & (k != split),
            height=jnp.where(leads, median * weight, state.height),
            peak=jnp.where(leads, split, state.peak),
        )

    def balance(threshold: Array, split: Array, is_wide: Array) -> Array:
        """For each split, how many more differences are above the threshold than not.

        A narrow pass counts from `split` outwards. Elsewhere it gives zero, which closes nothing.
        """
        pairs, width = k * (n - k), len(k) // 16

        def wide() -> Array:
            return pairs - 2 * counts_at_most(ranks, earlier, threshold)

        def narrow() -> Array:
            start = jnp.clip(jnp.where(2 * split < n, split - width, split - 1), 0, len(k) - width)
            counts = window_counts_at_most(ranks, earlier, threshold, start, width)
            window = lax.dynamic_slice(pairs, [start], [width]) - 2 * counts
            return lax.dynamic_update_slice(jnp.zeros_like(k), window, [start])

        return wide() if len(k) <= _NO_WINDOW_UP_TO else lax.cond(is_wide, wide, narrow)

    def step(state: _State) -> _State:
        is_open, level = state.is_open, needed(state, k, weights)
        # The heaviest open split needs the smallest median, so its threshold closes the most.
        # On a slope it wins by a little each time, so each win sends the next trial further out.
        # A long search also tries the lightest two now and then: heavy tails put peaks at an end.
        explores = state.passes % _CYCLE // 2 == _EXPLORING_PAIR
        priority = jnp.where(explores, -weights, weights)
        first = first_maximum(priority, is_open[0] | is_open[1])
        row = jnp.where(take(is_open[0], first - 1), 0, 1)
        further = jnp.clip(first + jnp.where(2 * first < n, -state.stride, state.stride), 1, n)
        trial = jnp.where(take(is_open[row], further - 1), further, first)
        sign, size = 1 - 2 * row, take(level, trial - 1)
        falls_short = sign * balance(sign * size, trial, state.passes < _USUAL_PASSES) < 0
        closed = (signs == sign) & falls_short & ((level >= size) | (k == trial))
        wins = ~take(falls_short, trial - 1)
        return state._replace(
            is_open=is_open & ~closed,
            winner=jnp.where(wins, trial, 0),
            stride=jnp.where(wins, jnp.minimum(4 * state.stride + 2, n // 4), state.stride // 2),
            passes=state.passes + 1,
        )

    # The pass at zero is free: a median has the sign of the Wilcoxon process.
    sums = sign_sums(ranks)
    start = _State(
        is_open=allowed & (signs * sums >= 0) & (signs != -search.sign),
        height=jnp.zeros(()),
        peak=jnp.array(search.min_size, int),
        winner=first_maximum(search.orient(sums).astype(float), allowed),
        stride=jnp.zeros((), int),
        passes=jnp.zeros((), int),
    )
    # Each pass closes a split, or finds a winner that the next closes: at most 4n passes.
    end = while_with_medians(
        ranks,
        start,
        goes_on=lambda state: state.is_open.any(),
        wanted=lambda state: state.winner,
        accept=accept,
        step=step,
    )
    return end.peak, end.height


@hodges_lehmann_peak.defjvp
def _peak_tangent(primals: tuple[Ranks, Search], tangents: tuple[Ranks, Search]) -> PyTree:
    """The peak stays where it is, and its height moves with the median there."""
    (ranks, search), (peak, height) = primals, hodges_lehmann_peak(*primals)
    moves = jax.jvp(lambda r: search.orient(median_across(r, peak)), (ranks,), tangents[:1])[1]
    weight = take(split_weights(ranks.series), peak - 1)
    return (peak, height), (np.zeros((), jax.dtypes.float0), weight * moves * (height > 0))
