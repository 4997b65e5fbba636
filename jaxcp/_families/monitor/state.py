"""What a monitor keeps of each series. `files` names the array that holds each field."""

from typing import Any, NamedTuple

# The reference values k of Page's CUSUMs, in long-run standard deviations. Each is best at
# detecting a shift of 2k.
DRIFTS = (0.1, 0.25, 0.5, 1.0)
# A shift that is too large for the clipped scores is measured on this many of the last values.
RECENT = 9


class Calibration(NamedTuple):
    """Fixed by the history."""

    centre: Any  # The median.
    # The clipping scale: a value's score is (x - centre) / reach, clipped to ±1. For a constant
    # history it is 0, and the score is a sign.
    reach: Any
    variance: Any  # The scores' variance.
    long_run_variance: Any
    skew: Any  # The third cumulant of a long sum of scores, over the second.
    threshold: Any
    history: Any  # The history's length, with missed readings.
    horizon: Any
    seasons: Any  # Each season's median, along a last axis.
    spreads: Any  # Each season's factor on `reach` and `bound`, along a last axis.
    start: Any  # Where the history's last part begins.
    margin: Any  # `min_shift`, in the unit of the data.
    resolution: Any  # Smaller departures from a constant history are rounding error.
    bound: Any  # The run rule's control limit, measured from the margin.
    decay: Any  # A value beyond that limit counts if it is at least this share of the one before.
    run_length: Any  # The count at which the run rule raises the alarm.


class Progress(NamedTuple):
    """A run is the stretch since a CUSUM was last zero.

    The runs have a last axis with the rises for each of the `DRIFTS`, and then the falls.
    """

    seen: Any  # The number of readings, with those that were missed.
    scored: Any  # The number of scores in the baseline.
    total: Any  # Their sum.
    run_counts: Any
    run_totals: Any
    run_starts: Any
    recent: Any  # The last values less their centre and season, along a last axis.
    previous: Any  # The last of them that was not missed.
    held: Any  # The run rule's count.
    excursion_start: Any


class Findings(NamedTuple):
    status: Any
    statistic: Any
    alarm_at: Any
    location: Any
    shift: Any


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
