"""A result whose p-value may come from a bootstrap."""

import dataclasses
import math
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxcp._base.checks import check_level
from jaxcp._calibration.laws import Law
from jaxcp._results.result import TestResult, Values, position, result_class, static


@result_class
class ResampledResult(TestResult):
    null_distribution: Values | None = None
    _law: tuple[Any, ...] = static(())  # A `Law`, as plain values for the sake of pickles.

    def _with_draws(self, draws: Values) -> Self:
        xp = draws.__array_namespace__()
        # Draws that equal the statistic but for rounding count against it.
        observed = self.statistic * (1 - 100 * xp.finfo(draws.dtype).eps)
        count = (~(draws < observed[..., None])).sum(axis=-1).astype(draws.dtype)
        pvalue = xp.where(self.valid, (count + 1) / (draws.shape[-1] + 1), xp.nan)[()]
        draws = xp.where(self.valid[..., None], draws, xp.nan)
        return dataclasses.replace(
            self, pvalue=pvalue, log_pvalue=xp.log(pvalue), null_distribution=draws
        )

    def _critical_statistic(self, alpha: float) -> Values:
        alpha = check_level("alpha", alpha)
        draws = self.null_distribution
        if draws is None:
            return Law(*self._law).isf(alpha)
        xp = jax.numpy if isinstance(draws, jax.Array) else np
        exceeding = math.floor(alpha * (draws.shape[-1] + 1) + 1e-9)
        # With too few draws, no statistic reaches this level.
        return xp.sort(draws, axis=-1)[..., -exceeding] if exceeding else xp.inf


@result_class
class LocatedResult(ResampledResult):
    """The result of a test for one change at an unknown time."""

    location: Values = position()

    _columns: ClassVar[tuple[str, ...]] = (*ResampledResult._columns, "location", "label")

    @property
    def label(self) -> Any:
        return self._labels.at(self.location)

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("location", self._at(self.location))]
