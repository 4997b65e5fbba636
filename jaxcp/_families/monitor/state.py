"""What a monitor keeps of each series. `files` names the array that holds each field."""

from typing import Any, NamedTuple

from jaxcp._base.types import Values

# The reference values k of Page's CUSUMs, in long-run standard deviations. Each is best at
# detecting a shift of 2k.
REFERENCE_VALUES = (0.1, 0.25, 0.5, 1.0)
# A shift that is too large for the clipped scores is measured on this many of the last values.
RECENT = 9


class Calibration(NamedTuple):
    """Fixed by the history."""

    centre: Values  # The median.
    # A score is (x - centre) / clip_scale, clipped to ±1. After a constant history it is a sign,
    # and the scale is 0.
    clip_scale: Values
    variance: Values  # The scores' variance.
    long_run_variance: Values
    skew: Values  # The third cumulant of a long sum of scores, over the second.
    threshold: Values
    history: Values  # The history's length, with missed readings.
    horizon: Values
    seasons: Values  # Each season's median, along a last axis.
    spreads: Values  # Each season's factor on `clip_scale` and `control_limit`, along a last axis.
    start: Values  # Where the history's last part begins.
    margin: Values  # `min_shift`, in the unit of the data.
    resolution: Values  # Smaller departures from a constant history are rounding error.
    control_limit: Values  # The run rule's control limit, measured from the margin.
    decay: Values  # A value past that limit counts if it is at least this share of the one before.
    run_length: Values  # The count at which the run rule raises the alarm.


class Progress(NamedTuple):
    """A run is the stretch since a CUSUM was last zero.

    The runs have a last axis with the rises for each of the `REFERENCE_VALUES`, and then the falls.
    """

    seen: Values  # The number of readings, with those that were missed.
    baseline_count: Values  # The number of scores in the baseline.
    baseline_total: Values  # Their sum.
    run_counts: Values
    run_totals: Values
    run_starts: Values
    recent: Values  # The last values less their centre and season, along a last axis.
    previous: Values  # The last of them that was not missed.
    excursion_count: Values  # The run rule's count.
    excursion_start: Values


class Findings(NamedTuple):
    status: Values
    statistic: Values
    alarm_at: Values
    location: Values
    shift: Values


class State(NamedTuple):
    calibration: Calibration
    progress: Progress
    findings: Findings


class Rules(NamedTuple):
    """The same for all series."""

    alpha: float
    horizon: int | None
    alternative: str
    period: int | str | None
    nan_policy: str
    min_shift: float = 0.0
    is_relative: bool = False  # Whether `min_shift` is a share of the level.

    @property
    def options(self) -> dict[str, Any]:
        """As `monitor` takes them."""
        options = self._asdict()
        if options.pop("is_relative"):
            options["min_shift"] = f"{100 * self.min_shift}%"
        return options
