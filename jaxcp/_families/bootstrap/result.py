"""The results of `bootstrap`, `change_test` and `bootstrap_test`."""

import dataclasses
from typing import ClassVar, Self

import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.types import Frame, Values
from jaxcp._results.resampled import LocatedResult, ResampledResult
from jaxcp._results.result import Result, result_class, static

_PRINTED_OUTPUTS = 4


@result_class
class BootstrapResult(Result):
    """The result of `bootstrap`. Each number has the shape of the batch.

    For a statistic that returns a dict, all but `valid` and `status` are dicts.

    Attributes
    ----------
    estimate, low, high, standard_error
        The statistic of the data, the ends of its interval, and its standard error.
    undefined
        How many draws had no finite statistic, and were left out.
    draws
        With ``keep_draws=True``, the statistic of each resample, on a last axis.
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
    draws: Values | None
    _names: tuple[str, ...] | None = static(None)
    _statistic: str = static("the statistic")
    _level: float = static(0.95)

    _columns: ClassVar[tuple[str, ...]] = ("estimate", "low", "high", "standard_error", "undefined")

    def _outputs(self) -> dict[str, Self]:
        """A result for each number that the statistic returns."""
        if self._names is None:
            return {self._statistic: self}
        fields = {f: getattr(self, f) for f in (*self._columns, "draws")}
        return {
            name: dataclasses.replace(
                self, _names=None, **{f: v and v[name] for f, v in fields.items()}
            )
            for name in self._names
        }

    def to_frame(self) -> Frame:
        """A pandas DataFrame with a row for each series, and for each name in a dict."""
        if self._names is None:
            return super().to_frame()
        frames = {name: each.to_frame() for name, each in self._outputs().items()}
        table = require("pandas", "labelled").concat(frames, names=["output"])
        table = table.reorder_levels(np.roll(range(table.index.nlevels), -1).tolist())
        table = table.iloc[np.arange(len(table)).reshape(len(frames), -1).T.ravel()]
        return table if np.ndim(self.status) else table.droplevel(0)

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        if self._names is None:
            return super()._table(*more)
        tables = {name: each._table(*more) for name, each in self._outputs().items()}
        found = {
            f"{field}_{name}": tables[name][field] for name in tables for field in self._columns
        }
        return found | {"valid": np.asarray(self.valid), "status": np.asarray(self.status)}

    def _title(self) -> str:
        return f"Bootstrap of {self._statistic}, with {100 * self._level:g}% intervals"

    def _details(self) -> list[tuple[str, str]]:
        lines = [
            (
                "estimate" if self._names is None else str(name),
                f"{r.estimate:.4g}, from {r.low:.4g} to {r.high:.4g}; standard error "
                f"{r.standard_error:.3g}" + f"; {r.undefined} draws undefined" * bool(r.undefined),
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
        The whole series' statistic, plus the mean influence value on each side.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.change_test(jaxcp.statistics.mean, jaxcp.datasets.nile())
    >>> round(float(result.before)), round(float(result.after))
    (1098, 850)
    """

    before: Values
    after: Values
    _statistic: str = static("the statistic")

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "before", "after")

    def _title(self) -> str:
        return f"Test for a change in {self._statistic}"

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("change", f"from {self.before:.4g} to {self.after:.4g}")]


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

    def _title(self) -> str:
        return f"Bootstrap test by {self._statistic}"
