"""What the pictures share: axes, colours, time and plain text."""

import math
from typing import Any

import numpy as np

from jaxcp._base.extras import is_instance, is_table, require
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._time.calendars import calendar_of
from jaxcp._time.order import as_times

DATA, BEFORE, AFTER, CHANGE = "0.55", "#0072b2", "#d55e00", "0.1"


def panels(ax: Any, count: int, size: tuple[float, float], **layout: Any) -> tuple[Any, list[Any]]:
    """The axes to return, and the same as a list."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=size, layout="constrained", **layout)[1]
        for each in np.ravel(ax):
            each.spines[["top", "right"]].set_visible(False)
    listed = list(np.ravel(ax))
    if not 1 <= len(listed) <= count:
        raise ValueError(f"ax holds {len(listed)} axes, and this picture has {count}.")
    return ax, listed


def single_series(series: Input) -> np.ndarray:
    """The values as floats, with NaN for what is missing."""
    if math.prod(series.batch_shape) != 1:
        raise ValueError(
            f"{series.name} is a batch of shape {series.batch_shape}; select one series to plot."
        )
    values = np.asarray(series.values, float)[(0,) * len(series.batch_shape)]
    return np.where(np.isfinite(values), values, np.nan)


def time_axis(ax: Any, series: Input) -> np.ndarray:
    """Where each observation is drawn: at its date or number if it has one, else its position."""
    times = series.labels.time
    if is_instance(times, "pandas", "Index") and times.nlevels == 1:
        times = as_times(series.name, times)
    if is_instance(times, "pandas", "MultiIndex") or is_instance(times, "xarray", "CFTimeIndex"):
        calendar = calendar_of(series.name, times)
        times = None if calendar is None else calendar.years
    if is_instance(times, "pandas", "Index") and times.inferred_type in ("date", "datetime"):
        times = require("pandas", "labelled").to_datetime(list(times))
    if times is None or times.dtype.kind not in "Miuf":
        return np.arange(series.length)
    if times.dtype.kind == "M":
        dates, zone = require("matplotlib.dates", "plot"), getattr(times, "tz", None)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), zone))
    return np.asarray(times)


def name_of(data: Any, default: str) -> str:
    name = read("x", data, None).labels.name if is_table(data) else getattr(data, "name", None)
    return default if name is None else str(name)


def annotate(ax: Any, **texts: str) -> None:
    """Set the title or the axis labels. A user's dollar signs are not mathematics."""
    for part, text in texts.items():
        getattr(ax, f"set_{part}")(text, parse_math=False)


def legend(ax: Any, entries: list[tuple[Any, str]] | None = None, **place: Any) -> None:
    """Of the labelled artists, or of `entries`, whose names may begin with an underscore."""
    handles, names = zip(*entries, strict=True) if entries else ax.get_legend_handles_labels()
    box = ax.legend(handles, ["name"] * len(names), frameon=False, fontsize="small", **place)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
