"""The test for a change in spread."""

from jaxcp._base.checks import Alternative, NanPolicy
from jaxcp._base.types import Data
from jaxcp._families.scale.result import ScaleResult
from jaxcp._families.scale.statistic import scale_draws, scale_test
from jaxcp._inference.one_change import run_score_test
from jaxcp._inputs.containers import read
from jaxcp._noise.options import Assumption
from jaxcp._resampling.bootstrap import Method


def scale_change_test(
    x: Data,
    *,
    variance: Assumption = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> ScaleResult:
    """Test for a change in the spread of a dependent series, at an unknown time.

    It uses ranks, so it needs no moments. One shift in level, of any size, is allowed for; trends
    and seasons must be removed first.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    variance : "auto", "conservative", "long-memory" or "independent"
        What is assumed of the noise, as in `hodges_lehmann_test`.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    alternative : "two-sided", "greater" or "less"
        "greater" looks only for a wider spread after the change.

    Returns
    -------
    ScaleResult

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.scale_change_test(jaxcp.datasets.us_gdp_growth())
    >>> str(result.label)[:4], round(float(result.ratio), 1)
    ('1984', 0.5)
    """
    inputs = [read("x", x, axis)]
    return run_score_test(
        scale_test, scale_draws, inputs, variance, method, min_size, nan_policy, alternative
    )
