"""Whether an index is in the order of time. Equal times in adjacent rows are replicates."""

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Index
from jaxcp._time.lookalikes import warn_if_like_times
from jaxcp._time.spellings import as_times


def faults(index: Index, times: Index) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have no time, and which cannot follow the row before in one series."""
    codes = times.factorize(sort=True)[0]
    steps = np.diff(codes)
    # At one time, another level that differs names another series.
    is_other = index.nlevels > 1 and np.diff(index.codes).any(axis=0)
    return codes < 0, np.append(False, (steps < 0) | ((steps == 0) & is_other))


def _texts(index: Index, row: np.intp) -> str:
    """What is written in a row's label, if all of it is there."""
    parts = index[row] if index.nlevels > 1 else [index[row]]
    is_whole = not index[[row]].to_frame().isna().any(axis=None)
    return ", ".join(p for p in parts if isinstance(p, str)).strip() if is_whole else ""


def check_time_order(name: str, index: Index, *, is_column: bool = False) -> None:
    times = as_times(name, index)
    subject = f"Column {index.name!r} of {name}" if is_column else f"The index of {name}"
    if times is None:
        return warn_if_like_times(subject, index)
    if times.is_monotonic_increasing and index.nlevels == 1:
        return
    missing, wrong = faults(index, times)
    if missing.any() and (texts := _texts(index, missing.argmax())):
        raise ValueError(
            f"{subject} holds {texts!r} in row {missing.argmax()}, which cannot be read as a "
            "time; drop that row if it is a total or a note, or else correct it, or parse the "
            "labels with pd.to_datetime and its format argument."
        )
    if missing.any():
        raise ValueError(
            f"{subject} has missing times, first in row {missing.argmax()}; drop empty rows, and "
            "fill in the others, for example halfway between their neighbours."
        )
    if not wrong.any():
        return
    row = wrong.argmax()
    if times.is_monotonic_increasing:
        problem, fix = "has several labels at one time", "for replicates, use .droplevel()"
    else:
        problem = "runs newest first" if times.is_monotonic_decreasing else "is not in time order"
        fix = "sort the table by it" if is_column else "sort it with .sort_index() or .sortby()"
        if index.nlevels == 1 and isinstance(index[row], str):
            fix = f"parse its text as times, and {fix}"
    problem += f": {as_text(index[row])} follows {as_text(index[row - 1])}"
    if not times.is_unique:
        problem += f", and it repeats {as_text(index[times.duplicated().argmax()])}"
    if not times.is_unique or index.nlevels > 1:
        how = ".group_by()" if is_column else ".groupby() or .unstack()"
        fix = f"for several series, use {how}; otherwise, {fix}"
    raise ValueError(f"{subject} {problem}; {fix}.")
