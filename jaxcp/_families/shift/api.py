"""Tests for one shift in the level of a dependent series."""

import dataclasses

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_flag,
    check_integer,
    check_nan_policy,
    sign_of,
)
from jaxcp._base.types import Data
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.shift.contrasts import Contrast, Cusum, HodgesLehmann, Wilcoxon
from jaxcp._families.shift.result import ShiftResult
from jaxcp._families.shift.statistic import shift_draws, shift_test
from jaxcp._inference.one_change import run_test
from jaxcp._inference.seasonal import OfAnomalies, with_seasons
from jaxcp._inputs.containers import read
from jaxcp._inputs.seasons import Period
from jaxcp._inputs.times import timed
from jaxcp._noise.options import Variance, check_assumed, check_estimator
from jaxcp._ranks.splits import Search
from jaxcp._resampling.bootstrap import Method


def _test(
    contrast: Contrast,
    x: Data,
    variance: Variance,
    method: Method,
    min_size: int,
    alternative: str,
    trend: bool,
    period: Period | None,
    times: Data | None,
    axis: int | None,
    nan_policy: str,
) -> ShiftResult:
    min_size, trend = check_integer("min_size", min_size, 1), check_flag("trend", trend)
    nan_policy = check_nan_policy(nan_policy)
    series, arguments = timed(read("x", x, axis), times, fits_line=trend)
    if trend:
        check_assumed(variance, series, "variance with trend=True")
    estimator = check_estimator(variance, series)
    task, seasons = with_seasons(Task(shift_test, nan_policy, lanes=BLOCK), series, period)
    result = run_test(
        task,
        OfAnomalies(shift_draws) if seasons else shift_draws,
        [series],
        method,
        arguments | seasons,
        contrast=contrast,
        variance=estimator,
        search=Search(min_size, sign_of(alternative), trend),
    )
    return result if period is None else dataclasses.replace(result, _period=period)


def hodges_lehmann_test(
    x: Data,
    *,
    variance: Variance = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    trend: bool = False,
    period: Period | None = None,
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> ShiftResult:
    """Test for a level shift at an unknown time, by the medians of differences across each split.

    The series may be autocorrelated and need have no moments. Without a shift it must be
    stationary with short memory. A trend also rejects, unless `trend` allows for it, and seasons
    need their `period`.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    variance : "auto", "conservative", "long-memory", "independent", Noise, a recipe or float
        The long-run variance of F(x), where F is the distribution function. "auto" is
        calibrated in finite samples and allows for ties. "conservative" reads the nine lowest
        frequencies alone, and usually has less power. "long-memory" holds under persistence at all
        time scales, for much less. "independent" assumes what the classic tests do, for more power
        on short records. A `Noise` from `fit_noise` knows the noise from similar series. The named
        recipes, `Subsampling` and `Kernel`, never change.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split. The paper has 1.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.
    trend : bool
        Look for a step on top of a straight line. `variance` cannot then be a named recipe.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as `deseasonalize` does, and allow for having fitted them.
    times : array_like, optional
        When the values were taken, as increasing numbers in the shape of x or of its time axis.
        A slope is then per unit of these. By default a line is fitted against the labels' times.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        What to do with NaN, infinite and masked values.

    Returns
    -------
    ShiftResult

    References
    ----------
    Dehling, Fried and Wendler (2015), A robust method for shift detection in time series.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.hodges_lehmann_test(jaxcp.datasets.nile().values)
    >>> int(result.location), float(result.shift), bool(result.pvalue < 0.001)
    (28, -260.0, True)
    """
    return _test(
        HodgesLehmann,
        x,
        variance,
        method,
        min_size,
        alternative,
        trend,
        period,
        times,
        axis,
        nan_policy,
    )


def wilcoxon_test(
    x: Data,
    *,
    variance: Variance = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    trend: bool = False,
    period: Period | None = None,
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> ShiftResult:
    """Test for a level shift by the ranks: Pettitt's test, made valid under dependence.

    It assumes what `hodges_lehmann_test` does. It is several times faster, and misses more of the
    large shifts near either end.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    variance : "auto", "conservative", "long-memory", "independent", Noise, a recipe or float
        The long-run variance of the ranks over n: estimated under that assumption about the noise,
        with a `Noise` from `fit_noise`, by `Subsampling` or `Kernel`, or known.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    trend : bool
        Look for a step on top of a straight line. `variance` cannot then be a named recipe.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as `deseasonalize` does, and allow for having fitted them.

    Returns
    -------
    ShiftResult

    Examples
    --------
    >>> import jaxcp
    >>> int(jaxcp.wilcoxon_test(jaxcp.datasets.nile().values).location)
    28
    """
    return _test(
        Wilcoxon, x, variance, method, min_size, alternative, trend, period, times, axis, nan_policy
    )


def cusum_test(
    x: Data,
    *,
    variance: Variance = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    trend: bool = False,
    period: Period | None = None,
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> ShiftResult:
    """Test for a shift in the mean by cumulative sums.

    It assumes what `hodges_lehmann_test` does, and noise with a finite variance.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    trend : bool
        Look for a step on top of a straight line. `variance` cannot then be a named recipe.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as `deseasonalize` does, and allow for having fitted them.
    variance : "auto", "conservative", "long-memory", "independent", Noise, a recipe or float
        How the long-run variance of the data is estimated, as for `wilcoxon_test`, or its value.

    Returns
    -------
    ShiftResult
        Its `shift` is a difference of means.

    Examples
    --------
    >>> import jaxcp
    >>> round(float(jaxcp.cusum_test(jaxcp.datasets.nile().values).shift), 1)
    -247.8
    """
    return _test(
        Cusum, x, variance, method, min_size, alternative, trend, period, times, axis, nan_policy
    )
