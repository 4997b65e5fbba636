"""The exact peak of the Hodges-Lehmann process, by branch and bound.

One pass counts the differences below a threshold for every split, and so bounds every median.
A split whose bound, times its weight, cannot beat the best value so far is closed. Only the few
that beat it have their medians computed. A flat top takes many passes that each close a few
neighbours, so most passes of a long search count in a window of splits alone.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import rounding_error, take
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.pair_counts import counts_at_most, window_counts_at_most
from jaxcp._ranks.ranks import Ranks, sign_sums
from jaxcp._ranks.selection import median_across
from jaxcp._ranks.splits import allowed_splits, first_maximum, split_weights, splits

# On a series this short, a window saves less than it takes to compile.
_NO_WINDOW_UP_TO = 1024
# An ordinary search ends within about this many passes.
_USUAL_PASSES = 10


class _Search(NamedTuple):
    is_open: Array  # For each split, whether a positive, or a negative, median might still lead.
    height: Array  # The best value so far,
    peak: Array  # and its split.
    winner: Array  # A split known to beat that, or 0.
    stride: Array  # How far from the heaviest open split to look next.
    passes: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def hodges_lehmann_peak(ranks: Ranks, min_size: int) -> tuple[Array, Array]:
    """The first split where the absolute process is largest, and its height there."""
    series, n = ranks.series, ranks.series.length
    k, weights = splits(series), split_weights(series)
    allowed = allowed_splits(series, min_size)
    earlier = earlier_counts(ranks.order)
    resolution = ranks.resolution
    signs = jnp.array([[1], [-1]])

    def needed(search: _Search, split: Array, weight: Array) -> Array:
        """The median with which a split would take the lead: an earlier one need only tie."""
        level = search.height / weight
        slack = resolution + rounding_error(level)
        return level + jnp.where(split < search.peak, -slack, slack)

    def solve(search: _Search) -> _Search:
        split, weight = search.winner, take(weights, search.winner - 1)
        median = jnp.abs(median_across(ranks, split))
        leads = median > jnp.maximum(needed(search, split, weight), resolution)
        return search._replace(
            is_open=search.is_open & (k != split),
            height=jnp.where(leads, median * weight, search.height),
            peak=jnp.where(leads, split, search.peak),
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

    def step(search: _Search) -> _Search:
        search = lax.cond(search.winner > 0, solve, lambda search: search, search)
        is_open, level = search.is_open, needed(search, k, weights)
        # The heaviest open split needs the smallest median, so its threshold closes the most.
        # On a slope it wins by a little each time, so each win sends the next trial further out.
        # A long search also tries the lightest now and then: heavy tails put peaks at the ends.
        explores = search.passes % 16 == 15
        priority = jnp.where(explores, -weights, weights)
        first = first_maximum(priority, is_open[0] | is_open[1])
        row = jnp.where(take(is_open[0], first - 1), 0, 1)
        further = jnp.clip(first + jnp.where(2 * first < n, -search.stride, search.stride), 1, n)
        trial = jnp.where(take(is_open[row], further - 1), further, first)
        sign, size = 1 - 2 * row, take(level, trial - 1)
        is_wide = explores | (search.passes < _USUAL_PASSES)
        falls_short = sign * balance(sign * size, trial, is_wide) < 0
        closed = (signs == sign) & falls_short & ((level >= size) | (k == trial))
        wins = ~take(falls_short, trial - 1)
        return search._replace(
            is_open=is_open & ~closed,
            winner=jnp.where(wins, trial, 0),
            stride=jnp.where(wins, jnp.minimum(4 * search.stride + 2, n // 4), search.stride // 2),
            passes=search.passes + 1,
        )

    # The pass at zero is free: a median has the sign of the Wilcoxon process.
    sums = sign_sums(ranks)
    start = _Search(
        is_open=allowed & (signs * sums >= 0),
        height=jnp.zeros(()),
        peak=jnp.array(min_size, int),
        winner=first_maximum(jnp.abs(sums).astype(float), allowed),
        stride=jnp.zeros((), int),
        passes=jnp.zeros((), int),
    )
    end = lax.while_loop(lambda search: search.is_open.any(), step, start)
    return end.peak, end.height


@hodges_lehmann_peak.defjvp
def _peak_tangent(min_size: int, primals: tuple[Ranks], tangents: tuple[Ranks]) -> Any:
    """The peak stays where it is, and its height moves with the median there."""
    peak, height = hodges_lehmann_peak(*primals, min_size)
    moves = jax.jvp(lambda ranks: jnp.abs(median_across(ranks, peak)), primals, tangents)[1]
    weight = take(split_weights(primals[0].series), peak - 1)
    return (peak, height), (np.zeros((), jax.dtypes.float0), weight * moves)
