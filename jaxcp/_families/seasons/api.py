"""Removing seasons before a test."""

import dataclasses
from typing import Any

import numpy as np

from jaxcp._base.tracing import debugging_aside
from jaxcp._base.warnings import warn
from jaxcp._engine.bands import bands
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.seasons.anomalies import anomalies
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input, Ragged
from jaxcp._inputs.seasons import Period, check_period, number_seasons


def _seasons(series: Input, period: Any) -> Any:
    """Each value's season, as an array for all series or a list with one for each."""
    time = series.labels.time
    if series.lengths is None:
        seasons = number_seasons(series.name, time, series.length, period)
        if seasons[0] < 0:
            raise ValueError(
                f"period={period!r} is longer than the series, of {series.length}; check axis."
            )
        return seasons
    if time is not None and not isinstance(time, tuple):
        each = [number_seasons(series.name, time, series.length, period)] * len(series.lengths)
    else:
        parts = zip(time or [None] * len(series.lengths), series.lengths, strict=True)
        each = [number_seasons(series.name, index, length, period) for index, length in parts]
    if short := sum((seasons[:1] < 0).sum() for seasons in each):
        warn(f"{short:,} series of {series.name} are shorter than period={period!r}, and are NaN.")
    return each


def _subtract_medians(series: Input, seasons: np.ndarray) -> Any:
    values = run(Task(anomalies, "keep", along_time=("seasons",)), [series], {"seasons": seasons})
    with debugging_aside():
        return values[..., : series.length]


def deseasonalize(x: Any, period: Period, *, axis: int | None = None) -> Any:
    """The series less each season's median, in the container that it came in.

    Gaps are skipped, and stay NaN. Results that differ only by rounding error are made equal,
    since the rank tests would otherwise break those ties at random.

    Parameters
    ----------
    x, axis
        As in `hodges_lehmann_test`. A `groupby` comes back as from its ``transform``.
    period : "year", "week", "day" or int
        A name reads each value's season from its date, in local time, at any spacing and
        through leap days, summer time and absent rows. A number counts rows: value i belongs
        to season ``i % period``.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.deseasonalize([1, 10, 2, 30, 6, 20], 2)
    array([ -1., -10.,   0.,  10.,   4.,   0.])
    >>> jaxcp.deseasonalize(jaxcp.datasets.el_nino(), "year").values[:3].round(2)
    array([-1.21, -1.57, -0.72])
    """
    series = read("x", x, axis)
    seasons = _seasons(series, check_period(period))
    if series.lengths is None:
        return series.restore(_subtract_medians(series, seasons))
    ragged = Ragged(np.concatenate(seasons), series.lengths)
    rows: dict[int, Any] = {}
    for band in bands([dataclasses.replace(series, values=ragged)]):
        part = series.select(band)
        padded = np.pad(ragged.padded(band), ((0, 0), (0, part.length)))[:, : part.length]
        rows |= zip(band, _subtract_medians(part, padded), strict=True)
    return series.restore([rows[row] for row in range(len(rows))])
