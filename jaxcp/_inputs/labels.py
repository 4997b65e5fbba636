"""Index labels: carried beside the numbers, and looked up on the way out."""

import dataclasses
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._inputs.time_order import as_times


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return first.equals(second) if hasattr(first, "equals") else np.array_equal(first, second)


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """The time index, or a tuple with one for each series, and the names of the series."""

    time: Any = None
    series: Any = None

    @classmethod
    def of_each(cls, times: list[Any]) -> "Labels":
        """For series with their own time indexes, which count as one if all are equal."""
        return cls(times[0] if all(_same(times[0], time) for time in times) else tuple(times))

    # JAX compares and hashes what a pytree carries beside its leaves.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels) and _same(
            (self.time, self.series), (other.time, other.series)
        )

    def __hash__(self) -> int:
        return 0

    def at(self, positions: Any) -> Any:
        """The labels at these positions, missing at -1. Without an index, the positions."""
        positions = np.asarray(positions)
        if self.time is None:
            return positions[()]
        if isinstance(self.time, tuple):
            return np.array(
                [Labels(time).at(row) for time, row in zip(self.time, positions, strict=True)],
                dtype=object,
            )
        if positions.ndim == 0 and positions >= 0:
            return self.time[int(positions)]
        found = np.asarray(self.time[positions.ravel()]).reshape(positions.shape)
        if (positions >= 0).all():
            return found
        blank: Any = None if found.dtype.kind == "O" else np.nan
        if found.dtype.kind in "mM":
            blank = np.array("NaT", found.dtype)
        return np.where(positions >= 0, found, blank)[()]

    def check_evenly_spaced(self, name: str, period: int) -> None:
        """Refuse dates with absent rows, where counting rows would lose track of the season."""
        for index in self.time if isinstance(self.time, tuple) else (self.time,):
            dates = as_times(name, index) if is_instance(index, "pandas", "Index") else None
            if dates is None or dates.dtype.kind != "M" or len(dates) < period + 2:
                continue
            # Months differ a little, and working days by a pattern that repeats each period.
            steps = (dates[1:] - dates[:-1]).total_seconds().to_numpy()
            spans = (dates[period:] - dates[:-period]).total_seconds().to_numpy()
            if steps.max() > 1.5 * steps.min() and np.ptp(spans) > steps.min() / 2:
                raise ValueError(
                    f"The index of {name} skips times after {index[steps.argmax()]}; put those "
                    "rows back as NaN with .asfreq() or .resample(), or pass .to_numpy()."
                )


def check_same(what: str, names: list[str], indexes: list[Any]) -> None:
    """Refuse to pair up by position what the user has labelled differently."""
    given = [index for index in indexes if index is not None]
    if not all(_same(given[0], index) for index in given[1:]):
        raise ValueError(
            f"{' and '.join(names)} do not share their {what}; align them first, for example "
            'with .align(other, join="inner"), or pass .to_numpy() to pair them by position.'
        )
