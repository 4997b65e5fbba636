"""The results of the two-sample functions."""

from typing import ClassVar, NamedTuple

from jaxcp._base.checks import check_level
from jaxcp._base.tracing import namespace
from jaxcp._base.types import Values
from jaxcp._laws.limits import Law
from jaxcp._results.result import Interval, TestResult, result_class, static


class Autocovariances(NamedTuple):
    """Autocovariances of each sample's placements, at lags 0..max_lag along the time axis."""

    x: Values
    y: Values


@result_class
class MannWhitneyResult(TestResult):
    """The result of `mann_whitney_test` or `dominance_test`.

    Attributes
    ----------
    statistic, pvalue, log_pvalue
        The statistic is Student's t under the null, and positive when y tends to be larger.
    degrees_of_freedom
        Of that t; infinite with explicit lags.
    effect, standard_error
        The estimate of P(X < Y), with ties counting half.
    effective_size_x, effective_size_y
        What ``lags="auto"`` found: each sample's effective sample size. None with explicit lags,
        and for a reference distribution.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> flow = jaxcp.datasets.nile().values
    >>> result = jaxcp.mann_whitney_test(flow[:50], flow[50:])
    >>> low, high = result.confidence_interval(0.9)
    >>> round(float(result.effect), 1), bool(low < result.effect < high)
    (0.3, True)
    """

    effect: Values
    standard_error: Values
    effective_size_x: Values | None = None
    effective_size_y: Values | None = None
    _name: str = static("")

    _columns: ClassVar[tuple[str, ...]] = (
        *TestResult._columns,
        *("effect", "standard_error", "effective_size_x", "effective_size_y"),
    )

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """A two-sided interval for the effect: Wilson's, so that it stays inside [0, 1]."""
        xp = namespace(self.effect)
        z = Law("normal").isf(1 - check_level("level", level), self.degrees_of_freedom)
        spread = self.effect * (1 - self.effect)
        # z² over the number of trials whose share of successes would be as precise.
        ratio = (z * self.standard_error) ** 2 / xp.where(spread > 0, spread, 0.25)
        middle, half = self.effect + ratio / 2, xp.sqrt(ratio * (spread + ratio / 4))
        low, high = (middle - half) / (1 + ratio), (middle + half) / (1 + ratio)
        return Interval(xp.clip(low, 0, self.effect), xp.clip(high, self.effect, 1))

    def _title(self) -> str:
        return self._name

    def _details(self) -> list[tuple[str, str]]:
        low, high = self.confidence_interval()
        effect = f"{self.effect:.3f} (95% interval {low:.3f} to {high:.3f})"
        return [*super()._details(), ("P(X < Y)", effect)]
