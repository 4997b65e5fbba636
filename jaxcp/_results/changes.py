"""What the results with several changes share: their dates, and tables of parts and changes."""

import jax
import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.types import Frame, Values
from jaxcp._results.result import Result, position, result_class


@result_class
class SeveralChanges(Result):
    """A subclass names the columns of its tables, in `_of_parts` and `_of_changes`."""

    count: Values
    locations: Values = position()
    lows: Values = position()
    highs: Values = position()
    pvalues: Values
    _span: Values = position()  # The first and last observations.

    @property
    def labels(self) -> Values:
        """The index label of each of `locations`, or the position itself."""
        return self._labels.at(self.locations)

    def _cells(self, rows: np.ndarray) -> list[object]:
        rows = rows.astype("datetime64[us]") if rows.dtype.kind == "M" else rows
        return [row[:n].tolist() for row, n in zip(rows, np.ravel(self.count), strict=True)]

    def _long_table(self, name: str, exists: np.ndarray, columns: dict[str, Values]) -> Frame:
        """A row wherever one `exists`. A column with a further axis has an array in each cell."""
        pandas = require("pandas", "labelled")
        rows, number = np.nonzero(exists.reshape(-1, exists.shape[-1]))
        index = pandas.Index(number, name=name)
        if exists.ndim > 1:
            series = pandas.DataFrame(index=self._series_index()).index[rows].to_frame()
            keys = [column for _, column in series.items()]
            index = pandas.MultiIndex.from_arrays(
                [*keys, number], names=[*series.index.names, name]
            )
        cells = {key: np.asarray(values)[exists] for key, values in columns.items()}
        cells = {key: list(values) if values.ndim > 1 else values for key, values in cells.items()}
        return pandas.DataFrame(cells, index).infer_objects()

    def _labels_where(self, exists: np.ndarray, positions: np.ndarray) -> Values:
        # Blanks would turn whole numbers into floats.
        return self._labels.at(np.where(exists, positions, self._span[..., :1]))

    def _of_parts(self) -> dict[str, Values]:
        raise NotImplementedError

    def _of_changes(self) -> dict[str, Values]:
        return {}

    def parts(self) -> Frame:
        """A pandas DataFrame with a row for each part of each valid series.

        `start` and `end` are the labels, or else the positions, of its first and last values.
        """
        host = jax.device_get(self)
        first, last = host._span[..., :1], host._span[..., 1:]
        starts = np.concatenate([first, host.locations], axis=-1)
        ends = np.concatenate([np.where(host.locations < 0, last, host.locations - 1), last], -1)
        exists = (np.arange(starts.shape[-1]) <= host.count[..., None]) & host.valid[..., None]
        span = {
            "start": host._labels_where(exists, starts),
            "end": host._labels_where(exists, ends),
        }
        return host._long_table("part", exists, span | host._of_parts())

    def changes(self) -> Frame:
        """A pandas DataFrame with a row for each change of each series.

        `low_label` and `high_label` are the ends of the 95% interval for `label`. `percent` is the
        shift against the level just before, and is missing where that is zero or changes sign.
        `ratio` is the spread after over the spread before.
        """
        host = jax.device_get(self)
        exists = host.locations >= 0
        places = {"label": host.locations, "low_label": host.lows, "high_label": host.highs}
        labels = {name: host._labels_where(exists, each) for name, each in places.items()}
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = host._of_changes()
        columns = {"location": host.locations} | labels | sizes | {"pvalue": host.pvalues}
        return host._long_table("change", exists, columns)

    def _summary(self) -> list[tuple[str, str]]:
        counts = enumerate(np.bincount(self.count[self.valid]))
        return [(f"count = {count}", f"{series:,}") for count, series in counts if series]
