"""The results of `bootstrap`, `change_test` and `bootstrap_test`."""

import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxcp._base.checks import check_level
from jaxcp._base.extras import require
from jaxcp._base.status import EXPLANATIONS, Status
from jaxcp._base.tracing import namespace
from jaxcp._base.types import Frame, Values
from jaxcp._families.bootstrap.layout import Layout
from jaxcp._laws.limits import Law
from jaxcp._results.resampled import LocatedResult, ResampledResult
from jaxcp._results.result import Interval, Result, result_class, static

_PRINTED_OUTPUTS = 4
_DRAWS = ("draws", "corrected_draws")
# A larger share of a test's draws would spoil a p-value near 5%.
_MOST_UNDEFINED = 0.01


@result_class
class BootstrapResult(Result):
    """The result of `bootstrap`. Each number has the shape of the batch.

    All but `valid` and `status` have the structure that the statistic returns, with the batch's
    axes first in each array.

    Attributes
    ----------
    estimate, low, high, standard_error
        The statistic of the data, the ends of its interval, and its standard error.
    undefined
        How many draws had no finite statistic, and were left out.
    pvalue
        With `null`, that of each entry; else None.
    draws, corrected_draws
        With ``keep_draws=True``, on a last axis: the statistic of each resample, and the same
        stretched about the estimate as a single interval is.
    valid, status
        Whether there is an interval, and the `Status` flags.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.bootstrap(jaxcp.statistics.median, jaxcp.datasets.nile()).estimate)
    893.5
    """

    estimate: Values
    low: Values
    high: Values
    standard_error: Values
    undefined: Values
    pvalue: Values | None
    draws: Values | None
    corrected_draws: Values | None
    _layout: Layout = static(Layout())
    _statistic: str = static("the statistic")
    _level: float = static(0.95)
    _is_joint: bool = static(False)

    _columns: ClassVar[tuple[str, ...]] = (
        *("estimate", "low", "high", "standard_error", "undefined", "pvalue"),
    )

    def _given(self, *names: str) -> dict[str, Values]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _in_layout(self, layout: Layout, **statics: Any) -> Self:
        """From one axis of entries."""
        fields = {n: layout.unflatten(x) for n, x in self._given(*self._columns).items()}
        fields |= {n: layout.unflatten(x, -2) for n, x in self._given(*_DRAWS).items()}
        return dataclasses.replace(self, _layout=layout, **fields, **statics)

    def _outputs(self) -> dict[Hashable, Self]:
        """A result for each number that the statistic returns."""
        if self._layout.is_number:
            return {self._statistic: self}
        given, ndim = jax.device_get(self._given(*self._columns, *_DRAWS)), np.ndim(self.status)
        fields = {name: self._layout.entries(tree, ndim) for name, tree in given.items()}
        return {
            name: dataclasses.replace(
                self, _layout=Layout(), **{field: each[name] for field, each in fields.items()}
            )
            for name in fields["estimate"]
        }

    def to_frame(self) -> Frame:
        """A pandas DataFrame with a row for each series, and for each entry of the statistic."""
        if self._layout.is_number:
            return super().to_frame()
        pandas, outputs = require("pandas", "labelled"), self._outputs()
        tables = [each._table() for each in outputs.values()]
        columns = {n: np.stack([each[n] for each in tables], axis=-1).ravel() for n in tables[0]}
        index = pandas.Index(list(outputs), name="output", tupleize_cols=False)
        if np.ndim(self.status):
            series = pandas.DataFrame(index=self._series_index()).index.repeat(len(index))
            levels = [series.get_level_values(j) for j in range(series.nlevels)]
            entries = index[np.arange(len(series)) % len(index)]
            index = pandas.MultiIndex.from_arrays([*levels, entries])
        return pandas.DataFrame(columns, index)

    def _variables(self) -> Iterator[tuple[str, Values, list[str]]]:
        """Each field of each array of the statistic's, with the dimensions of its entries."""
        for field, tree in self._given(*self._columns).items():
            arrays = zip(self._layout.arrays(tree).items(), self._layout.shapes, strict=True)
            for (name, values), shape in arrays:
                suffix = f"_{name}" * (name != "")
                dims = [f"entry{suffix}" + f"_{j}" * (len(shape) > 1) for j in range(len(shape))]
                yield field + suffix, values, dims

    def _grid_table(self) -> dict[str, np.ndarray]:
        found = {name: np.asarray(values) for name, values, _ in self._variables()}
        return found | {"valid": np.asarray(self.valid), "status": np.asarray(self.status)}

    @property
    def _inner_dims(self) -> dict[str, list[str]]:  # type: ignore[override]
        return {name: dims for name, _, dims in self._variables()}

    def _title(self) -> str:
        kind = "simultaneous " * self._is_joint
        return f"Bootstrap of {self._statistic}, with {kind}{100 * self._level:g}% intervals"

    def _details(self) -> list[tuple[str, str]]:
        lines = [
            (
                "estimate" if self._layout.is_number else str(name),
                f"{r.estimate:.4g}, from {r.low:.4g} to {r.high:.4g}; standard error "
                f"{r.standard_error:.3g}"
                + ("" if r.pvalue is None else f"; p = {r.pvalue:.2g}")
                + f"; {r.undefined} draws undefined" * bool(r.undefined),
            )
            for name, r in self._outputs().items()
        ]
        if len(lines) > _PRINTED_OUTPUTS:
            lines[_PRINTED_OUTPUTS - 1 :] = [("...", f"to_frame() has all {len(lines)}")]
        return lines

    def _summary(self) -> list[tuple[str, str]]:
        rows = [(name, r, np.isfinite(r.low)) for name, r in list(self._outputs().items())[:2]]
        return [
            (
                str(name),
                f"median {np.median(r.estimate[ok]):.4g}, "
                f"median width {np.median((r.high - r.low)[ok]):.3g}",
            )
            for name, r, ok in rows
            if ok.any()
        ]


@result_class
class ChangeResult(LocatedResult):
    """The result of `change_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue, degrees_of_freedom
        The CUSUM of the influence values, its p-value, and its variance's degrees of freedom.
    long_memory_pvalue
        The p-value if the noise may have long memory, as ``variance="long-memory"`` gives it.
    location, label
        The position and label of the first value after the change.
    null_distribution, draws_used, valid, status
        A bootstrap's draws and their number, whether there is a result, and the `Status` flags.
    before, after
        The statistic on each side. For a plain function under a trace, or in a batch with over
        ten places of change, that of the side repeated to the length of the series.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.change_test(jaxcp.statistics.mean, jaxcp.datasets.nile())
    >>> round(float(result.before)), round(float(result.after))
    (1098, 850)
    """

    before: Values
    after: Values
    _error: Values  # Of their difference.
    _degrees: Values
    _log_least: Values  # Amid ties, the log p-value of that difference. Else -inf.
    _statistic: str = static("the statistic")

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "before", "after")

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """A two-sided interval for `after` less `before`.

        It holds for a clear change. The split was chosen to make the difference large, so the size
        of a barely significant one is overstated.
        """
        half = Law("normal").isf(1 - check_level("level", level), self._degrees) * self._error
        return Interval(self.after - self.before - half, self.after - self.before + half)

    def _floored(self) -> Self:
        xp = namespace(self._log_least)
        least = xp.exp(self._log_least)
        lasting = xp.maximum(self.long_memory_pvalue, least)
        return dataclasses.replace(
            self,
            pvalue=xp.maximum(self.pvalue, least),
            log_pvalue=xp.maximum(self.log_pvalue, self._log_least),
            long_memory_pvalue=lasting,
        )

    def _with_draws(self, draws: Values, stop_after: int | None) -> Self:
        return super()._with_draws(draws, stop_after)._floored()

    def _title(self) -> str:
        return f"Test for a change in {self._statistic}"

    def _details(self) -> list[tuple[str, str]]:
        low, high = self.confidence_interval()
        text = f"from {self.before:.4g} to {self.after:.4g} (95%: by {low:+.3g} to {high:+.3g})"
        return [*super()._details(), ("change", text)]


@result_class
class BootstrapTestResult(ResampledResult):
    """The result of `bootstrap_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue, degrees_of_freedom
        Your statistic of the data, and its p-value. The degrees of freedom are infinite.
    null_distribution, draws_used
        Your statistic of each resample, on a last axis, and their number.
    valid, status
        Whether there is a result, and the `Status` flags.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.bootstrap_test(lambda x: x[-1], jaxcp.datasets.nile()).null_distribution.shape
    (999,)
    """

    _statistic: str = static("the statistic")

    _explanations: ClassVar[dict[Status, str]] = EXPLANATIONS | {
        Status.UNSUITED: "the statistic ignores the order, and needs bootstrap(null=...); or it is "
        "undefined on draws, which may leave the data's range, so transform the data first"
    }

    def _with_draws(self, draws: Values, stop_after: int | None) -> Self:
        found = super()._with_draws(draws, stop_after)
        # Each undefined draw counts against the statistic.
        xp = draws.__array_namespace__()
        used = xp.asarray(found.draws_used)
        undefined = (xp.isnan(draws) & (xp.arange(draws.shape[-1]) < used[..., None])).sum(axis=-1)
        flag = (undefined > _MOST_UNDEFINED * used) * Status.UNSUITED.value
        return dataclasses.replace(found, status=found.status | flag.astype(found.status.dtype))

    def _title(self) -> str:
        return f"Bootstrap test by {self._statistic}"
