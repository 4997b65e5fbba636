"""The test for a shift in a multivariate series."""

from jaxcp._base.checks import NanPolicy
from jaxcp._base.types import Data
from jaxcp._families.multivariate.result import MultivariateResult
from jaxcp._families.multivariate.statistic import multivariate_draws, multivariate_test
from jaxcp._inference.one_change import run_score_test
from jaxcp._inputs.multivariate import read_multivariate
from jaxcp._noise.options import Assumption
from jaxcp._resampling.bootstrap import Method


def multivariate_shift_test(
    x: Data,
    *,
    variance: Assumption = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> MultivariateResult:
    """Test for a shift in the level of one, some or all coordinates, at one unknown time.

    It uses each coordinate's ranks, so units do not matter, and there may be more coordinates
    than rows. A constant coordinate is left out. A row with any missing value is missing.

    Parameters
    ----------
    x : array_like
        Of shape (..., n, d), or a DataFrame whose columns are the coordinates.
    axis : int, optional
        The time axis, by default the last but one. The last of the others holds the coordinates.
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
    MultivariateResult

    Examples
    --------
    >>> import jaxcp
    >>> import numpy as np
    >>> sensors = np.random.default_rng(0).normal(size=(200, 20))
    >>> sensors[120:, 7] += 2
    >>> result = jaxcp.multivariate_shift_test(sensors)
    >>> int(result.location), int(result.coordinate_pvalues.argmin())
    (120, 7)
    """
    inputs = [read_multivariate("x", x, axis)]
    return run_score_test(
        multivariate_test, multivariate_draws, inputs, variance, method, min_size, nan_policy
    )
