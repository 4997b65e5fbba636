"""The line under a step."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series
from jaxcp._base.types import Scalar
from jaxcp._ranks.location import locate
from jaxcp._ranks.ranks import Ranks, rank
from jaxcp._ranks.slopes import detrend
from jaxcp._ranks.splits import Search

# Each round places the step and fits the slope within its parts. More would change little.
_ROUNDS = 3


class Levelled(NamedTuple):
    """A series with any line taken out."""

    ranks: Ranks
    slope: Array | None
    unbroken: Ranks  # The series less the line that fits best without a step.
    tied_share: Scalar  # The largest, since a small slope breaks ties without ending their effect.


def levelled(series: Series, slope_of: Callable[[Ranks, Array], Array], search: Search) -> Levelled:
    ranks = rank(series)
    if not search.trend:
        return Levelled(ranks, None, ranks, ranks.tied_share)

    def improve(split: Scalar, _: None) -> tuple[Array, tuple[Array, Ranks]]:
        slope = slope_of(ranks, split)
        rest = rank(detrend(series, slope))
        # A step of the other sign bends the slope just as much.
        return locate(rest, search.two_sided).split, (slope, rest)

    slopes, rests = lax.scan(improve, series.length.astype(int), length=_ROUNDS)[1]
    first, last = (jax.tree.map(operator.itemgetter(index), rests) for index in (0, -1))
    return Levelled(
        last, slopes[-1], first, jnp.array([r.tied_share for r in (ranks, first, last)]).max()
    )
