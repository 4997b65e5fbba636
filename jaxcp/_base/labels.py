"""Index labels: carried beside the numbers, and looked up on the way out."""

import dataclasses
import re

import numpy as np

from jaxcp._base.types import Index, Values

_SAME_NAMES = "select them in one order, and rename those that belong together"


def same_labels(first: Index, second: Index) -> bool:
    if not (hasattr(first, "__len__") and hasattr(second, "__len__")) or isinstance(first, str):
        return first is second or (type(first) is type(second) and first == second)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(same_labels, first, second))
    if hasattr(first, "equals") and hasattr(second, "equals"):
        return first.equals(second)
    return len(first) == len(second) and bool(np.all(np.asarray(first) == np.asarray(second)))


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    time: Index = None  # An index, or a tuple with one for each series.
    series: Index = None  # The names of a batch's series.
    coordinates: Index = None  # The names of a multivariate series' columns.
    name: str | None = None  # Of a single series. It is only printed, and not compared.
    dates: Index = None  # When the values were taken, where `time` does not say so by itself.

    @classmethod
    def of_each(cls, times: list[Index], *others: Index) -> "Labels":
        """For series with their own time indexes, which count as one if all are equal."""
        is_shared = all(same_labels(times[0], time) for time in times[1:])
        return cls(times[0] if is_shared else tuple(times), *others)

    @property
    def calendars(self) -> tuple[Index, ...]:
        """One index for all series, or one for each."""
        index = self.time if self.dates is None else self.dates
        return index if isinstance(index, tuple) else (index,)

    # JAX compares and hashes what a pytree carries beside its leaves.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels) and same_labels(
            (self.time, self.series, self.coordinates),
            (other.time, other.series, other.coordinates),
        )

    def __hash__(self) -> int:
        return 0

    def at(self, positions: Values) -> Values:
        """The labels at these positions, missing at -1. Without an index, the positions."""
        positions = np.asarray(positions)
        if self.time is None:
            return positions[()]
        if isinstance(self.time, tuple):
            # One by one, since NumPy turns an array of nanosecond dates into integers.
            found = np.empty(positions.shape, object)
            for row, labels in enumerate(map(Labels, self.time)):
                blank = labels.at(-1)
                for place in np.ndindex(positions.shape[1:]):
                    position = positions[(row, *place)]
                    found[(row, *place)] = labels.at(position) if position >= 0 else blank
            return found
        if positions.ndim == 0 and positions >= 0:
            return self.time[int(positions)]
        # An empty group has no label to stand in for a missing one.
        time = self.time if len(self.time) else np.array([None])
        found = np.asarray(time[positions.ravel()]).reshape(positions.shape)
        if (positions >= 0).all():
            return found
        blank = None if found.dtype.kind == "O" else np.nan
        if found.dtype.kind in "mM":
            blank = np.array("NaT", found.dtype)
        return np.where(positions >= 0, found, blank)[()]


def check_same(what: str, names: list[str], indexes: list[Index], fix: str = _SAME_NAMES) -> None:
    """Refuse to pair up by position what the user has labelled differently."""
    given = [index for index in indexes if index is not None]
    if not all(same_labels(given[0], index) for index in given[1:]):
        raise ValueError(f"{' and '.join(names)} do not share their {what}; {fix}.")


def as_text(label: object) -> str:
    """A label as people write it."""
    if isinstance(label, tuple):
        return ", ".join(map(as_text, label))
    return re.sub("[ T]00:00:00$", "", str(label))
