"""Removing seasons before a test."""

from typing import Any

from jaxcp._base.warnings import warn
from jaxcp._engine.task import Task
from jaxcp._engine.transforms import transformed
from jaxcp._families.seasons.anomalies import anomalies
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.seasons import Period, Placed, check_period, place_in_cycles
from jaxcp._inputs.times import for_each_series


def _placed(series: Input, period: Any) -> dict[str, Any]:
    indexes = series.labels.calendars
    if series.lengths is None:
        each = [place_in_cycles(series.name, indexes[0], series.length, period)]
        if each[0].seasons[0] < 0:
            raise ValueError(
                f"period={period!r} is longer than the series, of {series.length}; check axis."
            )
        return each[0]._asdict()
    if len(indexes) == 1 and indexes[0] is not None:
        each = [place_in_cycles(series.name, indexes[0], series.length, period)] * len(
            series.lengths
        )
    else:
        parts = zip(
            indexes if len(indexes) > 1 else [None] * len(series.lengths),
            series.lengths,
            strict=True,
        )
        each = [place_in_cycles(series.name, index, length, period) for index, length in parts]
    if short := sum((placed.seasons[:1] < 0).sum() for placed in each):
        warn(f"{short:,} series of {series.name} are shorter than period={period!r}, and are NaN.")
    fields = zip(Placed._fields, zip(*each, strict=True), strict=True)
    return {name: for_each_series(series, list(rows)) for name, rows in fields}


def deseasonalize(x: Any, period: Period, *, axis: int | None = None) -> Any:
    """The series less its seasons, in the container that it came in.

    A season's value is its median. In a short record, or where sampling changed, medians would
    take part of a trend with them. There they are fitted beside a slow level, and a season that
    holds few values borrows from its neighbours.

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
    >>> jaxcp.deseasonalize([1, 10] * 9 + [3, 30], 2)[-4:]
    array([ 0.,  0.,  2., 20.])
    >>> jaxcp.deseasonalize(jaxcp.datasets.el_nino(), "year").values[:3].round(2)
    array([-1.21, -1.57, -0.72])
    """
    series = read("x", x, axis)
    task = Task(anomalies, "keep", along_time=Placed._fields)
    return transformed(task, [series], _placed(series, check_period(period)))
