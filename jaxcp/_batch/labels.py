"""Index labels: checked on the way in, looked up on the way out."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxcp._batch.extras import is_instance, require

_ISO_DATE = re.compile(r"\d{4}[-/]\d{1,2}")
_OTHER_DATE = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")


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


def as_times(name: str, index: Any) -> Any:
    """The index if its order must be that of time, or None if it only numbers or names rows."""
    pandas = require("pandas", "labelled")
    if isinstance(index, pandas.MultiIndex):
        for number, level in enumerate(index.levels):
            if level.dtype.kind not in "iuf" and as_times(name, level) is not None:
                return as_times(name, index.get_level_values(number))
        return index if all(level.dtype.kind in "iuf" for level in index.levels) else None
    if index.dtype.kind in "iuf":
        # Sorting or joining tables shuffles row numbers, which are unnamed and start low.
        return index if index.name is not None or index.min() >= max(len(index), 1000) else None
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    first = index[0]
    if isinstance(first, str):
        if _OTHER_DATE.match(first):
            raise ValueError(
                f"The index of {name} holds dates as text, such as {first!r}, so their order is "
                "unknown; parse them with pandas.to_datetime and its format argument."
            )
        if not _ISO_DATE.match(first):
            return None
        dates = pandas.to_datetime(index, format="mixed", yearfirst=True, errors="coerce", utc=True)
        return None if dates.isna().all() else dates
    dated = index.dtype.kind in "mM" or any(hasattr(first, a) for a in ("year", "total_seconds"))
    return index if dated else None


def check_time_order(name: str, index: Any) -> None:
    times = as_times(name, index) if len(index) else None
    if times is None or (times.is_monotonic_increasing and times.is_unique):
        return
    if times.to_flat_index().hasnans:
        problem, fix = "has missing times", "drop those rows"
    elif not times.is_unique:
        problem = f"repeats {index[times.duplicated()][0]}"
        fix = "average or drop the duplicates, or give each series its own column"
    else:
        problem = "runs newest first" if times.is_monotonic_decreasing else "is not in time order"
        fix = "sort it with .sort_index() or .sortby()"
    raise ValueError(
        f"The index of {name} {problem}; {fix}. To take the rows as they are, pass .to_numpy()."
    )


def check_same(what: str, names: list[str], indexes: list[Any]) -> None:
    """Refuse to pair up by position what the user has labelled differently."""
    given = [index for index in indexes if index is not None]
    if not all(_same(given[0], index) for index in given[1:]):
        raise ValueError(
            f"{' and '.join(names)} do not share their {what}; align them first, for example "
            'with .align(other, join="inner"), or pass .to_numpy() to pair them by position.'
        )
