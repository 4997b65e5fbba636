"""The tuned constants of `segment`'s decisions. The calibration page halves and doubles each.

The fit of seasons and the spike filter keep their own, in `_seasons` and `_noise/outliers.py`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.types import Values


class Tuning(NamedTuple):
    # Values are clipped at this many median absolute differences from a running median: about 3σ.
    spike_limit: float = 3.0
    # A stretch counts for less once its steps are this many times the usual ones.
    loud_noise: float = 5.0
    # In half a cycle, a step must beat the season by this many variances to speak against it.
    step_penalty: float = 4.0
    # A long period is rejected if its largest squared step exceeds this many seasonal variances.
    abrupt_cycle: float = 2.5
    # The penalty for each change's size, beside that for its location. Akaike's is 2.
    size_penalty: float = 2.0
    # The penalty for each part's slope, in units of log n. Schwarz's is 1.
    slope_penalty: float = 1.0
    # Changes that are not yet fitted inflate ρ, so the criterion may rise before it falls. The
    # search stops once it is (1.5 + patience · ρ) · 2 log n above its minimum.
    patience: float = 10.0
    # The test of a change takes the innovations to be Student's t with these degrees of freedom.
    tail_degrees: float = 4.0
    # The same for its location. Heavier tails would waste the large values of skewed data.
    location_degrees: float = 8.0
    # The fewest degrees of freedom of a long-run variance, or no step in a dozen values would show.
    least_degrees: float = 4.0
    # The local variance is the mean squared score within this many positions.
    local_half_width: float = 12.0
    # A bend, or a turn of a persistent series, must explain this share of the total variance.
    visible_share: float = 0.03
    # A jump of this many residual standard deviations need not.
    visible_jump: float = 3.0
    # Noise is near a unit root if its effective sample size is below this,
    least_effective_size: float = 20.0
    # and its lag-one correlation is above this, since any short series has a small effective size.
    least_correlation: float = 0.6


class Rules(NamedTuple):
    """The length of the series and the options, which every step needs."""

    length: Array
    alpha: Array
    min_size: Array
    is_dependent: Array  # False for variance="independent".
    is_conservative: Array
    n_changes: Array  # Negative unless just so many are asked for.
    tuning: Tuning
    hold: Array | float = 1.0  # For how many rows a reading is repeated.


class Options(NamedTuple):
    alpha: Values
    min_sizes: Values  # `min_size` is an eighth of the length, clipped to these limits.
    is_dependent: Values
    is_conservative: Values
    max_changes: Values
    n_changes: Values
    tuning: Tuning

    def rules(self, length: Array) -> Rules:
        min_size = jnp.clip(length // 8, *self.min_sizes).astype(jnp.int32)
        assumptions = self.is_dependent, self.is_conservative
        return Rules(length, self.alpha, min_size, *assumptions, self.n_changes, self.tuning)
