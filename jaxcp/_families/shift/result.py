"""The result of a shift test."""

from typing import Any, ClassVar

from jaxcp._calibration import kolmogorov
from jaxcp._results.resampled import ResampledResult
from jaxcp._results.result import Values, position, result_class, static


@result_class
class ShiftResult(ResampledResult):
    """The result of a shift test. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue
        `log_pvalue` stays finite where the p-value underflows.
    location
        The estimated number of observations before the change, or -1 if not `valid`.
    label
        The index label of the first observation after the change; `location` without an index.
    shift
        The level after `location` less the level before.
    peak
        The first allowed split where the absolute process is largest.
    long_run_variance, scale, correction
        `statistic` is the absolute process at `peak`, over `scale`, plus `correction`. The
        correction is zero except for Hodges-Lehmann with ``variance="auto"``.
    block_length, bandwidth
        What `Subsampling` or `Kernel` used, else None.
    null_distribution
        A bootstrap's draws of the statistic along a last axis, else None.
    valid, status
        See `Status`.
    """

    location: Values = position()
    peak: Values = position()
    shift: Values
    long_run_variance: Values
    scale: Values
    correction: Values
    block_length: Values | None
    bandwidth: Values | None
    _name: str = static("")

    _columns: ClassVar[tuple[str, ...]] = (
        *ResampledResult._columns,
        *("location", "label", "shift", "peak", "long_run_variance", "scale"),
        *("block_length", "bandwidth"),
    )

    @property
    def label(self) -> Any:
        return self._labels.at(self.location)

    def critical_value(self, alpha: float = 0.05) -> Values:
        """The height of the absolute process at which the p-value would be `alpha`."""
        return (self._critical_statistic(alpha) - self.correction) * self.scale

    def _limit_quantile(self, alpha: float) -> float:
        return kolmogorov.isf(alpha)

    def _title(self) -> str:
        return f"{self._name} test for a level shift"

    def _details(self) -> list[tuple[str, str]]:
        change = [("location", self._at(self.location)), ("shift", f"{self.shift:+.4g}")]
        return super()._details() + change
