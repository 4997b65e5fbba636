"""The result of `intervention_effect`."""

from collections.abc import Hashable
from typing import ClassVar, Literal, get_args

import numpy as np

from jaxcp._base.checks import check_choice, check_level
from jaxcp._base.status import EXPLANATIONS, Status
from jaxcp._base.types import Values
from jaxcp._laws.limits import Law
from jaxcp._laws.poisson import TwoCounts, likely_counts
from jaxcp._results.result import (
    GIVEN_DIM,
    Interval,
    TestResult,
    position,
    result_class,
    static,
)

Quantity = Literal["mean_effect", "shift", "slope_change", "percent", "total_effect"]
ASSUMED_STEP = "one step, since the baseline cannot carry the design"
TO_SYNTHETIC = "for many controls pass synthetic=True"
_PRINTED_WEIGHTS = 4


@result_class
class InterventionResult(TestResult):
    """The result of `intervention_effect`. Each number has the shape of the batch.

    Attributes
    ----------
    mean_effect, standard_error
        The mean effect on the affected values, and its error. With `log`, effects are in logs.
    total_effect
        `mean_effect` times the number of those values.
    statistic, pvalue, log_pvalue, degrees_of_freedom
        Student's test of `mean_effect`. The degrees are few where the kind of noise is in doubt.
    percent
        `mean_effect` over the size of the counterfactual's mean; with `log`, 100 (e^effect - 1).
    counterfactual, effects, affected
        At every time, along a last axis: what y would have been without the event, y less that,
        and whether the time counts towards `mean_effect`.
    is_step
        Whether the effect was assumed to be one step or bend, and all values were fitted together.
    shift
        The jump at the event, from that joint fit; with `exposure`, in the log of the rate. For a
        synthetic control, the first of the `effects`.
    slope_change
        With ``trend="changing"``, per mean time step or unit of `times`; else None.
    weights
        With `synthetic`, those of the controls, along a last axis; else None.
    location, label
        The position and the label of the first time affected.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.intervention_effect(jaxcp.datasets.nile(), 1899)
    >>> [round(float(end)) for end in result.confidence_interval(of="percent")]
    [-30, -15]
    """

    location: Values = position()
    shift: Values
    slope_change: Values | None
    mean_effect: Values
    total_effect: Values
    standard_error: Values
    percent: Values
    counterfactual: Values
    effects: Values
    affected: Values
    is_step: Values
    weights: Values | None
    # Of the first four of `Quantity`, along a last axis.
    _errors: Values
    _degrees: Values
    # The error of each of the `effects`. For counts, over that of Poisson's law.
    _spreads: Values
    _spread_degrees: Values
    _counts: Values | None  # Those of `TwoCounts`, and what one of them adds to `mean_effect`.
    _mean_time: Values  # How long after the event a bend's effect is `mean_effect`.
    _scale: str = static("values")
    _method: str = static("any")

    _columns: ClassVar[tuple[str, ...]] = (
        *TestResult._columns,
        *("location", "label", "mean_effect", "standard_error", "percent", "shift", "slope_change"),
        *("total_effect", "is_step"),
    )
    _explanations: ClassVar[dict[Status, str]] = EXPLANATIONS | {
        Status.TOO_SHORT: "too few values before the event, after it, or for the design; "
        + TO_SYNTHETIC,
        Status.NOT_POSITIVE: "log=True needs positive values; with exposure, no count or exposure "
        "may be negative, and an event needs some exposure",
        Status.NO_PERCENT: "the baseline has no events; read total_effect",
    }

    @property
    def _inner_dims(self) -> dict[str, str]:  # type: ignore[override]
        of_weights = {} if self.weights is None else {"weights": GIVEN_DIM}
        return {"counterfactual": "time", "effects": "time"} | of_weights

    @property
    def label(self) -> Hashable | np.ndarray:
        return self._labels.at(self.location)

    def confidence_interval(self, level: float = 0.95, of: Quantity = "mean_effect") -> Interval:
        """For "mean_effect", "total_effect", "percent", "shift" or "slope_change"."""
        check_choice("of", of, get_args(Quantity))
        if (estimate := getattr(self, of)) is None:
            raise ValueError('of="slope_change" was not fitted; pass trend="changing".')
        if of == "total_effect":
            count = self.affected.sum(axis=-1).astype(estimate.dtype)
            return Interval(*(count * end for end in self.confidence_interval(level)))
        j = get_args(Quantity).index(of)
        z = Law("normal").isf(1 - check_level("level", level), self._degrees[..., j])
        if self._counts is not None and of in ("mean_effect", "percent"):
            *counts, per_time = (self._counts[..., k] for k in range(4))
            if of == "percent":
                return Interval(*(100 * (end - 1) for end in TwoCounts(*counts).rate_ratios(z)))
            below, above = TwoCounts(*counts).margins(z)
            return Interval(estimate - per_time * below, estimate + per_time * above)
        if of == "percent" and self._scale == "logs":
            expm1 = z.__array_namespace__().expm1
            return Interval(*(100 * expm1(end) for end in self.confidence_interval(level)))
        half = z * self._errors[..., j]
        return Interval(estimate - half, estimate + half)

    def band(self, level: float = 0.95) -> Interval:
        """An interval for each of the `effects`, which allows for that time's own noise.

        Each holds on its own: of many times without an effect, one in twenty falls outside.
        """
        z = Law("normal").isf(1 - check_level("level", level), self._spread_degrees[..., None])
        if self._counts is None:
            return Interval(self.effects - z * self._spreads, self.effects + z * self._spreads)
        low, high = likely_counts(self.counterfactual, z * self._spreads)
        observed = self.counterfactual + self.effects
        return Interval(observed - high, observed - low)

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        table = super()._table(*more)
        for name in ("mean_effect", "total_effect"):
            ends = self.confidence_interval(of=name)._asdict()
            table |= {f"{name}_{side}": np.asarray(end) for side, end in ends.items()}
        return table

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("counterfactual", "effects", "weights")

    def _title(self) -> str:
        how = {"logs": ", in logs", "counts": ", on counts", "synthetic": ", by synthetic control"}
        return "Effect of an intervention" + how.get(self._scale, how.get(self._method, ""))

    def _details(self) -> list[tuple[str, str]]:
        lines = [super()._details()[0], ("event", self._at(self.location))]
        names: list[Quantity] = ["mean_effect", "total_effect", "percent"]
        if self.slope_change is not None:
            names[1:2] = ["shift", "slope_change"]
        for name in names:
            low, high = self.confidence_interval(of=name)
            text = f"{getattr(self, name):+.4g} (95%: {low:+.4g} to {high:+.4g})"
            lines.append((name.replace("_", " "), text))
        if self.weights is not None:
            controls = self._labels.coordinates
            order = np.argsort(-self.weights)[: np.count_nonzero(self.weights >= 0.005)]
            controls = range(len(self.weights)) if controls is None else controls
            texts = [f"{controls[j]} {self.weights[j]:.2f}" for j in order]
            more = f", and {len(texts) - _PRINTED_WEIGHTS} more" * (len(texts) > _PRINTED_WEIGHTS)
            lines.append(("weights", ", ".join(texts[:_PRINTED_WEIGHTS]) + more))
        if self.is_step and self._method == "any":
            lines.append(("assumed", f"{ASSUMED_STEP}; {TO_SYNTHETIC}"))
        return lines

    def _summary(self) -> list[tuple[str, str]]:
        count = self.is_step.sum() * (self._method == "any")
        return super()._summary() + [("assumed", f"in {count:,}, {ASSUMED_STEP}")] * bool(count)
