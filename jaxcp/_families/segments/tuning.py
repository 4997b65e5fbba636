"""Every tuned constant of `segment`. The calibration page halves and doubles each."""

from typing import NamedTuple

from jax import Array


class Tuning(NamedTuple):
    # A value is a spike beyond this many typical steps from a running median: about 3σ.
    spike_reach: float = 3.0
    # A period is tried if steps correlate at its lag by this many standard errors,
    period_correlation: float = 4.0
    # or if its dip in the log variogram, times the root of its cycles, is this deep.
    period_dip: float = 0.9
    # A long cycle moves in jumps if its largest squared step is this many seasonal variances.
    abrupt_cycle: float = 2.5
    # The penalty for each change's size, beside that for its place. Akaike's is 2.
    size_penalty: float = 2.0
    # The penalty for each part's slope, in units of log n. Schwarz's is 1.
    slope_penalty: float = 1.0
    # Until the parts cure the correlation ρ, the criterion may rise before it falls. So the search
    # goes on until it is 1.5 + this times ρ penalties above its least.
    patience: float = 10.0
    # Tests take innovations to have the tails of Student's t with these degrees of freedom.
    tail_degrees: float = 4.0
    # Dates take them to have these. Heavier tails would waste the large values of skewed data.
    placing_degrees: float = 8.0
    # A short record's noise is taken to be mild, so its variance has this many degrees of freedom.
    least_degrees: float = 4.0
    # The variance at a value is that of the innovations within this many places.
    local_reach: float = 12.0
    # A turn is plain to see if it explains this share of the variance.
    visible_share: float = 0.03
    # A jump in a line is plain to see at this many standard deviations of the noise.
    visible_jump: float = 3.0
    # Noise wanders if it is worth fewer independent values than this,
    least_worth: float = 20.0
    # and its lag-one correlation is above this, since any short series is worth few.
    least_correlation: float = 0.6


class Rules(NamedTuple):
    """What every step needs to know of the series and the options."""

    length: Array
    alpha: Array
    min_size: Array
    is_dependent: Array
    is_conservative: Array
    tuning: Tuning
