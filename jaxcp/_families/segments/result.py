"""The results of `segment` and `multivariate_segment`."""

from typing import ClassVar

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Frame, Index, Values
from jaxcp._results.changes import SeveralChanges
from jaxcp._results.result import GIVEN_DIM, result_class, static


def _with_interval(shifts: Values, margins: Values) -> dict[str, Values]:
    return {"shift": shifts, "shift_low": shifts - margins, "shift_high": shifts + margins}


@result_class
class Segmentation(SeveralChanges):
    """The result of `segment`.

    Attributes
    ----------
    count
        The number of changes; 0 if not `valid`.
    locations, shifts, pvalues
        The changes in time order, along a last axis of length `max_changes`. Past `count`,
        locations are -1 and the others are missing. Each shift is the jump in the level or line.
        Each p-value is that of one change between its neighbours, as if those were known: it
        ranks the changes, and only `alpha` bounds an error rate.
    lows, highs
        The ends of a 95% interval for each of `locations`, both included.
    trend
        Whether lines were fitted.
    levels, slopes, spreads
        Each part's value at its start, its rise in a step, which is 0 for a level, and the standard
        deviation of its noise, all without seasons or spikes. The last axis has `max_changes` + 1
        places, and is NaN past the last part. With ``kind="spread"``, a `PERSISTENT` series has
        the spreads of its innovations.
    status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> found = jaxcp.segment(jaxcp.datasets.nile())
    >>> found.changes()[["label", "low_label", "high_label", "percent"]].round().to_numpy()
    array([[1899., 1897., 1901.,  -23.]])
    """

    shifts: Values
    _margins: Values
    levels: Values
    spreads: Values
    periods: Values
    trend: Values
    slopes: Values
    _percents: Values
    _kind: str = static("level")

    _columns: ClassVar[tuple[str, ...]] = (
        "count",
        "locations",
        "labels",
        "shifts",
        "pvalues",
        "trend",
    )
    _inner_dims: ClassVar[dict[str, str | tuple[str, ...]]] = dict.fromkeys(
        ("levels", "slopes", "spreads"), "part"
    )

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("levels", "slopes", "spreads", "lows", "highs")

    def _of_parts(self) -> dict[str, Values]:
        return {"level": self.levels, "slope": self.slopes, "spread": self.spreads}

    def _of_changes(self) -> dict[str, Values]:
        ratios = self.spreads[..., 1:] / self.spreads[..., :-1]
        return _with_interval(self.shifts, self._margins) | {
            "percent": self._percents,
            "ratio": ratios,
        }

    def _title(self) -> str:
        return "Segmentation" if self._kind == "level" else f"Segmentation by {self._kind}"

    def _details(self) -> list[tuple[str, str]]:
        lines = [("changes", str(self.count))]
        if self._kind == "level":
            lines.append(("parts", "lines" if self.trend else "levels"))
        for j in range(self.count):
            sizes = [] if self._kind == "spread" else [f"shift {self.shifts[j]:+.4g}"]
            if self.trend:
                sizes.append(f"slope {self.slopes[j]:+.3g} to {self.slopes[j + 1]:+.3g}")
            if self._kind != "level":
                sizes.append(f"spread {self.spreads[j]:.3g} to {self.spreads[j + 1]:.3g}")
            sizes.append(f"p-value {self.pvalues[j]:.2g}")
            lines.append((f"at {self._at(self.locations[j])}", ", ".join(sizes)))
        if self.trend and not self.count:
            lines.append(("slope", f"{self.slopes[0]:+.3g}"))
        return lines


@result_class
class MultivariateSegmentation(SeveralChanges):
    """The result of `multivariate_segment`.

    Attributes
    ----------
    count, locations, lows, highs, pvalues, status
        As in `Segmentation`.
    shifts, levels, spreads
        As there, with a further last axis of coordinates.
    moved
        For each change and coordinate, whether its shift is significant at `alpha`, adjusted for
        the number of coordinates. A small shift in all of them may be so in none.

    Examples
    --------
    >>> import jaxcp
    >>> import numpy as np
    >>> sensors = np.random.default_rng(0).normal(size=(200, 5))
    >>> sensors[120:, 3] += 2
    >>> jaxcp.multivariate_segment(sensors).changes().moved.tolist()
    [[3]]
    """

    shifts: Values
    _margins: Values
    levels: Values
    spreads: Values
    moved: Values

    _columns: ClassVar[tuple[str, ...]] = ("count", "locations", "labels", "shifts", "pvalues")
    _inner_dims: ClassVar[dict[str, str | tuple[str, ...]]] = dict.fromkeys(
        ("shifts", "moved"), ("change", GIVEN_DIM)
    ) | dict.fromkeys(("levels", "spreads"), ("part", GIVEN_DIM))

    @property
    def coordinates(self) -> "Index | range":
        """Their names, or their positions."""
        names = self._labels.coordinates
        return range(self.shifts.shape[-1]) if names is None else names

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("levels", "spreads", "moved", "lows", "highs")

    def _names(self, moved: np.ndarray) -> list[object]:
        return [name for name, has_moved in zip(self.coordinates, moved, strict=True) if has_moved]

    def _of_parts(self) -> dict[str, Values]:
        return {"level": self.levels, "spread": self.spreads}

    def _of_changes(self) -> dict[str, Values]:
        return _with_interval(self.shifts, self._margins) | {"moved": self.moved}

    def changes(self) -> Frame:
        """A pandas DataFrame with a row for each change of each series, as `Segmentation` has.

        `moved` lists the coordinates that moved, and `shift` has an array with one for each of all.
        """
        table = super().changes()
        return table.assign(moved=table["moved"].astype(object).map(self._names))

    def _title(self) -> str:
        return "Segmentation of several coordinates"

    def _details(self) -> list[tuple[str, str]]:
        lines = [("changes", str(self.count))]
        for j in range(self.count):
            names = [as_text(name) for name in self._names(self.moved[j])]
            moved = ", ".join(names) if 0 < len(names) <= 5 else f"{len(names)} coordinates"
            lines.append(
                (f"at {self._at(self.locations[j])}", f"{moved}; p-value {self.pvalues[j]:.2g}")
            )
        return lines
