"""A monitor's labels, which stay on the host: its series' names, and the few dates it may need."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.labels import Labels
from jaxcp._base.types import Index, Values
from jaxcp._families.monitor.counting import Ticks
from jaxcp._inputs.input import Axis
from jaxcp._inputs.seasons import Seasons, require_calendar


@dataclasses.dataclass(frozen=True, eq=False)
class Clock:
    axis: int = -1  # Where bare arrays have time, counted from the end.
    axes: tuple[Axis, ...] = ()  # The batch's.
    name: str | None = None  # Of a single series.
    seasons: Seasons | None = None
    last: Any = None  # The newest date, in the history's time zone.
    # The labels of past alarms, and of the values at which a change could still be placed, by their
    # age in steps: for all series, or for each if they have dates of their own.
    dates: tuple[dict[int, object], ...] = ({},)
    dimension: Hashable | None = None  # The name of the history's time index.
    cycle: Ticks | None = (
        None  # Under a counted period, the `Ticks` of the last cycle and one more row.
    )

    @property
    def is_labelled(self) -> bool:
        return bool(self.axes) or self.last is not None

    @property
    def names(self) -> Index:
        return self.axes[0].index if len(self.axes) == 1 else None

    @property
    def has_own_dates(self) -> bool:
        return len(self.dates) > 1

    # JAX compares and hashes what a pytree carries beside its leaves.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Clock) or self.is_labelled or other.is_labelled:
            return self is other
        return (self.axis, self.name) == (other.axis, other.name)

    def __hash__(self) -> int:
        return self.axis

    def seasons_at(self, dates: Index, places: Values) -> np.ndarray | None:
        """Under a named period, each value's season, or -1 if the history lacked it."""
        if (named := self.seasons) is None:
            return None
        seasons = named.of(require_calendar("new", dates, named.period, named.by_month))
        return seasons if places is None else seasons[places]

    def after(self, lengths: Values, dates: Index, places: Values, ages: np.ndarray) -> "Clock":
        """The clock after new values, with the labels of these ages. Each series has a row."""
        count = len(self.dates) if places is None else len(places)
        lengths = np.broadcast_to(lengths if count > 1 else np.max(lengths), count).tolist()
        kept: list[dict[int, object]] = [{} for _ in lengths]
        for row, (steps, own) in enumerate(zip(lengths, ages.reshape(count, -1), strict=True)):
            before = self.dates[row if self.has_own_dates else 0]
            for age in np.unique(own[own > 0]).tolist():
                if age - steps in before:
                    kept[row][age] = before[age - steps]
                elif (time := steps - age) >= 0 and dates is not None:
                    kept[row][age] = dates[time if places is None else places[row, time]]
        last = self.last if dates is None else dates[-1]
        return dataclasses.replace(self, dates=tuple(kept), last=last)

    def at(self, positions: Values, seen: Values) -> Values:
        """The dates at these positions, missing at -1. Without any dates, the positions."""
        if self.last is None:
            return np.asarray(positions)[()]
        known = [*(date for each in self.dates for date in each.values()), self.last]
        index = (
            np.array(known)
            if isinstance(self.last, np.generic)
            else require("pandas", "labelled").Index(known, tupleize_cols=False)
        )
        keys = ((row, age) for row, each in enumerate(self.dates) for age in each)
        places = {key: place for place, key in enumerate(keys)}
        ages = np.where(np.asarray(positions) >= 0, np.asarray(seen - positions), 0)
        rows = np.arange(len(self.dates)) if self.has_own_dates else 0
        found = np.vectorize(lambda *key: places.get(key, -1), otypes=[int])(rows, ages)
        return Labels(index).at(found)
