"""A study's values, and the tables made from them."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxcp._base.checks import check_level, check_result_size
from jaxcp._base.extras import require
from jaxcp._base.types import Frame
from jaxcp._families.studies.design import Label
from jaxcp._results.multiple_testing import rejection_rate


@np.errstate(all="ignore")
def _moments(values: np.ndarray) -> tuple[float, ...]:
    """`summary`'s columns, with Monte Carlo errors as in Morris, White and Crowther (2019)."""
    x = values[~np.isnan(values)].astype(float)
    mean, square, n = x.sum() / len(x), (x**2).sum() / len(x), len(x)
    std, spread = (np.sqrt((d**2).sum() / max(n - 1, 0)) for d in (x - mean, x**2 - square))
    errors = std / np.sqrt(2 * n - 2), spread and spread / np.sqrt(4 * n * square)
    return mean, std / np.sqrt(n), std, np.sqrt(square), len(values) - n, *errors


def _adjusted_power(pvalues: np.ndarray, null: np.ndarray, alpha: float) -> tuple[float, float]:
    """The power at the critical value that gives `null` the size alpha, and its standard error.

    Ties at that value reject in part, so the size is exact. By the delta method, a replicate
    adds to the error its rejection, less that of its twin under the null times d power / d size.
    """
    ordered, n = np.sort(null[~np.isnan(null)]), (~np.isnan(pvalues)).sum()
    if n == 0 or (m := len(ordered)) * alpha < 1:
        return np.nan, np.nan

    def rejects(p: np.ndarray, size: float) -> np.ndarray:
        critical = ordered[max(int(np.ceil(size * m)) - 1, 0)]
        share = (size * m - (ordered < critical).sum()) / (ordered == critical).sum()
        return np.where(np.isnan(p), np.nan, (p < critical) + share * (p == critical))

    # The slope is taken over the sizes that the critical value may truly have.
    sizes = np.clip(alpha + np.array([-2, 0, 2]) * np.sqrt(alpha * (1 - alpha) / m), 0, 1)
    low, power, high = (np.nanmean(rejects(pvalues, size)) for size in sizes)
    own, twin = np.nan_to_num([rejects(pvalues, alpha) - power, rejects(null, alpha) - alpha])
    return power, np.sqrt(((own / n - twin / m * (high - low) / np.ptp(sizes)) ** 2).sum())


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
        rows = [(name, *_moments(values)) for _, name, values in samples]
        columns = "output mean standard_error std rms undefined std_error rms_error"
        return self._table([i for i, *_ in samples], rows, columns.split())

    def rejections(
        self, alpha: float | Sequence[float] = 0.05, *, null: Mapping[str, Label] | None = None
    ) -> Frame:
        """The rejection rate in each cell, of each output that holds floats within [0, 1].

        Parameters
        ----------
        alpha : float or list of floats
            The significance levels.
        null : dict, optional
            Such as ``{"height": 0}``, to adjust for size: each cell takes its critical value from
            the one that has these values instead, and its error counts that of the critical value.

        Returns
        -------
        DataFrame
            With `rate`, its `standard_error`, and the count of NaN left out, as `undefined`.
        """
        levels = [check_level("alpha", each) for each in np.ravel(alpha)]
        floats = {name: v for name, v in self.outputs.items() if v.dtype.kind == "f"}
        names = [name for name, v in floats.items() if not ((v < 0) | (v > 1)).any()]
        if not names and self.done.any():
            raise ValueError(f"None of {list(self.outputs)} holds p-values; use summary().")
        places, cells, rows = self._places(), [], []
        for i, name, values in self._samples(names):
            wanted = self.cells[i] | dict(null or {})
            if (j := places.get(frozenset(wanted.items()))) is None:
                raise ValueError(f"null={null} needs the cell {wanted}; add it to grid.")
            for level in levels:
                rate, error, undefined = rejection_rate(values, level)
                if null:
                    own, twin = np.where(self.done[[i, j]], floats[name][[i, j]], np.nan)
                    rate, error = _adjusted_power(own, twin, level)
                cells.append(i)
                rows.append((name, level, rate, error, undefined))
        return self._table(cells, rows, ["output", "alpha", "rate", "standard_error", "undefined"])
