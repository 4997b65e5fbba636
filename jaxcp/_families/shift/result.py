"""The result of a shift test."""

from typing import ClassVar

from jaxcp._base.checks import check_level
from jaxcp._base.types import Values
from jaxcp._inputs.seasons import Period
from jaxcp._laws.limits import Law
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import Interval, position, result_class, static
from jaxcp._results.slopes import SlopeInTime


@result_class
class ShiftResult(LocatedResult, SlopeInTime):
    """The result of a shift test. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue
        `log_pvalue` stays finite where the p-value underflows.
    long_memory_pvalue
        The p-value if the noise may have long memory, as ``variance="long-memory"`` gives it.
        It is `pvalue` with "independent" or a `Noise`, a named recipe or a bootstrap.
    degrees_of_freedom
        Those of the estimated long-run variance; the p-value allows for them. Infinite
        with a named recipe, a bootstrap, or no noise.
    location
        The estimated number of observations before the change, or -1 if not `valid`.
    label
        The index label of the first observation after the change; `location` without an index.
    shift, standard_error
        The level after `location` less the level before, and its error if `location` is right.
    effect
        The chance that a value before `location` is below one after it, ties counting half.
    slope, slope_per_year
        With `trend`, the line's rise in a mean step or a unit of `times`, and in a year; else None.
    peak
        The first allowed split that maximises the process, in a direction that is tested.
    long_run_variance, scale, correction
        `statistic` is the absolute process at `peak`, over `scale`, plus `correction`. The
        correction is zero except for Hodges-Lehmann without a named recipe.
    block_length, bandwidth
        What `Subsampling` or `Kernel` used, else None.
    null_distribution, draws_used
        A bootstrap's draws of the statistic along a last axis, NaN past the number used; else None.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.hodges_lehmann_test(jaxcp.datasets.nile())
    >>> int(result.location), int(result.label), float(result.shift)
    (28, 1899, -260.0)
    """

    peak: Values = position()
    shift: Values
    effect: Values
    slope: Values | None
    long_run_variance: Values
    scale: Values
    correction: Values
    block_length: Values | None
    bandwidth: Values | None
    standard_error: Values
    _shift_degrees: Values  # The degrees of freedom of `standard_error`.
    _rounding: Values  # How far ties may have moved `shift`.
    _period: Period | None = static(None)
    _name: str = static("")
    _sign: int = static(0)

    _takes_noise: ClassVar[bool] = True
    _columns: ClassVar[tuple[str, ...]] = (
        *LocatedResult._columns,
        *("shift", "peak", "long_run_variance", "scale"),
        *("block_length", "bandwidth", "effect", "slope", "slope_per_year"),
    )

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """A two-sided interval for `shift`.

        It holds for a clear change. The split was chosen to make the shift large, so the size of a
        barely significant one is overstated.
        """
        quantile = Law("normal").isf(1 - check_level("level", level), self._shift_degrees)
        half = quantile * self.standard_error + self._rounding
        return Interval(self.shift - half, self.shift + half)

    def critical_value(self, alpha: float = 0.05) -> Values:
        """The height of the absolute process at which the p-value would be `alpha`."""
        return (self._critical_statistic(alpha) - self.correction) * self.scale

    def _estimate_is_zero(self) -> Values:
        return self.shift == 0

    def _title(self) -> str:
        change = ("level shift", "rise in level", "fall in level")[self._sign]
        return f"{self._name} test for a {change}" + " on a line" * self._fits_line

    def _details(self) -> list[tuple[str, str]]:
        lines = [
            ("shift", f"{self.shift:+.4g}"),
            ("effect", f"P(before < after) = {self.effect:.2f}"),
        ]
        if self._fits_line:
            lines.append(("slope", self._slope_text()))
        return super()._details() + lines
