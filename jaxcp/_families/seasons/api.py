"""Removing seasons before a test."""

from jaxcp._base.types import Data, Values
from jaxcp._engine.task import Task
from jaxcp._engine.transforms import transformed
from jaxcp._inputs.containers import read
from jaxcp._inputs.seasons import Period, Placed, check_period, placed_series
from jaxcp._seasons.anomalies import anomalies


def deseasonalize(x: Data, period: Period, *, axis: int | None = None) -> Values:
    """The series less its seasonal component, in the container that it came in.

    The component is each season's median. Medians would absorb part of a trend or a step in a short
    record, where sampling changed, or where the level moves by more than the noise. There they are
    backfitted with that level, and a season with few values is shrunk towards its neighbours.

    Gaps are skipped, and stay NaN. Results that differ only by rounding error are made equal, or
    rank tests would break those ties at random. A `groupby` comes back as from its ``transform``.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    period : "year", "month", "week", "day" or int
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
    return transformed(task, [series], placed_series(series, check_period(period)))
