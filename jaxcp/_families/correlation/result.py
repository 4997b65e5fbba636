"""The result of `correlation_change_test`."""

from typing import ClassVar

from jaxcp._base.types import Values
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import result_class


@result_class
class CorrelationResult(LocatedResult):
    """The result of `correlation_change_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue, degrees_of_freedom
        The test, and the degrees of freedom of the long-run variance that it allows for.
    long_memory_pvalue
        The p-value if the noise may have long memory, as ``variance="long-memory"`` gives it.
    location, label
        The number of observations before the change, and the label of the first after it.
    null_distribution, draws_used
        A bootstrap's draws of the statistic, and their number; else None.
    valid, status
        Whether the series was tested, and its `Status` flags.
    before, after
        Kendall's τ-b on each side of `location`, after removing any significant level shift.

    Examples
    --------
    >>> import jaxcp
    >>> growth, inflation = jaxcp.datasets.us_gdp_growth(), jaxcp.datasets.us_inflation()
    >>> result = jaxcp.correlation_change_test(growth, inflation)
    >>> round(float(result.before), 2), round(float(result.after), 2)
    (-0.15, 0.28)
    """

    before: Values
    after: Values

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "before", "after")

    def _title(self) -> str:
        return "Test for a change in correlation"

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("tau", f"{self.before:+.2f} before, {self.after:+.2f} after")]
