"""The test for a change in distribution."""

from jaxcp._base.checks import NanPolicy
from jaxcp._base.types import Data
from jaxcp._families.distribution.result import DistributionResult
from jaxcp._families.distribution.statistic import distribution_draws, distribution_test
from jaxcp._inference.one_change import run_score_test
from jaxcp._inputs.containers import read
from jaxcp._noise.options import Assumption
from jaxcp._resampling.bootstrap import Method


def distribution_change_test(
    x: Data,
    *,
    variance: Assumption = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> DistributionResult:
    """Test for a change in the level, spread or shape of a dependent series, at an unknown time.

    It uses ranks alone. A test for one kind of change has more power for that kind.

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

    Returns
    -------
    DistributionResult

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.distribution_change_test(jaxcp.datasets.nile())
    >>> int(result.label), bool(result.level_share > 0.8)
    (1899, True)
    """
    inputs = [read("x", x, axis)]
    return run_score_test(
        distribution_test, distribution_draws, inputs, variance, method, min_size, nan_policy
    )
