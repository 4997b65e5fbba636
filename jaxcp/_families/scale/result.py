"""The result of `scale_change_test`."""

from typing import ClassVar

from jaxcp._base.types import Values
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import result_class


@result_class
class ScaleResult(LocatedResult):
    """The result of `scale_change_test`. Each number has the shape of the batch.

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
    ratio
        The spread after `location` over the spread before. A spread is the mean absolute deviation
        from the part's median, winsorised at its 90th percentile.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.scale_change_test(jaxcp.datasets.us_gdp_growth())
    >>> int(result.location), round(float(result.ratio), 2)
    (101, 0.46)
    """

    ratio: Values

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "ratio")

    def _title(self) -> str:
        return "Test for a change in spread"

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("ratio", f"{self.ratio:.3g}")]
