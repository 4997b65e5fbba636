"""A result whose p-value may come from a bootstrap."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxcp._base.checks import check_level
from jaxcp._base.division import quotient
from jaxcp._base.types import Values
from jaxcp._laws.limits import Law
from jaxcp._results.result import ChangeTestResult, TestResult, position, result_class, static


def counts_against(draws: Values, statistic: Values) -> Values:
    """Draws at or above the statistic, and those that equal it but for rounding."""
    sign = statistic.__array_namespace__().sign(statistic)
    return ~(draws < statistic * (1 - sign * 100 * np.finfo(draws.dtype).eps))


@result_class
class ResampledResult(TestResult):
    null_distribution: Values | None = None
    draws_used: Values | None = None
    _continuity: Values | None = None  # Siegmund's correction for discrete splits, as it was used.
    _law: tuple[Any, ...] = static(())  # A `Law`, as plain values for the sake of pickles.

    def _with_draws(self, draws: Values, stop_after: int | None) -> Self:
        xp, total = draws.__array_namespace__(), draws.shape[-1]
        exceeds = counts_against(draws, self.statistic[..., None])
        count = exceeds.sum(axis=-1)
        used = xp.full_like(count, total)
        numerator, denominator = count + 1, used + 1
        if stop_after is not None:
            used = xp.minimum((xp.cumsum(exceeds, axis=-1) < stop_after).sum(axis=-1) + 1, total)
            numerator = xp.minimum(numerator, stop_after)
            denominator = xp.where(count >= stop_after, used, denominator)
        pvalue = (np.divide if xp is np else quotient)(numerator, denominator).astype(draws.dtype)
        pvalue, used = xp.where(self.valid, pvalue, xp.nan)[()], xp.where(self.valid, used, 0)[()]
        draws = xp.where(xp.arange(total) < used[..., None], draws, xp.nan)
        return dataclasses.replace(
            self,
            pvalue=pvalue,
            log_pvalue=xp.log(pvalue),
            degrees_of_freedom=self.degrees_of_freedom + np.inf,
            null_distribution=draws,
            draws_used=used,
        )._flag_ties()

    def _critical_statistic(self, alpha: float) -> Values:
        alpha = check_level("alpha", alpha)
        draws, used = self.null_distribution, self.draws_used
        if draws is None or used is None:
            return Law(*self._law).isf(alpha, self.degrees_of_freedom, self._continuity)
        xp = jax.numpy if isinstance(draws, jax.Array) else np
        exceeding = np.floor(alpha * np.arange(1, draws.shape[-1] + 2) + 1e-9).astype(int)
        exceeding = xp.asarray(exceeding)[used]
        place = xp.maximum(used - xp.maximum(exceeding, 1), 0)[..., None]
        critical = xp.take_along_axis(xp.sort(draws, axis=-1), place, axis=-1)[..., 0]
        # With too few draws, no statistic reaches this level.
        return xp.where(exceeding > 0, critical, xp.inf)[()]


@result_class
class LocatedResult(ResampledResult, ChangeTestResult):
    """The result of a test for one change at an unknown time."""

    location: Values = position()

    _columns: ClassVar[tuple[str, ...]] = (*ResampledResult._columns, "location", "label")

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        return super()._table(*more, "draws_used")

    def _with_draws(self, draws: Values, stop_after: int | None) -> Self:
        found = super()._with_draws(draws, stop_after)
        return dataclasses.replace(found, long_memory_pvalue=found.pvalue)

    @property
    def label(self) -> Values:
        return self._labels.at(self.location)

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("location", self._at(self.location))]
