"""Where a time falls in an index. It is read as the index's own labels are."""

import datetime
import numbers
import re
from typing import Literal

import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._base.types import Index, Values
from jaxcp._time.calendars import wall_clock
from jaxcp._time.spellings import as_times, one_date

Side = Literal["left", "right"]


def _among_labels(index: Index, label: Values, side: Side) -> int:
    places = [place for place, each in enumerate(index) if each == label]
    if not places:
        raise KeyError(label)
    return places[0] if side == "left" else places[-1] + 1


def _span(label: Values, start: Values) -> Values:
    """The first moment after the year, month, day or hour that a label names, or else None."""
    pandas = require("pandas", "labelled")
    if isinstance(label, numbers.Real):
        label = f"{label:.0f}"
    if isinstance(label, str) and re.fullmatch(r"\d{6}|\d{4}[-/ ]?M\d\d?", label):
        return start + pandas.DateOffset(months=1)
    if isinstance(label, str) and re.search(r"\dW\d|-W\d", label):
        return start + pandas.DateOffset(weeks=1)
    if isinstance(label, np.datetime64 | datetime.date) and not hasattr(label, "hour"):
        label = str(label)
    try:
        period = pandas.Period(label) if isinstance(label, str | pandas.Period) else None
    except ValueError:
        return None
    return period and start + ((period + 1).start_time - period.start_time)


def _among_dates(index: Index, times: Index, label: Values, side: Side) -> int:
    """A date without a zone is read from the wall clock. That may go back, so it is scanned."""
    date = one_date(label)
    if date.tz is None:
        times = wall_clock(index, times)
    if side == "right" and (end := _span(label, date)) is not None:
        date, side = end, "left"
    return int(np.append(times >= date if side == "left" else times > date, True).argmax())


def locate(index: "Index | np.ndarray", label: Values, side: Side) -> int | None:
    """How many rows come before this time, or on the "right", before its end.

    None if it is a number, and the index has no times that a number could be. An error if it is
    no time of this index.
    """
    is_number = isinstance(label, numbers.Real)
    if isinstance(index, np.ndarray):
        if index.dtype.kind != "M":
            return int(np.searchsorted(index, float(label), side))
        # These need no pandas. The last moment of a month is one unit before the next.
        date = np.datetime64(str(label))
        return int(np.searchsorted(index, date + int(side == "right")))
    if isinstance(label, tuple):
        return int(index.get_slice_bound(label, side))
    times = as_times("y", index)
    if is_number and (times is None or is_instance(index[0], "pandas", "Interval")):
        return None
    is_written = isinstance(label, str) and index.dtype.kind == "O" and label in list(index)
    if times is None or is_written or is_instance(label, "pandas", "Interval"):
        return _among_labels(index, label, side)
    if times.dtype.kind in "iuf":
        return int(np.searchsorted(times, float(label), side))
    if times.dtype.kind == "M":
        return _among_dates(index, times, label, side)
    if is_number and times.nlevels == 1:
        raise TypeError("a number is no date")
    # Durations, levels, and the calendars of climate models.
    return int(times.get_slice_bound(label, side))
