"""The result of `trend_test`."""

from typing import ClassVar

import numpy as np

from jaxcp._base.checks import check_level
from jaxcp._base.types import Values
from jaxcp._inputs.seasons import Period
from jaxcp._laws.limits import Law
from jaxcp._results.result import ChangeTestResult, Interval, result_class, static
from jaxcp._results.slopes import SlopeInTime


@result_class
class TrendResult(ChangeTestResult, SlopeInTime):
    """The result of `trend_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue
        The statistic is the slope of the ranks over its standard error; with
        ``variance="independent"``, Mann and Kendall's Z without a continuity correction.
    long_memory_pvalue
        The p-value if the noise may have long memory, as ``variance="long-memory"`` gives it.
        It is `pvalue` with "independent" or a `Noise`.
    degrees_of_freedom
        Of the estimated long-run variance; the p-value allows for them.
    tau
        Kendall's τ-b against time.
    slope, standard_error
        The Theil-Sen slope, and its error under dependence: per mean time step, or unit of `times`.
    slope_per_year
        Where the labels are dates or years; else None.
    intercept
        The line at the first time: median(x) - slope · median(t), as in SciPy. With `period`, it
        is that of the anomalies.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.trend_test(jaxcp.datasets.nile())
    >>> low, high = result.confidence_interval(0.9)
    >>> round(float(result.slope_per_year), 1), bool(low < result.slope < high)
    (-2.6, True)
    """

    tau: Values
    slope: Values
    intercept: Values
    standard_error: Values
    _slope_degrees: Values  # The degrees of freedom of `standard_error`.
    _hidden_slope: Values  # A signed bound on the bias of `slope` towards zero under ties.
    _period: Period | None = static(None)

    _takes_noise: ClassVar[bool] = True
    _columns: ClassVar[tuple[str, ...]] = (
        *ChangeTestResult._columns,
        *("tau", "slope", "slope_per_year", "intercept", "standard_error"),
    )

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """A two-sided interval for `slope`.

        Ties draw the slope to zero, so on tied data the interval reaches further on one side.
        """
        quantile = Law("normal").isf(1 - check_level("level", level), self._slope_degrees)
        half, hidden = quantile * self.standard_error, self._hidden_slope
        return Interval(
            self.slope - half + hidden * (hidden < 0), self.slope + half + hidden * (hidden > 0)
        )

    def _grid_table(self) -> dict[str, np.ndarray]:
        table, ends = self._table(), self.confidence_interval()._asdict()
        if "slope_per_year" in table:
            return table | {
                f"slope_per_year_{n}": np.asarray(self._per_year(v)) for n, v in ends.items()
            }
        return table | {f"slope_{name}": np.asarray(end) for name, end in ends.items()}

    def _estimate_is_zero(self) -> Values:
        return self.slope == 0

    def _title(self) -> str:
        return "Test for a trend"

    def _details(self) -> list[tuple[str, str]]:
        low, high = np.multiply(self.confidence_interval(), self._slope_unit()[1])
        slope = f"{self._slope_text()} (95%: {low:+.3g} to {high:+.3g})"
        return [*super()._details(), ("tau", f"{self.tau:+.3f}"), ("slope", slope)]
