"""The test for a monotone trend."""

from jaxcp._base.checks import Alternative, NanPolicy, check_nan_policy, sign_of
from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.trend.result import TrendResult
from jaxcp._families.trend.statistic import find_trend
from jaxcp._inputs.containers import read
from jaxcp._inputs.times import timed
from jaxcp._noise.model import AutomaticVariance, check_variance


def trend_test(
    x: Data,
    *,
    variance: AutomaticVariance = "auto",
    alternative: Alternative = "two-sided",
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> TrendResult:
    """Test for a monotone trend: Mann-Kendall's question, answered under dependence.

    The noise must be stationary with short memory, and need have no moments. Remove seasons
    first. A step also rejects: `hodges_lehmann_test` with ``trend=True`` tells the two apart.

    Parameters
    ----------
    x, times, axis, nan_policy
        As in `hodges_lehmann_test`. Omitted values keep their places in time.
    variance : "auto", "conservative" or "independent"
        "conservative" also holds where slow noise hides under fast noise, for less power.
        "independent" is the classic Mann-Kendall test, as SciPy's ``kendalltau`` gives it with
        ``method="asymptotic"``; it never changes.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.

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
    check_variance(variance)
    task = Task(find_trend, check_nan_policy(nan_policy))
    series, arguments = timed(read("x", x, axis), times)
    return run(task, [series], arguments, variance=variance, sign=sign_of(alternative))
