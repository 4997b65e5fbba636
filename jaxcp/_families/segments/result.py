"""The result of `segment`."""

from typing import Any, ClassVar

import numpy as np

from jaxcp._results.result import Result, Values, position, result_class


@result_class
class Segmentation(Result):
    """The result of `segment`.

    Attributes
    ----------
    count
        The number of changes; 0 if not `valid`.
    locations, labels, shifts, pvalues
        The changes in time order, along a last axis of length `max_changes`. Past `count`,
        locations are -1 and the others are missing. Each shift is the Hodges-Lehmann estimate
        from the two adjacent parts. Each p-value is that of one change between its neighbours,
        as if those were known: it ranks the changes, and only `alpha` bounds an error rate.
    valid, status
        See `Status`.
    """

    count: Values
    locations: Values = position()
    shifts: Values
    pvalues: Values

    _columns: ClassVar[tuple[str, ...]] = ("count", "locations", "labels", "shifts", "pvalues")

    @property
    def labels(self) -> Any:
        return self._labels.at(self.locations)

    def _cells(self, rows: np.ndarray) -> list[Any]:
        rows = rows.astype("datetime64[us]") if rows.dtype.kind == "M" else rows
        return [row[:n].tolist() for row, n in zip(rows, np.ravel(self.count), strict=True)]

    def _title(self) -> str:
        return "Segmentation by level shifts"

    def _details(self) -> list[tuple[str, str]]:
        changes = list(zip(self.locations, self.shifts, self.pvalues, strict=True))[: self.count]
        lines = [(f"at {self._at(k)}", f"shift {s:+.4g}, p-value {p:.2g}") for k, s, p in changes]
        return [("changes", str(self.count)), *lines]

    def _summary(self) -> list[tuple[str, str]]:
        counts = enumerate(np.bincount(self.count[self.valid]))
        return [(f"count = {count}", f"{series:,}") for count, series in counts if series]
