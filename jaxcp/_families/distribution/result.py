"""The result of `distribution_change_test`."""

from typing import ClassVar

from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import Values, result_class


@result_class
class DistributionResult(LocatedResult):
    """The result of `distribution_change_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue, degrees_of_freedom, location, label, null_distribution
        As in `ShiftResult`, like `valid` and `status`.
    level_share, spread_share, shape_share
        What the evidence at `location` is about. They sum to 1.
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
