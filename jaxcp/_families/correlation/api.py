"""The test for a change in correlation."""

from jaxcp._base.checks import Alternative, NanPolicy
from jaxcp._base.types import Data
from jaxcp._families.correlation.result import CorrelationResult
from jaxcp._families.correlation.statistic import correlation_draws, correlation_test
from jaxcp._inference.one_change import run_score_test
from jaxcp._inputs.containers import read
from jaxcp._noise.options import Assumption
from jaxcp._resampling.bootstrap import Method


def correlation_change_test(
    x: Data,
    y: Data,
    *,
    variance: Assumption = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> CorrelationResult:
    """Test for a change in the rank correlation of two dependent series, at an unknown time.

    It needs no moments. One shift in the level of each series is allowed for; trends and seasons
    must be removed first.

    Parameters
    ----------
    x, y : array_like
        Series with the same times, or batches of them that broadcast.
    axis : int, optional
        The time axis of both.
    variance : "auto", "conservative", "long-memory" or "independent"
        What is assumed of the noise, as in `hodges_lehmann_test`.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    alternative : "two-sided", "greater" or "less"
        "greater" looks only for a higher correlation after the change.

    Returns
    -------
    CorrelationResult

    Examples
    --------
    >>> import jaxcp
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> result = jaxcp.correlation_change_test(x, noise + 2 * x * (np.arange(300) >= 200))
    >>> bool(result.pvalue < 0.001), bool(result.before < 0.2 < 0.6 < result.after)
    (True, True)
    """
    inputs = [read("x", x, axis), read("y", y, axis)]
    return run_score_test(
        correlation_test,
        correlation_draws,
        inputs,
        variance,
        method,
        min_size,
        nan_policy,
        alternative,
    )
