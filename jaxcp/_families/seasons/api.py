"""Removing seasons before a test."""

from typing import Any

from jaxcp._base.checks import check_integer
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.seasons.anomalies import anomalies
from jaxcp._inputs.containers import read
from jaxcp._inputs.numbers import rounding_of


def deseasonalize(x: Any, period: int, *, axis: int | None = None) -> Any:
    """The series less each season's median, with its labels.

    Value i belongs to season ``i % period``, so keep gaps as NaN; they are skipped, and stay
    NaN. Results that differ only by rounding error are made equal, since the rank tests would
    otherwise break those ties at random.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.deseasonalize([1, 10, 2, 30, 6, 20], 2)
    array([ -1., -10.,   0.,  10.,   4.,   0.])
    """
    series = read("x", x, axis)
    if check_integer("period", period, 1) > series.length:
        raise ValueError(
            f"period={period} is longer than the series of {series.length} values; check axis."
        )
    series.labels.check_evenly_spaced("x", period)
    # Ties are broken by the rounding of the data as stored, whatever they are computed in.
    epsilon = rounding_of([series.values])
    values = run(Task(anomalies, "keep"), [series], period=period, epsilon=epsilon)
    return series.restore(values[..., : series.length])
