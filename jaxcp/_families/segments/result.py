"""The result of `segment`."""

from typing import Any, ClassVar

import jax
import numpy as np

from jaxcp._base.extras import require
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
        locations are -1 and the others are missing. Each shift is the jump: between levels, the
        Hodges-Lehmann estimate. Each p-value is that of one jump or bend between its neighbours,
        as if those were known: it ranks the changes, and only `alpha` bounds an error rate.
    trend
        Whether lines were fitted.
    levels, slopes
        Each part's value at its start, without seasons, and its rise in a step, which is 0 for a
        level. The last axis has `max_changes` + 1 places, and is NaN past the last part.
    valid, status
        See `Status`.
    """

    count: Values
    locations: Values = position()
    shifts: Values
    pvalues: Values
    trend: Values
    levels: Values
    slopes: Values
    _span: Values = position()  # The first and last observations.

    _columns: ClassVar[tuple[str, ...]] = (
        "count",
        "locations",
        "labels",
        "shifts",
        "pvalues",
        "trend",
    )
    _inner_dims: ClassVar[dict[str, str]] = {"levels": "part", "slopes": "part"}

    @property
    def labels(self) -> Any:
        return self._labels.at(self.locations)

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("levels", "slopes")

    def _cells(self, rows: np.ndarray) -> list[Any]:
        rows = rows.astype("datetime64[us]") if rows.dtype.kind == "M" else rows
        return [row[:n].tolist() for row, n in zip(rows, np.ravel(self.count), strict=True)]

    def parts(self) -> Any:
        """A pandas DataFrame with a row for each part of each valid series.

        `start` and `end` are the labels, or else the positions, of its first and last values.
        """
        pandas, host = require("pandas", "labelled"), jax.device_get(self)
        first, last, count = host._span[..., :1], host._span[..., 1:], host.count[..., None]
        exists = (np.arange(host.levels.shape[-1]) <= count) & host.valid[..., None]
        starts = np.concatenate([first, host.locations], axis=-1)
        ends = np.concatenate([np.where(host.locations < 0, last, host.locations - 1), last], -1)
        # Blanks would turn whole numbers into floats.
        start, end = (self._labels.at(np.where(exists, each, first)) for each in (starts, ends))
        columns = {"start": start, "end": end, "level": host.levels, "slope": host.slopes}
        rows, part = np.nonzero(exists.reshape(-1, exists.shape[-1]))
        index = pandas.Index(part, name="part")
        if exists.ndim > 1:
            series = pandas.DataFrame(index=self._series_index()).index[rows].to_frame()
            keys = [column for _, column in series.items()]
            index = pandas.MultiIndex.from_arrays(
                [*keys, part], names=[*series.index.names, "part"]
            )
        table = pandas.DataFrame({name: values[exists] for name, values in columns.items()}, index)
        return table.infer_objects()

    def _title(self) -> str:
        return "Segmentation"

    def _details(self) -> list[tuple[str, str]]:
        lines = [("changes", str(self.count)), ("parts", "lines" if self.trend else "levels")]
        for j in range(self.count):
            bend = f", slope {self.slopes[j]:+.3g} to {self.slopes[j + 1]:+.3g}" * int(self.trend)
            size = f"shift {self.shifts[j]:+.4g}{bend}, p-value {self.pvalues[j]:.2g}"
            lines.append((f"at {self._at(self.locations[j])}", size))
        return lines + [("slope", f"{self.slopes[0]:+.3g}")] * int(self.trend and not self.count)

    def _summary(self) -> list[tuple[str, str]]:
        counts = enumerate(np.bincount(self.count[self.valid]))
        return [(f"count = {count}", f"{series:,}") for count, series in counts if series]
