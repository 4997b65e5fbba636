"""An argument once it is read: numbers with time last, and the way back to its container."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcp._inputs.labels import Labels


@dataclasses.dataclass(frozen=True)
class Input:
    """One argument. `values` has batch axes, then time, then `features` more axes (0 or 1)."""

    name: str
    values: Any
    labels: Labels = dataclasses.field(default_factory=Labels)
    axis: int = -1  # Where time was, counted from the end.
    lengths: np.ndarray | None = None  # Of series that were padded to one length.
    features: int = 0
    # Puts values of the argument's own shape into its kind of container, from a time onwards.
    rewrap: Callable[[Any, int], Any] = lambda values, start: values

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.values.shape[: -1 - self.features]

    @property
    def length(self) -> int:
        return self.values.shape[-1 - self.features]

    def restore_axis(self, values: Any) -> Any:
        return values.__array_namespace__().moveaxis(values, -1, self.axis)

    def restore(self, values: Any, start: int = 0) -> Any:
        """Series with time last, in the layout and container that the user gave."""
        return self.rewrap(self.restore_axis(values), start)


@dataclasses.dataclass(frozen=True, eq=False)
class TimedSeries:
    """Values with their times in increasing order: labels without pandas."""

    values: np.ndarray
    times: np.ndarray
