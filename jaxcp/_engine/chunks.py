"""The one runner of chunks: host rows go into a program of fixed shapes, and its rows come back."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxcp._engine.threads import drive


def padded(rows: np.ndarray, *shape: int) -> np.ndarray:
    """With its first axes cut, or filled with zeros, to these sizes."""
    if rows.shape[: len(shape)] == shape:
        return rows
    found = np.zeros(shape + rows.shape[len(shape) :], rows.dtype)
    fill(found, rows)
    return found


def fill(target: np.ndarray, rows: np.ndarray) -> None:
    common = tuple(map(slice, map(min, rows.shape, target.shape)))
    target[common] = rows[common]


def collect(
    compute: Callable[[int, int], Iterable[ArrayLike]],
    fields: Sequence[tuple[tuple[int, ...], DTypeLike]],
    total: int,
    capacity: int,
    **schedule: Any,
) -> list[np.ndarray]:
    """For each field, of one row's shape and type, an array of `total` rows.

    `compute(start, stop)` gives those rows of each field, flat or not, and perhaps padding after
    them. The `schedule` is that of `drive`.
    """
    outputs = [np.empty((total, *shape), dtype) for shape, dtype in fields]

    def work(start: int, stop: int) -> None:
        for target, rows in zip(outputs, compute(start, stop), strict=True):
            target[start:stop] = np.asarray(rows)[: stop - start].reshape(target[start:stop].shape)

    drive(work, total, capacity, **schedule)
    return outputs
