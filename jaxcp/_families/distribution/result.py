"""The result of `distribution_change_test`."""

from typing import ClassVar

from jaxcp._base.types import Values
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import result_class


@result_class
class DistributionResult(LocatedResult):
    """The result of `distribution_change_test`. Each number has the shape of the batch.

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
    level_share, spread_share, shape_share
        Shares of the squared standardised CUSUMs at `location`, from the rank polynomials of
        degree 1, degree 2, and degrees 3 and 4. They sum to 1.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.distribution_change_test(jaxcp.datasets.us_gdp_growth())
    >>> round(float(result.spread_share), 1)
    0.9
    """

    level_share: Values
    spread_share: Values
    shape_share: Values

    _columns: ClassVar[tuple[str, ...]] = (
        *LocatedResult._columns,
        "level_share",
        "spread_share",
        "shape_share",
    )

    def _title(self) -> str:
        return "Test for a change in distribution"

    def _details(self) -> list[tuple[str, str]]:
        shares = (
            f"{getattr(self, f'{kind}_share'):.0%} {kind}" for kind in ("level", "spread", "shape")
        )
        return [*super()._details(), ("evidence", ", ".join(shares))]
