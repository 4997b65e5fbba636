"""The results of `segment` and `multivariate_segment`."""

from types import ModuleType
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Frame, Index, Values
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.seasons import Period
from jaxcp._inputs.times import TIMES, timed
from jaxcp._results.changes import SeveralChanges
from jaxcp._results.result import GIVEN_DIM, result_class, static
from jaxcp._results.slopes import steps_a_year
from jaxcp._time.spacing import GivenTimes

# The `period` that was asked for.
Periods = Literal["auto"] | tuple[Period, ...] | None


def _with_interval(name: str, values: Values, margins: Values) -> dict[str, Values]:
    return {name: values, f"{name}_low": values - margins, f"{name}_high": values + margins}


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
        the spreads of its innovations. With ``kind="season"``, the spreads include the seasons.
        With `weights`, they are those of a value of average weight. With `log`, slopes and spreads
        are those of the logs.
    periods
        The length in rows of each cycle that was taken out, along a last axis of 4, and then NaN.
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
    _shift_lows: Values
    _shift_highs: Values
    levels: Values
    spreads: Values
    periods: Values
    trend: Values
    slopes: Values
    _slope_margins: Values
    _percents: Values
    _kind: str = static("level")
    _period: Periods = static(None)
    _is_log: bool = static(False)
    _is_joined: bool = static(False)

    _columns: ClassVar[tuple[str, ...]] = (
        "count",
        "locations",
        "labels",
        "shifts",
        "pvalues",
        "trend",
    )
    _inner_dims: ClassVar[dict[str, str | tuple[str, ...]]] = {
        "levels": "part",
        "slopes": "part",
        "spreads": "part",
        "periods": "cycle",
    }

    def fitted(self, x: Data, *, times: Data | None = None, axis: int | None = None) -> Values:
        """Each part's level or line, without seasons, in the container of `x`.

        `x`, `times` and `axis` are those that `segment` was given.
        """
        series, given = read("x", x, axis), self._labels.dates
        if times is None and isinstance(given, GivenTimes) and (times := given.values) is None:
            raise ValueError("The lines were fitted against times; pass those here too.")
        xp, parts = self._parts_of(series)
        elapsed = timed(series, times)[1].get(TIMES, np.arange(series.length))
        elapsed = xp.broadcast_to(xp.asarray(elapsed), parts.shape)
        starts = xp.concat([self._span[..., :1], self.locations], axis=-1).clip(0)
        origins = xp.take_along_axis(elapsed, starts, -1)
        level, slope, origin = (
            xp.take_along_axis(each, parts, -1) for each in (self.levels, self.slopes, origins)
        )
        rise = slope * (elapsed - origin)
        return series.restore(level * xp.exp(rise) if self._is_log else level + rise)

    def corrected(self, x: Data, *, axis: int | None = None) -> Values:
        """`x` less its jumps, so that it agrees with its last part. An invalid series is NaN.

        With `log`, the jumps are ratios.
        """
        series = read("x", x, axis)
        xp, parts = self._parts_of(series)
        sizes = xp.log1p(self._percents / 100) if self._is_log else self.shifts
        jumps = xp.concat([xp.nan_to_num(sizes), 0 * self.levels[..., :1]], axis=-1)
        later = xp.take_along_axis(xp.cumsum(jumps[..., ::-1], axis=-1)[..., ::-1], parts, -1)
        values = xp.asarray(series.values)
        return series.restore(values * xp.exp(later) if self._is_log else values + later)

    def _parts_of(self, series: Input) -> tuple[ModuleType, Values]:
        """The library of the arrays, and the part that holds each value."""
        xp = jnp if isinstance(self.count, jax.Array) or is_traced(series.stored) else np
        is_short = xp is np and np.max(self._span, initial=0) >= series.length
        if series.batch_shape != np.shape(self.count) or is_short:
            raise ValueError("x is not what was segmented; pass that, with the same axis.")
        parts, time = xp.zeros((*series.batch_shape, series.length), int), np.arange(series.length)
        for j in range(np.max(self.count, initial=0) if xp is np else self.locations.shape[-1]):
            parts += (self.locations[..., j, None] >= 0) & (self.locations[..., j, None] <= time)
        return xp, parts

    def _grid_table(self) -> dict[str, np.ndarray]:
        return self._table("levels", "slopes", "spreads", "lows", "highs", "periods")

    def _of_parts(self) -> dict[str, Values]:
        slopes = _with_interval("slope", self.slopes, self._slope_margins)
        ends = {name: slopes[name] for name in ("slope_low", "slope_high")}
        columns = {"level": self.levels, "slope": self.slopes, "spread": self.spreads} | ends
        growths = {name.replace("slope", "growth"): self._growth(v) for name, v in slopes.items()}
        return columns | growths if self._is_log else columns

    def _steps_a_year(self) -> np.ndarray:
        steps = steps_a_year(self._labels)
        return steps[:, None] if len(steps) > 1 else steps

    def _growth(self, slopes: Values) -> Values:
        """In % a year, or else a step."""
        with np.errstate(over="ignore"):
            return 100 * np.expm1(slopes * np.nan_to_num(self._steps_a_year(), nan=1))

    def _of_changes(self) -> dict[str, Values]:
        return {
            "shift": self.shifts,
            "shift_low": self._shift_lows,
            "shift_high": self._shift_highs,
            "percent": self._percents,
            "ratio": self.spreads[..., 1:] / self.spreads[..., :-1],
        }

    def _slopes_text(self, parts: slice) -> str:
        if not self._is_log:
            return "slope " + " to ".join(f"{each:+.3g}" for each in self.slopes[parts])
        growths = " to ".join(f"{each:+.3g}%" for each in self._growth(self.slopes[parts]))
        return f"growth {growths} a {'year' if self._steps_a_year() > 0 else 'step'}"

    def _title(self) -> str:
        return "Segmentation" if self._kind == "level" else f"Segmentation by {self._kind}"

    def _details(self) -> list[tuple[str, str]]:
        lines = [("changes", str(self.count))]
        if self._kind == "level":
            lines.append(
                (
                    "parts",
                    "joined " * self._is_joined
                    + ("lines" if self.trend else "levels")
                    + " of the logs" * self._is_log,
                )
            )
        periods = ", ".join(f"{each:.4g}" for each in self.periods if each > 0)
        if periods or self._kind == "season":
            lines.append(("periods", periods or "none found"))
        has_jumps = self._kind in ("level", "distribution") and not self._is_joined
        for j in range(self.count):
            sizes = [f"shift {self.shifts[j]:+.4g}"] * has_jumps
            if self.trend:
                sizes.append(self._slopes_text(slice(j, j + 2)))
            if self._kind != "level":
                sizes.append(f"spread {self.spreads[j]:.3g} to {self.spreads[j + 1]:.3g}")
            sizes.append(f"p-value {self.pvalues[j]:.2g}")
            lines.append((f"at {self._at(self.locations[j])}", ", ".join(sizes)))
        if self.trend and not self.count:
            lines.append(self._slopes_text(slice(1)).partition(" ")[::2])
        return lines


@result_class
class MultivariateSegmentation(SeveralChanges):
    """The result of `multivariate_segment`.

    Attributes
    ----------
    count, locations, lows, highs, pvalues, status
        The number of changes, their positions, the ends of a 95% interval for each, their p-values
        and the flags. Past `count`, positions are -1.
    shifts, levels, spreads
        Each change's jumps, and each part's means and standard deviations, with a further last axis
        of coordinates.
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
        return _with_interval("shift", self.shifts, self._margins) | {"moved": self.moved}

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
