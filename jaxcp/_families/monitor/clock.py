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
    # The labels of past alarms, and of the values at which a change could still be placed, by age.
    dates: dict[int, Any] = dataclasses.field(default_factory=dict)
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

    # JAX compares and hashes what a pytree carries beside its leaves.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Clock) or self.is_labelled or other.is_labelled:
            return self is other
        return (self.axis, self.name) == (other.axis, other.name)

    def __hash__(self) -> int:
        return self.axis

    def seasons_at(self, dates: Index) -> np.ndarray | None:
        """Under a named period, each date's season."""
        if self.seasons is None:
            return None
        return self.seasons.of(require_calendar("new", dates, self.seasons.period))

    def after(self, steps: int, dates: Index, ages: np.ndarray) -> "Clock":
        """The clock some steps later, with the dates that are then of these ages."""
        kept = {}
        for age in np.unique(ages[ages > 0]).tolist():
            if age - steps in self.dates:
                kept[age] = self.dates[age - steps]
            elif age <= steps and dates is not None:
                kept[age] = dates[steps - age]
        return dataclasses.replace(self, dates=kept, last=self.last if dates is None else dates[-1])

    def at(self, positions: Values, seen: Values) -> Values:
        """The dates at these positions, missing at -1. Without any dates, the positions."""
        if self.last is None:
            return np.asarray(positions)[()]
        known = [*self.dates.values(), self.last]
        index = (
            np.array(known)
            if isinstance(self.last, np.generic)
            else require("pandas", "labelled").Index(known, tupleize_cols=False)
        )
        places = {age: place for place, age in enumerate(self.dates)}
        ages = np.where(np.asarray(positions) >= 0, np.asarray(seen - positions), 0)
        found = np.vectorize(lambda age: places.get(age, -1), otypes=[int])(ages)
        return Labels(index).at(found)
