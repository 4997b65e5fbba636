"""An argument once it is read: numbers with time last, and the way back to its container."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from jaxcp._base.labels import Labels
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Index, Values


class EmptyError(ValueError):
    """An argument has no time points. For a piece of a stream that is no mistake."""


@dataclasses.dataclass(frozen=True)
class Ragged:
    """Series of any lengths, end to end: padding them all to the longest could fill the memory."""

    flat: Values
    lengths: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.lengths), int(self.lengths.max(initial=1)), *self.flat.shape[1:])

    @property
    def ndim(self) -> int:
        return self.flat.ndim + 1

    @property
    def dtype(self) -> np.dtype:
        return self.flat.dtype

    def places(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the padded rows hold values, and which of `flat` those are."""
        lengths, starts = self.lengths[rows], (self.lengths.cumsum() - self.lengths)[rows]
        time = np.arange(lengths.max(initial=1))
        held = time < lengths[:, None]
        return held, (starts[:, None] + time)[held]

    def padded(self, rows: np.ndarray) -> Values:
        held, places = self.places(rows)
        if not isinstance(self.flat, np.ndarray):
            return jnp.zeros(held.shape, self.dtype).at[held].set(self.flat[places])
        values = np.zeros(held.shape + self.flat.shape[1:], self.dtype)
        values[held] = self.flat[places]
        return values

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.padded(np.arange(len(self.lengths))), dtype)


class Axis(NamedTuple):
    """A batch axis, with its dimension's name and its labels where it has them."""

    name: Hashable | None = None
    index: Index = None


@dataclasses.dataclass(frozen=True)
class Input:
    """One argument. `values` has batch axes, then time, then `features` more axes (0 or 1)."""

    name: str
    values: Values
    labels: Labels = dataclasses.field(default_factory=Labels)
    axis: int = -1  # Where time was, counted from the end.
    lengths: np.ndarray | None = None  # Of series that differ in length.
    features: int = 0
    batch_axes: tuple[Axis, ...] = ()  # Empty for bare arrays.
    # Puts values of the argument's own shape into its kind of container, from a time onwards.
    rewrap: Callable[[Values, int], Values] = lambda values, start: values

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.values.shape[: -1 - self.features]

    @property
    def length(self) -> int:
        return self.values.shape[-1 - self.features]

    @property
    def each_length(self) -> Values:
        return self.length if self.lengths is None else self.lengths

    @property
    def stored(self) -> Values:
        """The values as one array, in whatever arrangement."""
        return self.values.flat if isinstance(self.values, Ragged) else self.values

    def with_stored(self, values: Values) -> Self:
        if isinstance(self.values, Ragged):
            values = Ragged(values, self.values.lengths)
        return dataclasses.replace(self, values=values)

    def select(self, rows: np.ndarray) -> Self:
        """Some series of a batch with one axis, padded to their longest and without labels."""
        if self.batch_shape[-1:] in ((), (1,)):
            rows = np.zeros(1, int)
        if isinstance(self.values, Ragged):
            values = self.values.padded(rows)
        elif self.batch_shape:
            values = self.values[(..., rows, *[slice(None)] * (1 + self.features))]
        else:
            values = self.values
        lengths = None if self.lengths is None else self.lengths[rows]
        return type(self)(self.name, values, lengths=lengths, features=self.features)

    def then(self, convert: Callable[[Values, int], Values]) -> Self:
        """With one more step on the way back to the container, which traced values skip."""

        def rewrap(values: Values, start: int) -> Values:
            inner = self.rewrap(values, start)
            return inner if is_traced(inner) else convert(inner, start)

        return dataclasses.replace(self, rewrap=rewrap)

    def restore_axis(self, values: Values) -> Values:
        if self.axis == -1:
            return values
        return values.__array_namespace__().moveaxis(values, -1, self.axis)

    def restore(self, values: Values, start: int = 0) -> Values:
        """Series with time last, in the layout and container that the user gave."""
        return self.rewrap(self.restore_axis(values), start)


@dataclasses.dataclass(frozen=True, eq=False)
class TimedSeries:
    """Values with their times in increasing order: labels without pandas."""

    values: np.ndarray
    times: np.ndarray
