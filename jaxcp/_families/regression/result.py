"""The result of `regression_change_test`."""

from typing import ClassVar

import numpy as np

from jaxcp._base.types import Values
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import result_class


@result_class
class RegressionResult(LocatedResult):
    """The result of `regression_change_test`.

    Attributes
    ----------
    statistic, pvalue, log_pvalue
        The statistic is normalised as in section 3 of the paper.
    long_memory_pvalue
        Equal to `pvalue`: the errors are taken to be unpredictable from the past.
    degrees_of_freedom
        Infinite: the p-value takes the variance as known.
    location
        The estimated number of values of y before the change, or -1 if not `valid`.
    label
        The index label of the first value after the change; `location` without an index.
    bandwidth
        One for each covariate, in its unit, along a last axis.
    scale
        The root mean square of the weighted residuals. The "sup" statistic is the largest
        value of the process over `scale`.
    null_distribution, draws_used
        A bootstrap's draws of the statistic along a last axis, NaN past the number used; else None.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.regression_change_test(*jaxcp.lagged(jaxcp.datasets.nile(), 1))
    >>> int(result.label), result.null_distribution.shape
    (1899, (999,))
    """

    bandwidth: Values
    scale: Values
    _fitted: Values | None = None  # Spares the bootstrap a fit; users' results do not keep it.

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "bandwidth", "scale")
    _inner_dims: ClassVar[dict[str, str]] = {"bandwidth": "covariate"}

    @property
    def _is_height(self) -> bool:
        return self._law[0] in ("sup", "bridge")

    def critical_value(self, alpha: float = 0.05) -> Values:
        """Where the p-value would be `alpha`.

        For "sup" this is a height of `regression_process`. The other statistics are not
        heights, and for them it is a value of `statistic`.
        """
        return self._critical_statistic(alpha) * self.scale ** int(self._is_height)

    def _title(self) -> str:
        kind = "Residual" if self._law[0] in ("bridge", "unmarked_cvm") else "Marked residual"
        return f"{kind} CUSUM test for a change in a regression function"

    def _details(self) -> list[tuple[str, str]]:
        bandwidth = ", ".join(f"{each:.3g}" for each in np.ravel(self.bandwidth))
        return [*super()._details(), ("bandwidth", bandwidth)]
