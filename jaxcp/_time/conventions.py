"""What the CF conventions for NetCDF say of a time coordinate's numbers, and of a variable's."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.types import Index, Values

_UNITS = re.compile(r"\s*(\w+?)s?(?:\s+since\s+((-?\d+)(?:-(\d+))?.*))?\s*")
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
# These describe the numbers that were read, and would spoil others that are saved under them.
_OF_THE_VALUES = ("valid_min", "valid_max", "valid_range", "actual_range", "add_offset")


def decoded_times(numbers: Values, attributes: Mapping[str, object]) -> Index:
    """An index of what a coordinate's numbers stand for, or None if they have no `units`."""
    if numbers is None or numbers.dtype.kind not in "iuf" or not attributes.get("units"):
        return None
    pandas, values = require("pandas", "labelled"), np.asarray(numbers)
    match = _UNITS.fullmatch(str(attributes["units"]))
    unit, since, year, month = match.groups() if match else ("", None, None, None)
    unit = unit.lower()
    if unit in ("year", "yr", "month"):
        start = int(year or 0) + (int(month or 1) - 1) / 12
        return pandas.Index(start + values / (12 if unit == "month" else 1), name="year")
    if since:
        calendar = str(attributes.get("calendar", "standard"))
        decode = require("cftime", "labelled").num2date
        try:
            # Python's own dates, where the calendar allows them.
            return pandas.Index(decode(values, attributes["units"], calendar, False))
        except (ValueError, OverflowError):
            pass
    elif unit in _SECONDS:
        return pandas.to_timedelta(values.astype(float) * _SECONDS[unit], "s")
    # Numbers in any other unit are times, but no years.
    return pandas.Index(values, name="position")


def with_values(array: Any, values: Values) -> Any:
    """A DataArray with other numbers, less the packing and the limits of its old ones."""
    found = array.copy(data=values)
    found.encoding = {}
    found.attrs = {key: value for key, value in array.attrs.items() if key not in _OF_THE_VALUES}
    return found
