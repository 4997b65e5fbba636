"""The test for a monotone trend."""

import dataclasses

from jaxcp._base.checks import Alternative, NanPolicy, check_nan_policy, sign_of
from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.trend.result import TrendResult
from jaxcp._families.trend.statistic import find_trend
from jaxcp._inference.seasonal import with_seasons
from jaxcp._inputs.containers import read
from jaxcp._inputs.seasons import Period
from jaxcp._inputs.times import TIMES, may_repeat, timed
from jaxcp._noise.learned import Noise
from jaxcp._noise.options import Assumption, check_assumed


def trend_test(
    x: Data,
    *,
    variance: Assumption | Noise = "auto",
    alternative: Alternative = "two-sided",
    period: Period | None = None,
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> TrendResult:
    """Test for a monotone trend: Mann-Kendall's question, answered under dependence.

    The noise must be stationary with short memory, and need have no moments. For seasons, pass
    `period`. A step also rejects: `hodges_lehmann_test` with ``trend=True`` tells them apart.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    times : array_like, optional
        When the values were taken, as numbers; by default the labels say.
        Omitted values keep their places in time. Values that share a
        time count as one, their median.
    variance : "auto", "conservative", "long-memory", "independent" or Noise
        A `Noise` from `fit_noise` knows the noise from similar series, and is best.
        "conservative" reads the nine lowest frequencies alone, and usually has less power.
        "long-memory" holds under persistence at all time scales, for much less.
        "independent" is the classic Mann-Kendall test, as SciPy's ``kendalltau`` gives it with
        ``method="asymptotic"``; it never changes.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as `deseasonalize` does, and allow for having fitted them.

    Returns
    -------
    TrendResult

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.trend_test(jaxcp.datasets.nile().values)
    >>> round(float(result.tau), 2), round(float(result.slope), 1)
    (-0.28, -2.6)
    """
    series, arguments = timed(read("x", x, axis), times)
    assumed = check_assumed(variance, series)
    # Merging the values at one time changes the length, which the rows of a block must share.
    merges = bool(arguments) and may_repeat(arguments[TIMES])
    task = Task(find_trend, check_nan_policy(nan_policy), lanes=1 if merges else BLOCK)
    task, seasons = with_seasons(task, series, period)
    settings = {"variance": assumed, "sign": sign_of(alternative), "merges": merges}
    result = run(task, [series], arguments | seasons, **settings)
    return result if period is None else dataclasses.replace(result, _period=period)
