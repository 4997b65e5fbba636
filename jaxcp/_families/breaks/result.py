"""The result of `segment_regression`."""

from typing import ClassVar

import numpy as np

from jaxcp._base.types import Values
from jaxcp._results.changes import SeveralChanges
from jaxcp._results.result import result_class, static

# The summary lists so many changes, to stay within seven lines.
_PRINTED_CHANGES = 3


@result_class
class RegressionSegmentation(SeveralChanges):
    """The result of `segment_regression`.

    Attributes
    ----------
    count
        The number of changes; 0 if not `valid`.
    locations, pvalues
        The changes in time order, along a last axis of length `max_changes`. Past `count`,
        locations are -1 and p-values are missing. Each p-value is that of one change between its
        neighbours, as if those were known: only `alpha` bounds an error rate.
    lows, highs
        The ends of a 95% interval for each of `locations`, both included.
    coefficients, standard_errors
        A row for each part, and a column for each of `names`. They are NaN past the last part, and
        for a column that the earlier ones explain within a part. The errors take the dates as
        known.
    names
        "intercept", the columns of `x`, and those of `fixed`, which are the same in every row.
    autocorrelation
        That of the errors at lag one, by which the fit was whitened.
    status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.segment_regression(jaxcp.datasets.nile(), None).parts().intercept.round(-1).tolist()
    [1100.0, 850.0]
    """

    coefficients: Values
    standard_errors: Values
    autocorrelation: Values
    names: tuple[str, ...] = static(())

    _columns: ClassVar[tuple[str, ...]] = ("count", "locations", "labels", "pvalues")
    _inner_dims: ClassVar[dict[str, tuple[str, ...]]] = dict.fromkeys(
        ("coefficients", "standard_errors"), ("part", "coefficient")
    )

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("coefficients", "standard_errors", "lows", "highs")

    def _of_parts(self) -> dict[str, Values]:
        tables = {"": self.coefficients, "_se": self.standard_errors}
        return {n + end: t[..., j] for end, t in tables.items() for j, n in enumerate(self.names)}

    def _title(self) -> str:
        return "Segmentation of a regression"

    def _details(self) -> list[tuple[str, str]]:
        more = "; see changes()" * (int(self.count) > _PRINTED_CHANGES)
        lines = [("changes", f"{self.count}{more}")]
        for j in range(min(self.count, _PRINTED_CHANGES)):
            before, after = self.coefficients[j : j + 2]
            errors = np.hypot(*self.standard_errors[j : j + 2])
            with np.errstate(all="ignore"):
                k = np.nan_to_num(abs(after - before) / errors).argmax()
            text = (
                f"{self.names[k]} {before[k]:.3g} to {after[k]:.3g}, p-value {self.pvalues[j]:.2g}"
            )
            lines.append((f"at {self._at(self.locations[j])}", text))
        return lines
