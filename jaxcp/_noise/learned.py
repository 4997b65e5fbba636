"""Noise that a batch has taught, as users hold it."""

import dataclasses

import jax
import numpy as np

from jaxcp._base.extras import require
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Frame, Values
from jaxcp._inputs.input import Input
from jaxcp._noise.spectra import Learned, factors, scales_of, table
from jaxcp._time.spacing import timeline_of

# Steps within this factor count as one, as days and working days do.
_SAME_STEP = 1.5
_DAYS_A_YEAR = 365.2425


def sampling_steps(series: Input) -> np.ndarray:
    """The median step, in days, of each of its calendars that has dates or years."""
    timelines = [t for t in map(timeline_of, series.labels.calendars) if t.steps_a_year > 0]
    steps = [np.diff([0, 1] if t.steps is None else np.unique(t.steps)) for t in timelines]
    usual = np.array([np.median(each) if len(each) else np.nan for each in steps])
    days = usual * _DAYS_A_YEAR / np.array([t.steps_a_year for t in timelines])
    return days[np.isfinite(days)]


def other_steps(steps: np.ndarray, step: float) -> np.ndarray:
    return steps[np.abs(np.log(steps / step)) > np.log(_SAME_STEP)]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Noise:
    """The result of `fit_noise`: a prior over spectra, to pass as the `variance` of a test.

    It is a pytree, so it can be an argument under `jit`. It is not a format for keeping.

    Attributes
    ----------
    count
        How many series it was learned from. Of a huge batch, that is a sample.
    skipped
        How many were constant, too short or, under ``nan_policy="propagate"``, had gaps.
    length
        That of the longest series.
    step
        The sampling step in days, or None if the series had no dates.

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> noise = jaxcp.fit_noise(np.random.default_rng(0).normal(size=(200, 50)))
    >>> int(noise.count), round(float(noise.to_frame().inflation[0]), 1)
    (200, 1.0)
    """

    _shares: Values
    count: Values
    skipped: Values
    length: int = dataclasses.field(metadata={"static": True})
    step: float | None = dataclasses.field(metadata={"static": True})

    def _prior_for(self, series: Input) -> Learned:
        if self.step and len(odd := other_steps(sampling_steps(series), self.step)):
            raise ValueError(
                f"variance was learned at a sampling step of {self.step:.3g} days, and "
                f"{series.name} has one of {odd[0]:.3g}; call fit_noise on series with that step."
            )
        return Learned(self._only_shares())

    def _only_shares(self) -> Values:
        if self._shares.ndim != 1:
            raise ValueError("This Noise is a batch from vmap; use it under vmap, or select one.")
        return self._shares

    def _spectra(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and each spectrum for unit variance at these cycles a step."""
        shares = np.asarray(self._only_shares(), float)
        rows = table(scales_of(len(shares)))

        def densities(frequencies: np.ndarray) -> np.ndarray:
            fast, gains = factors(rows, 4 * np.sin(np.pi * frequencies) ** 2)
            return fast[:, rows.fast] * gains[:, rows.gain]

        within = np.geomspace(0.25 / self.length, 0.5, 400)
        variances = 2 * np.trapezoid(densities(within), within, axis=0)
        variances += 2 * within[0] * densities(within[:1])[0]
        return shares / shares.sum(), densities(frequencies) / variances

    def to_frame(self) -> Frame:
        """A row for each spectrum, by falling `weight`; `docs/noise.md` explains its parameters."""
        weights, (inflations,) = self._spectra(np.array([0.5 / self.length]))
        rows = table(scales_of(len(weights)))
        columns = {
            "weight": weights,
            "phi": rows.phis[rows.fast],
            "kappa": rows.kappas[rows.fast],
            "slow_time": rows.times[rows.gain],
            "slow_gain": 1 + rows.excesses[rows.gain],
            "memory": rows.memories[rows.gain],
            "inflation": inflations,
        }
        frame = require("pandas", "labelled").DataFrame(columns)
        return frame.sort_values("weight", ascending=False, ignore_index=True)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self._shares) != 1:
            return f"Noise(count={self.count!r}, ...)"
        weights, (inflations,) = self._spectra(np.array([0.5 / self.length]))
        ends = np.quantile(inflations, [0.5, 0.1, 0.9], weights=weights, method="inverted_cdf")
        lines = [
            f"Noise learned from {int(self.count):,} series of up to {self.length:,} values",
            "  inflation  {:.2g} (80% of series: {:.2g} to {:.2g})".format(*ends),
            *[f"  step       {self.step or 0:.3g} days"] * bool(self.step),
            *[f"  skipped    {int(self.skipped):,}"] * bool(self.skipped),
        ]
        return "\n".join(lines)
