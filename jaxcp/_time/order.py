"""Which indexes stand for time, and whether they are in its order."""

import re

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.labels import as_text
from jaxcp._base.types import Frame, Index

_ISO_DATE = re.compile(r"\d{4}[-/]\d{1,2}")
_SPLIT_YEAR = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_OTHER_DATE = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")


def _split_years(index: Index) -> list[int] | None:
    """The first years of labels such as "1940-41", if all are: water years, or winters."""
    years = []
    for label in index:
        match = _SPLIT_YEAR.fullmatch(label) if isinstance(label, str) else None
        if not (match and f"{int(match[1]) + 1}".endswith(match[2])):
            return None
        years.append(int(match[1]))
    # One label alone may be a month, unless it cannot be.
    return years if len(set(years)) > 1 or int(index[0][5:]) not in range(1, 13) else None


def as_times(name: str, index: Index) -> Index:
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
        if years := _split_years(index):
            return pandas.Index(years, name="year")
        if not _ISO_DATE.match(first):
            return None
        dates = pandas.to_datetime(index, format="mixed", yearfirst=True, errors="coerce", utc=True)
        return None if dates.isna().all() else dates
    dated = index.dtype.kind in "mM" or any(hasattr(first, a) for a in ("year", "total_seconds"))
    return index if dated else None


def holds_years(index: Index) -> bool:
    """Whether an index of numbers is named for years, or has no name and looks like them."""
    name = getattr(index, "name", None)
    if name is not None and str(name).lower() != "time":
        return "year" in str(name).lower()
    return bool(max(len(index), 1000) <= index[0] <= index[-1] <= 2500)


def holds_dates(column: Frame) -> bool:
    """Whether a pandas column's first value is a date, a period, or a date as text."""
    first = next(iter(column.dropna().iloc[:1].tolist()), None)
    if isinstance(first, str):
        return bool(_ISO_DATE.match(first) or _OTHER_DATE.match(first))
    return hasattr(first, "year")


def _first_disorder(index: Index, times: Index) -> tuple[str, str]:
    """What kind of fault comes first, and its description."""
    flat = times.to_flat_index()
    if flat.hasnans:
        return "missing", f"has missing times, first in row {flat.isna().argmax()}"
    codes = flat.factorize(sort=True)[0]
    if not times.is_unique:
        return "repeats", f"repeats {as_text(index[times.duplicated().argmax()])}"
    row = (np.diff(codes) < 0).argmax()
    problem = "runs newest first" if times.is_monotonic_decreasing else "is not in time order"
    return "order", f"{problem}: {as_text(index[row + 1])} follows {as_text(index[row])}"


_FIXES = {
    "missing": "fill them in, for example halfway between their neighbours",
    "repeats": (
        "for several series, use .groupby() or .unstack(); for repeated samples, move them apart "
        "in the order they were taken, as by adding .groupby(level=0).cumcount() seconds"
    ),
    "order": "sort it with .sort_index() or .sortby()",
}
_FIXES_WITHOUT_AN_INDEX = _FIXES | {
    "repeats": (
        "for several series, use .group_by(); for repeated samples, move them a second apart, in "
        "the order they were taken"
    ),
    "order": "sort the table by it",
}


def check_time_order(name: str, index: Index, *, is_column: bool = False) -> None:
    times = as_times(name, index) if len(index) else None
    if times is None or (times.is_monotonic_increasing and times.is_unique):
        return
    kind, problem = _first_disorder(index, times)
    if is_column:
        raise ValueError(
            f"Column {index.name!r} of {name} {problem}; {_FIXES_WITHOUT_AN_INDEX[kind]}."
        )
    several = kind == "order" and index.nlevels > 1
    fix = _FIXES[kind] + " or, for several series, use .groupby() or .unstack()" * several
    raise ValueError(f"The index of {name} {problem}; {fix}.")
