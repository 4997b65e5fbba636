"""A search's options, and its tuned constants. The calibration page halves and doubles each."""

from typing import NamedTuple

import numpy as np

from jaxcp._base.types import Values
from jaxcp._noise.options import Assumed
from jaxcp._noise.spectra import SHORT_MEMORY, Learned, Prior


class Tuning(NamedTuple):
    # The deviance that each change pays for its size, beside that for its place. Under a normal
    # prior that is log(1 + z²) + 1, for a change of z standard errors: 5 at z = 7.
    size_penalty: Values = 5.0
    # The same for each slope, in units of log n. Schwarz's 1 lets steep lines fit bursts.
    slope_penalty: Values = 1.3
    # Slow noise mimics small changes, so further ones must win by this deviance: odds of 12 to 1.
    occam_window: Values = 5.0
    # Proposals are the winners in white noise, at variances that rise by this ratio.
    rung_ratio: Values = 1.5
    # The test of a change takes the innovations to be Student's t with these degrees of freedom.
    tail_degrees: Values = 4.0
    # A value counts towards a date as if it lay within this many spreads of the fits on both sides.
    spike_limit: Values = 3.0
    # Noise is near a unit root if its effective sample size is below this,
    least_effective_size: Values = 15.0
    # and its lag-one correlation is above this, since any short series has a small effective size.
    least_correlation: Values = 0.6
    # A turn of such a series must explain this share of its variance.
    visible_share: Values = 0.03
    # A jump of this many spreads need not.
    visible_jump: Values = 3.0


TUNING = Tuning()


class Rules(NamedTuple):
    """What every step of a search needs."""

    length: Values
    alpha: Values
    min_size: Values
    n_changes: Values  # Negative unless just so many are asked for.
    is_dependent: Values  # False for variance="independent".
    prior: Prior | Learned
    tuning: Tuning


def rules_for(alpha: Values, n_changes: int, variance: Assumed) -> Rules:
    """As data, so that all options share a program. Each series fills in its length and size."""
    # A conservative search has no doubt of noise that is worth few values, such as a random walk.
    named = SHORT_MEMORY._replace(doubt=0.0) if variance == "conservative" else SHORT_MEMORY
    prior = variance if isinstance(variance, Learned) else named
    is_dependent = np.array(variance != "independent")
    return Rules(None, alpha, None, np.array(n_changes), is_dependent, prior, TUNING)
