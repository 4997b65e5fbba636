"""A study's values, and the tables made from them."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxcp._base.checks import check_choice, check_level, check_result_size
from jaxcp._base.extras import require
from jaxcp._base.types import Frame
from jaxcp._base.warnings import warn
from jaxcp._families.studies.design import Label
from jaxcp._families.studies.measures import Kind, Rate, critical_value, kind_of, moments

Levels = float | Sequence[float]
Null = Mapping[str, Label] | None


def _is_level(label: Label, wanted: object) -> bool:
    """Floats may differ by rounding, as those of `linspace` do from the typed ones."""
    if isinstance(label, str) or not isinstance(wanted, numbers.Real):
        return label == wanted
    return math.isclose(label, wanted, rel_tol=1e-7 * isinstance(label, float))


def _levels(alpha: Levels) -> list[float]:
    return [check_level("alpha", each) for each in np.ravel(alpha)]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `study`. In a table, a factor named like another column gains an underscore.

    Attributes
    ----------
    cells
        For each cell, a dict of its factors as the tables show them.
    outputs
        For each output, an array of shape (cells, replicates).
    done
        Which of those values were computed. The others mean nothing, and no table has them.

    Examples
    --------
    >>> import jax, jaxcp
    >>> def experiment(key, shift):
    ...     return jax.scipy.stats.norm.sf(shift + jax.random.normal(key))
    >>> found = jaxcp.study(experiment, jax.random.key(0), 4000, grid={"shift": [0, 2.5]})
    >>> found.rejections().rate.round(2).tolist()
    [0.05, 0.8]
    """

    cells: list[dict[str, Label]]
    outputs: dict[str, np.ndarray]
    done: np.ndarray
    # Those in the whole study, of which this is a selection.
    _inherited_kinds: dict[str, Kind] | None = None

    @classmethod
    def _empty(cls, cells: list[dict[str, Label]], count: int, dtypes: dict[str, np.dtype]) -> Self:
        check_result_size(8 * len(cells) * count * (2 + len(dtypes)), "lower replicates")
        done = np.zeros((len(cells), count), bool)
        return cls(cells, {name: done.astype(dtype) for name, dtype in dtypes.items()}, done)

    def _fill(self, cells: Any, replicates: np.ndarray, outputs: list[np.ndarray]) -> None:
        for name, values in zip(sorted(self.outputs), outputs, strict=True):
            self.outputs[name][cells, replicates], self.done[cells, replicates] = values, True

    def _places(self) -> dict[frozenset[tuple[str, Label]], int]:
        return {frozenset(cell.items()): i for i, cell in enumerate(self.cells)}

    def _take(self, other: Self) -> None:
        places, names = other._places(), sorted(self.outputs)
        for i, j in ((i, places[cell]) for cell, i in self._places().items() if cell in places):
            rows = np.flatnonzero(other.done[j, : self.done.shape[1]])
            self._fill(i, rows, [other.outputs[name][j, rows] for name in names])

    def __repr__(self) -> str:
        if not self.cells:
            return "Study of no cells"
        counts = " to ".join(f"{n:,}" for n in np.unique(np.sort(self.done.sum(1))[[0, -1]]))
        factors = (f"{n} ({len({cell[n] for cell in self.cells})})" for n in self.cells[0])
        nans = {name: np.isnan(values[self.done]).sum() for name, values in self.outputs.items()}
        return (
            f"Study of {len(self.cells):,} cells with {counts} replicates each\n"
            f"  factors  {', '.join(factors)}\n"
            f"  outputs  {', '.join(f'{n} ({k:,} NaN)' if k else n for n, k in nans.items())}"
        )

    def _table(self, cells: Any, data: object, columns: list[str]) -> Frame:
        pandas = require("pandas", "labelled")
        factors = pandas.DataFrame(self.cells).take(cells).reset_index(drop=True)
        factors = factors.rename(columns={name: f"{name}_" for name in columns})
        return factors.join(pandas.DataFrame(data, columns=columns))

    def _samples(self, names: Collection[str]) -> Iterable[tuple[int, str, np.ndarray]]:
        cells = np.flatnonzero(self.done.any(1)).tolist()
        return ((i, name, self.outputs[name][i, self.done[i]]) for i in cells for name in names)

    def _warn_of_void_cells(self) -> None:
        for name, values in self.outputs.items():
            is_void = (np.isnan(values) | ~self.done).all(axis=1) & self.done.any(axis=1)
            if is_void.any():
                return warn(
                    f"The output {name!r} is NaN throughout {is_void.sum()} of the "
                    f"{len(self.cells)} cells, such as {self.cells[is_void.argmax()]}; check that "
                    "their factors are in range, and what a test's status says there."
                )

    def _having(self, levels: Mapping[str, Any]) -> list[int]:
        """The cells with one of the given levels of each of these factors."""
        found = list(range(len(self.cells)))
        for name, given in levels.items():
            check_choice("factor", name, self.cells[0] if self.cells else ())
            known = list(dict.fromkeys(cell[name] for cell in self.cells))
            chosen = []
            for wanted in given if np.ndim(given) else [given]:
                matches = [x for x in known if x == wanted] or [
                    x for x in known if _is_level(x, wanted)
                ]
                if not matches:
                    raise ValueError(f"{name}={wanted!r} is in no cell; its levels are {known}.")
                chosen += matches
            found = [i for i in found if self.cells[i][name] in chosen]
        if levels and not found:
            raise ValueError(f"No cell has {dict(levels)} together; see the study's cells.")
        return found

    def sel(self, **levels: Label | Sequence[Label]) -> Self:
        """The study of the cells that have these levels: one or a list for each named factor."""
        rows = self._having(levels)
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return type(self)([self.cells[i] for i in rows], outputs, self.done[rows], self._kinds())

    def to_frame(self) -> Frame:
        """Every value: a row for each cell and replicate, and a column for each output."""
        cells, replicates = np.nonzero(self.done)
        data = {"replicate": replicates} | {n: v[self.done] for n, v in self.outputs.items()}
        return self._table(cells, data, list(data))

    def to_xarray(self) -> Any:
        """Every value, in a Dataset with a dimension for each factor, and NaN for absent cells."""
        table, dataset = self.to_frame(), require("xarray", "labelled").Dataset
        return dataset.from_dataframe(table.set_index(list(table)[: len(self.cells[0]) + 1]))

    def summary(self) -> Frame:
        """Each output's mean, std and root mean square in each cell, with Monte Carlo errors.

        For an estimate's error these are its bias, empirical standard error and RMSE; the mean of
        an interval's hits is its coverage. NaN is left out, and counted in `undefined`.
        """
        samples = list(self._samples(self.outputs))
        rows = [(name, *moments(values)) for _, name, values in samples]
        columns = "output mean standard_error std rms undefined std_error rms_error"
        return self._table([i for i, *_ in samples], rows, columns.split())

    def _kinds(self) -> dict[str, Kind]:
        return self._inherited_kinds or {n: kind_of(v[self.done]) for n, v in self.outputs.items()}

    def _named(self, statistics: str | Sequence[str]) -> list[str]:
        names = [statistics] if isinstance(statistics, str) else list(statistics)
        for name in names:
            check_choice("output", name, self.outputs)
        return names

    def _row(self, name: str, cell: int) -> np.ndarray:
        return np.where(self.done[cell], self.outputs[name][cell].astype(float), np.nan)

    def _rater(self, null: Null, statistics: list[str]) -> Callable[[int, str, float], Rate]:
        """A function of a cell, an output and a level."""
        if statistics and not null:
            raise ValueError(
                f"{statistics[0]!r} needs critical values; pass null, the levels without an effect."
            )
        places, kinds = self._places(), self._kinds()

        def rate(cell: int, name: str, alpha: float) -> Rate:
            own, wanted = self._row(name, cell), self.cells[cell] | dict(null or {})
            if (twin := places.get(frozenset(wanted.items()))) is None:
                raise ValueError(f"null={null} needs the cell {wanted}; add it to grid.")
            if name in statistics:
                return Rate.adjusted(-own, -self._row(name, twin), alpha)
            if kinds[name] == "decision":
                return Rate.of_decisions(own)
            if null:
                return Rate.adjusted(own, self._row(name, twin), alpha)
            return Rate.of_pvalues(own, alpha)

        return rate

    def rejections(
        self, alpha: Levels = 0.05, *, null: Null = None, statistics: Sequence[str] = ()
    ) -> Frame:
        """The rejection rate in each cell, of each output that is a p-value or a decision.

        A p-value is a float within [0, 1]. A decision is boolean, or takes both 0 and 1 and nothing
        else in the whole study; its rate is its mean, whatever `alpha` and `null` are.

        Parameters
        ----------
        alpha : float or list of floats
            The significance levels.
        null : dict, optional
            Such as ``{"height": 0}``, to adjust for size: each cell takes its critical value from
            the one that has these values instead, and its error counts that of the critical value.
        statistics : list of str
            Outputs whose large values reject. They need `null`.

        Returns
        -------
        DataFrame
            With `rate`, its `standard_error`, and the count of NaN left out, as `undefined`.
        """
        levels, raw, kinds = _levels(alpha), self._named(statistics), self._kinds()
        names = [n for n, kind in kinds.items() if kind in ("decision", "pvalue") or n in raw]
        if near := [n for n, kind in kinds.items() if kind == "near" and n not in raw]:
            warn(
                f"{near} are left out, since they exceed 1. Cap a p-value at 1, and name a "
                "statistic in statistics."
            )
        if not names and self.done.any():
            raise ValueError(
                f"None of {list(self.outputs)} holds p-values; use summary(), or pass statistics."
            )
        rate, cells, rows = self._rater(null, raw), [], []
        for i, name, values in self._samples(names):
            for level in levels:
                found = rate(i, name, level)
                cells.append(i)
                rows.append(
                    (name, level, found.value, found.standard_error, np.isnan(values).sum())
                )
        return self._table(cells, rows, ["output", "alpha", "rate", "standard_error", "undefined"])

    def critical_values(
        self, alpha: Levels = 0.05, *, null: Null = None, statistics: Sequence[str] = ()
    ) -> Frame:
        """The values that `rejections` takes from the null cells, with their Monte Carlo errors.

        Parameters
        ----------
        alpha : float or list of floats
            The significance levels.
        null : dict, optional
            The levels of the cells without an effect; by default all cells are taken.
        statistics : list of str
            Outputs whose large values reject. By default the p-values, whose small ones do.

        Returns
        -------
        DataFrame
            With `value` and `standard_error`, for each null cell, output and level.
        """
        names, sign = self._named(statistics), -1 if statistics else 1
        if not (names := names or [n for n, kind in self._kinds().items() if kind == "pvalue"]):
            raise ValueError(f"None of {list(self.outputs)} holds p-values; pass statistics.")
        cells, rows = [], []
        for i, name, level in itertools.product(self._having(null or {}), names, _levels(alpha)):
            value, error = critical_value(sign * self._row(name, i), level)
            cells.append(i)
            rows.append((name, level, sign * value, error))
        return self._table(cells, rows, ["output", "alpha", "value", "standard_error"])

    def compare(
        self,
        first: str,
        second: str,
        alpha: Levels = 0.05,
        null: Null = None,
        *,
        statistics: Sequence[str] = (),
    ) -> Frame:
        """One output's rejection rate less another's. Its error allows for their shared data.

        Parameters
        ----------
        first, second : str
            The outputs.
        alpha, null, statistics
            As for `rejections`. An output that can be no p-value or decision is a statistic.

        Returns
        -------
        DataFrame
            With `difference` and `standard_error`, for each cell and level.
        """
        names, kinds = self._named([first, second]), self._kinds()
        raw = self._named(statistics) + [name for name in names if kinds[name] == "other"]
        if near := [name for name in names if kinds[name] == "near" and name not in raw]:
            raise ValueError(
                f"{near[0]!r} exceeds 1; cap it if it is a p-value, or else name it in statistics."
            )
        rate, cells, rows = self._rater(null, raw), [], []
        for i, level in itertools.product(np.flatnonzero(self.done.any(1)), _levels(alpha)):
            a, b = (rate(int(i), name, level) for name in names)
            found = Rate(a.value - b.value, a.errors - b.errors)
            cells.append(i)
            rows.append((level, found.value, found.standard_error))
        return self._table(cells, rows, ["alpha", "difference", "standard_error"])
