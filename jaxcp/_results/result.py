"""What every result has in common: a status, labels, a table and a printed form."""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.labels import Labels, as_text
from jaxcp._base.series import take
from jaxcp._base.status import EXPLANATIONS, VOIDING, Status, first_cause, flags
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Frame, Index, Values

T = TypeVar("T")
# On a grid, stands for the dimension that `covariate_dim` names.
GIVEN_DIM = "coordinate"
# The significance level of `TIED_ESTIMATE`, and of a batch's printed count of rejections.
USUAL_LEVEL = 0.05


def position() -> Any:
    """A field that indexes the input."""
    return dataclasses.field(metadata={"position": True})


def static(default: Any) -> Any:
    """A field that is not a leaf."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, kw_only_default=True)
def result_class(cls: type[T]) -> type[T]:
    cls = dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)
    return jax.tree_util.register_dataclass(cls)


@result_class
class Result:
    status: Values
    _labels: Labels = static(Labels())

    # The attributes that become columns of a table, or variables of a Dataset.
    _columns: ClassVar[tuple[str, ...]] = ()
    # On a grid, the dimension or dimensions of each that has several values a series.
    _inner_dims: ClassVar[dict[str, Any]] = {}
    # What each flag means for this kind of result, and what to do about it.
    _explanations: ClassVar[dict[Status, str]] = EXPLANATIONS

    @property
    def valid(self) -> Values:
        """Whether the series could be analysed."""
        return (self.status & VOIDING) == 0

    def to_frame(self) -> Frame:
        """A pandas DataFrame with one row for each series."""
        pandas = require("pandas", "labelled")
        shape = np.shape(self.status)
        columns = {}
        for name, values in self._table().items():
            rows = np.reshape(values, (math.prod(shape), *np.shape(values)[len(shape) :]))
            columns[name] = rows if rows.ndim == 1 else self._cells(rows)
        return pandas.DataFrame(columns, index=self._series_index()).infer_objects()

    def _series_index(self) -> Index:
        shape, names = np.shape(self.status), self._labels.series
        if len(shape) > 1:
            return require("pandas", "labelled").MultiIndex.from_product(list(map(range, shape)))
        if names is None:
            return range(math.prod(shape))
        return list(names) if isinstance(names, tuple) else names

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        names = (*self._columns, *more, "valid", "status")
        columns = {name: getattr(self, name) for name in names}
        return {name: np.asarray(values) for name, values in columns.items() if values is not None}

    def _grid_table(self) -> dict[str, np.ndarray]:
        """The variables of a Dataset."""
        return self._table()

    def _cells(self, rows: np.ndarray) -> list[object]:
        return [row.item() if row.size == 1 else row for row in rows]

    def _settle(self, missing: jax.Array, times: jax.Array | None) -> Self:
        """Set the numbers of an invalid result to NaN, and map positions to the input's `times`."""
        found = self.status | flags(missing=missing)
        valid = found.voiding == 0
        changes: dict[str, Values] = {"status": first_cause(found.bits)}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.name == "status" or field.metadata.get("static") or value is None:
                continue
            if field.metadata.get("position"):
                mapped = value if times is None else take(times, value)
                changes[field.name] = jnp.where(valid & (value >= 0), mapped, -1)
            else:
                blank = jnp.nan if jnp.issubdtype(value.dtype, jnp.floating) else False
                changes[field.name] = jnp.where(valid, value, blank)
        return dataclasses.replace(self, **changes)

    def _squeezed(self) -> Self:
        """A batch of one series, such as a table's only column, as that series' own result."""
        if np.size(self.status) != 1:
            return self
        return jax.tree.map(lambda values: np.asarray(values)[(0,) * self.status.ndim], self)

    def _title(self) -> str:
        raise NotImplementedError

    def _details(self) -> list[tuple[str, str]]:
        """The printed lines for one valid series."""
        raise NotImplementedError

    def _summary(self) -> list[tuple[str, str]]:
        """The printed lines for a batch."""
        return []

    def _at(self, location: Values) -> str:
        """A position, with its label."""
        if self._labels.time is None:
            return str(location)
        label = self._labels.at(location)
        return f"{location} ({as_text(label)})"

    def __getstate__(self) -> dict[str, object]:
        # Plain values, so that a pickle names no private class.
        return vars(self) | {"_labels": vars(self._labels)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _labels=Labels(**state["_labels"]))

    def __repr__(self) -> str:
        dtype = getattr(self.status, "dtype", None)
        concrete = isinstance(self.status, np.ndarray | np.generic | jax.Array)
        if is_traced(self) or not concrete or dtype is None or dtype.kind != "i":
            return f"{type(self).__name__}(status={self.status!r}, ...)"
        host = jax.device_get(self)._squeezed()
        if host.status.ndim == 0:
            title = self._title() + (f": {self._labels.name}" if self._labels.name else "")
            lines = host._details() if host.valid else []
            lines += [(str(flag.name), self._explanations[flag]) for flag in Status(host.status)]
        else:
            title = f"{self._title()}, {host.status.size:,} series"
            title += f" in shape {host.status.shape}" if host.status.ndim > 1 else ""
            lines = [("valid", f"{host.valid.sum():,}"), *host._summary()]
            lines += [(str(flag.name), f"{n:,}") for flag, n in count_flags(host.status).items()]
        width = max(len(name) for name, _ in lines)
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines)])


@result_class
class TestResult(Result):
    statistic: Values
    pvalue: Values
    log_pvalue: Values
    degrees_of_freedom: Values

    _columns: ClassVar[tuple[str, ...]] = ("statistic", "pvalue", "log_pvalue")

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        return super()._table(*more, "degrees_of_freedom")

    def _estimate_is_zero(self) -> Values:
        return False

    def _flag_ties(self) -> Self:
        """Set or clear `TIED_ESTIMATE`, according to the current p-value."""
        flag = Status.TIED_ESTIMATE.value
        holds = (self.pvalue <= USUAL_LEVEL) & self._estimate_is_zero()
        status = (self.status & ~flag) | (holds * flag).astype(self.status.dtype)
        return dataclasses.replace(self, status=status)

    def _settle(self, missing: jax.Array, times: jax.Array | None) -> Self:
        return super()._settle(missing, times)._flag_ties()

    def _pvalue_text(self) -> str:
        return f"{self.pvalue:.3g}" if self.pvalue > 0 else f"exp({self.log_pvalue:.4g})"

    def _details(self) -> list[tuple[str, str]]:
        return [("p-value", self._pvalue_text()), ("statistic", f"{self.statistic:.4g}")]

    def _summary(self) -> list[tuple[str, str]]:
        rejected = (self.pvalue <= USUAL_LEVEL).sum()
        return [("p <= 0.05", f"{rejected:,} ({rejected / max(self.valid.sum(), 1):.1%})")]


@result_class
class ChangeTestResult(TestResult):
    """That of a test for one change or a trend, for which slow noise can be mistaken."""

    # None stands for `pvalue`, until the result is settled.
    long_memory_pvalue: Values = None

    _takes_noise: ClassVar[bool] = False

    def _table(self, *more: str) -> dict[str, np.ndarray]:
        return super()._table(*more, "long_memory_pvalue")

    def _settle(self, missing: jax.Array, times: jax.Array | None) -> Self:
        found = super()._settle(missing, times)
        if self.long_memory_pvalue is None:
            return dataclasses.replace(found, long_memory_pvalue=found.pvalue)
        return found

    def _pvalue_text(self) -> str:
        text = super()._pvalue_text()
        if self.pvalue <= USUAL_LEVEL < self.long_memory_pvalue:
            text += f", or {self.long_memory_pvalue:.2g} if the noise may have long memory"
            text += "; `fit_noise` can settle that from similar series" * self._takes_noise
        return text


def count_flags(status: np.ndarray) -> dict[Status, int]:
    counts = {flag: int(np.count_nonzero(status & flag.value)) for flag in Status}
    return {flag: count for flag, count in counts.items() if count}


class Interval(NamedTuple):
    low: Values
    high: Values
