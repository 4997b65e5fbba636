"""What a monitor keeps of each series. The saved file has an array for each of these fields."""

from typing import Any, NamedTuple

# Each run of values goes on while its mean is this many long-run deviations from the rest.
# A run is best at seeing a shift of twice that.
DRIFTS = (0.1, 0.25, 0.5, 1.0)
# A shift that is too large for the clipped scores is measured on this many of the last values.
RECENT = 9


class Calibration(NamedTuple):
    """Fixed by the history."""

    centre: Any
    # A value's score is its distance from the centre over this, clipped to ±1. Where the history
    # is constant it is 0, and the score is a sign.
    reach: Any
    variance: Any  # Of the scores.
    long_run_variance: Any
    skew: Any  # The third cumulant of a long sum of scores, over the second.
    threshold: Any
    history: Any  # Its length, with missed readings.
    horizon: Any
    seasons: Any  # Each season's median, along a last axis.
    spreads: Any  # Likewise the factor on each season's reach and bound.
    start: Any  # Where the history's last part begins.
    margin: Any  # `min_shift`, in the unit of the data.
    resolution: Any  # Smaller departures from a constant history are rounding error.
    bound: Any  # Values further than this beyond the margin make an excursion.
    decay: Any  # An excursion holds while each value is this share of the one before.
    run_length: Any  # So many values that hold are an alarm.


class Progress(NamedTuple):
    """The runs have a last axis with the rises for each drift, and then the falls."""

    seen: Any  # Readings, with those that were missed.
    scored: Any  # Those that the baseline has learnt from.
    total: Any  # Of their scores.
    run_counts: Any
    run_totals: Any
    run_starts: Any
    recent: Any  # The last values less their centre and season, along a last axis.
    previous: Any  # The last of them that was there.
    held: Any  # How many values of the present excursion have held.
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
