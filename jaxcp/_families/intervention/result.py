"""The result of `intervention_effect`."""

from collections.abc import Hashable
from typing import ClassVar, Literal, get_args

import numpy as np

from jaxcp._base.checks import check_choice, check_level
from jaxcp._base.types import Values
from jaxcp._laws.limits import Law
from jaxcp._results.result import Interval, TestResult, position, result_class, static

Quantity = Literal["mean_effect", "shift", "slope_change", "percent"]


@result_class
class InterventionResult(TestResult):
    """The result of `intervention_effect`. Each number has the shape of the batch.

    Attributes
    ----------
    mean_effect, standard_error
        The mean effect on the values from the event on, and its error. With `log`, in logs.
    statistic, pvalue, log_pvalue, degrees_of_freedom
        Student's test of `mean_effect`. The degrees are few where the kind of noise is in doubt.
    shift
        The jump at the event. It differs from `mean_effect` only if the slope changes.
    slope_change
        With ``trend="changing"``, per mean time step or unit of `times`; else None.
    percent
        `mean_effect` over the size of the counterfactual's mean; with `log`, 100 (e^effect - 1).
    counterfactual
        The fit without the event, in the unit of y, at every time, along a last axis.
    location, label
        The position and the label of the first time affected.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.intervention_effect(jaxcp.datasets.nile(), 1899)
    >>> [round(float(end)) for end in result.confidence_interval(of="percent")]
    [-28, -17]
    """

    location: Values = position()
    shift: Values
    slope_change: Values | None
    mean_effect: Values
    standard_error: Values
    percent: Values
    counterfactual: Values
    # Of each `Quantity`, along a last axis.
    _errors: Values
    _degrees: Values
    _mean_time: Values  # How long after the event the effect is `mean_effect`.
    _log: bool = static(False)

    _columns: ClassVar[tuple[str, ...]] = (
        *TestResult._columns,
        *("location", "label", "mean_effect", "standard_error", "percent", "shift", "slope_change"),
    )
    _inner_dims: ClassVar[dict[str, str]] = {"counterfactual": "time"}

    @property
    def label(self) -> Hashable | np.ndarray:
        return self._labels.at(self.location)

    def confidence_interval(self, level: float = 0.95, of: Quantity = "mean_effect") -> Interval:
        """A two-sided interval for "mean_effect", "shift", "slope_change" or "percent"."""
        check_choice("of", of, get_args(Quantity))
        if (estimate := getattr(self, of)) is None:
            raise ValueError('of="slope_change" was not fitted; pass trend="changing".')
        j = get_args(Quantity).index(of)
        half = Law("normal").isf(1 - check_level("level", level), self._degrees[..., j])
        half = half * self._errors[..., j]
        if of == "percent" and self._log:
            expm1 = half.__array_namespace__().expm1
            return Interval(*(100 * expm1(self.mean_effect + side * half) for side in (-1, 1)))
        return Interval(estimate - half, estimate + half)

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        ends = self.confidence_interval()._asdict()
        return super()._table(*more) | {f"mean_effect_{n}": np.asarray(v) for n, v in ends.items()}

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("counterfactual")

    def _title(self) -> str:
        return "Effect of an intervention" + ", in logs" * self._log

    def _details(self) -> list[tuple[str, str]]:
        lines = [super()._details()[0], ("event", self._at(self.location))]
        for name in get_args(Quantity):
            if name in ("mean_effect", "percent") or self.slope_change is not None:
                low, high = self.confidence_interval(of=name)
                text = f"{getattr(self, name):+.4g} (95%: {low:+.4g} to {high:+.4g})"
                lines.append((name.replace("_", " "), text))
        return lines
