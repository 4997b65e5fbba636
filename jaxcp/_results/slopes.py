"""A slope in the units of the calendar."""

import numpy as np

from jaxcp._base.labels import Labels
from jaxcp._base.types import Values
from jaxcp._results.result import Result
from jaxcp._time.spacing import GivenTimes, timeline_of

# A slope is printed in the longest of these units that the series spans at least twice.
_UNITS_A_YEAR = {"decade": 0.1, "year": 1.0, "day": 365.2425, "hour": 8765.82, "minute": 525_949.2}


def steps_a_year(labels: Labels) -> np.ndarray:
    """For each of the calendars, or NaN if its times are neither dates nor years."""
    return np.array([timeline_of(index).steps_a_year for index in labels.calendars])


class SlopeInTime(Result):
    """For results with a `slope` per mean time step, or None where no line was fitted."""

    slope: Values

    @property
    def _fits_line(self) -> bool:
        return self.slope is not None

    def _per_year(self, slopes: Values) -> Values | None:
        steps = steps_a_year(self._labels)
        if np.isnan(steps).all():
            return None
        return np.asarray(slopes) * (steps if len(steps) > 1 else steps[0])

    @property
    def slope_per_year(self) -> Values | None:
        """None unless the labels are dates or years."""
        return None if self.slope is None else self._per_year(self.slope)

    def _slope_unit(self) -> tuple[str, float]:
        """A unit of time that suits the span of one series, and the steps in it."""
        index = self._labels.calendars[0]
        steps = timeline_of(index).steps_a_year
        for unit, count in _UNITS_A_YEAR.items():
            if steps > 0 and len(index) >= 2 * steps / count:
                return unit, steps / count
        return "unit of time" if isinstance(index, GivenTimes) else "step", 1.0

    def _slope_text(self) -> str:
        unit, steps = self._slope_unit()
        return f"{self.slope * steps:+.4g} per {unit}"
