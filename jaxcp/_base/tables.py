"""NumPy tables that are computed once, and enter programs of either precision."""

import functools
from collections.abc import Callable, Hashable

import numpy as np


def cached_table(compute: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Each call gives a copy, since JAX remembers the precision in which it first met an array."""
    cached = functools.lru_cache(compute)

    @functools.wraps(compute)
    def table(*arguments: Hashable) -> np.ndarray:
        return cached(*arguments).copy()

    return table
