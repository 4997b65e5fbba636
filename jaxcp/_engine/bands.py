"""Splitting a batch of very unequal lengths, so that short series do not pay for the longest."""

from collections.abc import Callable

import jax
import numpy as np

from jaxcp._base.types import PyTree, Values
from jaxcp._inputs.input import Input, Ragged

# Each band compiles, which takes about as long as working through this much padding.
_PADDING_WORTH_A_BAND = 2**22


def bands(inputs: list[Input]) -> list[np.ndarray]:
    """The rows of each band, longest first. Some input must be `Ragged`."""
    lengths = sum(each.values.lengths for each in inputs if isinstance(each.values, Ragged))
    order = np.argsort(-np.asarray(lengths), kind="stable")
    if any(len(each.batch_shape) > 1 for each in inputs):
        return [np.sort(order)]
    found = []
    while len(order):
        descending = np.asarray(lengths)[order]
        is_short = 4 * descending < descending[0]
        worthwhile = is_short.sum() * descending[0] > _PADDING_WORTH_A_BAND
        size = np.count_nonzero(~is_short) if worthwhile else len(order)
        found.append(np.sort(order[:size]))
        order = order[size:]
    return found


def select_arguments(arguments: dict[str, Values], rows: np.ndarray | None) -> dict[str, Values]:
    """Those of some rows, or of all, as padded arrays."""

    def select(values: Values) -> Values:
        if isinstance(values, Ragged):
            return values.padded(np.arange(len(values.lengths)) if rows is None else rows)
        return values[rows] if rows is not None and values.ndim > 1 else values

    return {name: select(values) for name, values in arguments.items()}


def in_bands(
    function: Callable[[list[Input], dict[str, Values]], PyTree],
    inputs: list[Input],
    arguments: dict[str, Values],
) -> PyTree:
    """`function(inputs, arguments)` for inputs that it may take to be padded arrays."""
    if not any(isinstance(each.values, Ragged) for each in inputs):
        return function(inputs, select_arguments(arguments, None))
    parts = bands(inputs)
    if len(parts) == 1:
        padded = [
            each.select(parts[0]) if isinstance(each.values, Ragged) else each for each in inputs
        ]
        return function(padded, select_arguments(arguments, None))

    def run_band(rows: np.ndarray) -> PyTree:
        return function([each.select(rows) for each in inputs], select_arguments(arguments, rows))

    return joined(list(map(run_band, parts)), parts)


def joined(outputs: list[PyTree], parts: list[np.ndarray]) -> PyTree:
    """The outputs for each part's rows, in the order of the batch."""

    def join(*leaves: Values) -> Values:
        # Outputs as long as a series are padded to the longest.
        xp, shape = leaves[0].__array_namespace__(), np.max([leaf.shape for leaf in leaves], axis=0)
        widths = ([(0, 0), *((0, n) for n in (shape - leaf.shape)[1:])] for leaf in leaves)
        return xp.concatenate(list(map(xp.pad, leaves, widths)))[np.argsort(np.concatenate(parts))]

    return jax.tree.map(join, *outputs)
