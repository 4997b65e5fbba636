"""How a grid's dates reach the tests inside a user's wrapper.

A block carries its own, which tells two grids apart. An array that `np.asarray`, SciPy or JAX made
from it can carry nothing, so it takes those of the first grid of its length.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxcp._base.labels import Labels
from jaxcp._base.types import Index, Values
from jaxcp._inputs.input import Input

# Each thread has its own value. Unlike a context variable it is part of the key of `jit`'s cache,
# so a user's compiled function cannot keep one grid's dates for another.
_grids = jax.make_user_context(())


class DatedBlock(np.ndarray):
    """A block of a grid: an array whose dates stay with it through NumPy's functions."""

    labels: Labels

    @classmethod
    def of(cls, values: Values, labels: Labels) -> Self:
        block = np.asarray(values).view(cls)
        block.labels = labels
        return block

    def like(self, values: Values, start: int) -> Self:
        time, dates = (x if x is None else x[start:] for x in (self.labels.time, self.labels.dates))
        return self.of(values, Labels(time, dates=dates))

    def has_length(self, length: int) -> bool:
        return self.labels.time is not None and len(self.labels.time) == length

    def __array_finalize__(self, source: object) -> None:
        self.labels = source.labels if isinstance(source, DatedBlock) else Labels()

    def __array_function__(self, *call: Any) -> object:
        found = super().__array_function__(*call)
        return self.of(found, self.labels) if type(found) is np.ndarray else found


def grid_dates(grids: Sequence[tuple[int, Index]] = ()) -> contextlib.AbstractContextManager[None]:
    """Give the dates of these grids, each after its length, to bare arrays read meanwhile."""
    # As `Labels`, indexes can be hashed and compared.
    return _grids(tuple((length, Labels(dates)) for length, dates in grids))


def with_grid_dates(series: Input) -> Input:
    dates = next((each.time for length, each in _grids.value if length == series.length), None)
    if dates is None or series.labels.time is not None or series.lengths is not None:
        return series
    return dataclasses.replace(series, labels=dataclasses.replace(series.labels, dates=dates))
