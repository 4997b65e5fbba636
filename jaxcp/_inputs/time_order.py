"""Which indexes stand for time, and whether they are in its order."""

import re
from typing import Any

from jaxcp._base.extras import require

_ISO_DATE = re.compile(r"\d{4}[-/]\d{1,2}")
_OTHER_DATE = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")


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
    if isinstance(index, pandas.CategoricalIndex):
        return as_times(name, index.astype(index.categories.dtype))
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


def holds_years(index: Any) -> bool:
    """Whether an index of numbers is named for years, or has no name and looks like them."""
    name = getattr(index, "name", None)
    if name is not None and str(name).lower() != "time":
        return "year" in str(name).lower()
    return bool(max(len(index), 1000) <= index[0] <= index[-1] <= 2500)


def holds_dates(column: Any) -> bool:
    """Whether a pandas column's first value is a date, a period, or a date as text."""
    first = next(iter(column.dropna().iloc[:1].tolist()), None)
    if isinstance(first, str):
        return bool(_ISO_DATE.match(first) or _OTHER_DATE.match(first))
    return hasattr(first, "year")


def check_time_order(name: str, index: Any) -> None:
    times = as_times(name, index) if len(index) else None
    if times is None or (times.is_monotonic_increasing and times.is_unique):
        return
    if times.to_flat_index().hasnans:
        problem, fix = "has missing times", "drop those rows"
    elif not times.is_unique:
        problem = f"repeats {index[times.duplicated()][0]}"
        fix = "average or drop the duplicates or, for several series, use .groupby() or .unstack()"
    else:
        problem = "runs newest first" if times.is_monotonic_decreasing else "is not in time order"
        fix = "sort it with .sort_index() or .sortby()"
        fix += " or, for several series, use .groupby() or .unstack()" * (index.nlevels > 1)
    raise ValueError(
        f"The index of {name} {problem}; {fix}. To take the rows as they are, pass .to_numpy()."
    )
