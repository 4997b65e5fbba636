"""Whether time steps are equal, and how many make a year."""

from typing import Any

import numpy as np

from jaxcp._base.warnings import warn
from jaxcp._inputs.calendars import calendar_of, is_regular
from jaxcp._inputs.labels import Labels
from jaxcp._inputs.time_order import holds_years


def _numbers(index: Any) -> np.ndarray | None:
    """The index, if it holds numbers that mean time."""
    if index is None or len(index) < 2 or index.dtype.kind not in "iuf":
        return None
    return np.asarray(index, float) if holds_years(index) or getattr(index, "name", None) else None


def _is_even(index: Any) -> bool:
    if (numbers := _numbers(index)) is not None:
        return is_regular(np.diff(numbers))
    calendar = calendar_of("x", index)
    return calendar is None or len(index) < 2 or calendar.is_even


def steps_a_year(index: Any) -> float:
    """NaN unless the index holds evenly spaced dates or years."""
    if (numbers := _numbers(index)) is not None:
        return 1 / np.diff(numbers).mean() if holds_years(index) and _is_even(index) else np.nan
    calendar = calendar_of("x", index)
    return np.nan if calendar is None else calendar.steps_a_year


def warn_if_uneven(labels: Labels) -> None:
    if not all(map(_is_even, labels.calendars)):
        warn(
            "The times are not evenly spaced, so the line was fitted to a count of steps. Put the "
            'series on an even index, with .asfreq() or .reindex(), and pass nan_policy="omit".'
        )
