"""Greedy searches, which add the step that most lowers a sum of squares.

Binary segmentation is the case of `clearest_step` without weights or covariates. It stays apart
since it needs one running sum in all, where that needs one for each column at every step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import running_count, running_sum
from jaxcp._base.series import take

# In units of log n: Schwarz's penalty for a step's size, and twice that for its place.
_STEP_PENALTY = 3.0
_SHORTEST_PART = 3


class Parts(NamedTuple):
    """For each time, the part that holds it."""

    starts: Array
    stops: Array

    def means(self, sums: Array) -> Array:
        return (take(sums, self.stops) - take(sums, self.starts)) / (self.stops - self.starts)


def best_split(parts: Parts, sums: Array, min_size: int) -> tuple[Parts, Array]:
    """One turn of binary segmentation, and its gain. `sums` are the running sums, from 0."""
    time, (starts, stops) = jnp.arange(len(sums) - 1), parts
    left, size = (time - starts).astype(float), (stops - starts).astype(float)
    first, last = take(sums, starts), take(sums, stops)
    gains = (sums[:-1] - first - left / size * (last - first)) ** 2 / (left * (1 - left / size))
    gains = jnp.where(jnp.minimum(left, size - left) >= min_size, gains, 0)
    at = gains.argmax()
    is_split = (starts == starts[at]) & (gains[at] > 0)
    starts = jnp.where(is_split & (time >= at), at, starts)
    return Parts(starts, jnp.where(is_split & (time < at), at, stops)), gains[at]


def clearest_step(rest: Array, basis: Array, weights: Array, present: Array) -> Array:
    """The step that most improves the whole fit, or zeros if none gains more than its penalty."""
    n, before = present.sum(), running_count(present)
    sums = running_sum(weights[:, None] * jnp.vstack([rest, jnp.ones_like(rest), basis]).T)
    norms = sums[:, 1] - (sums[:, 2:] ** 2).sum(axis=1)
    is_allowed = (jnp.minimum(before, n - before) >= _SHORTEST_PART) & (norms > 1e-3 * sums[:, 1])
    gains = jnp.where(is_allowed, sums[:, 0] ** 2 / norms, 0)
    variance = (((weights * rest) ** 2).sum() - gains.max()) / n
    is_clear = gains.max() > _STEP_PENALTY * jnp.log(n) * variance
    return (is_clear & present & (jnp.arange(len(rest)) <= gains.argmax())).astype(float)
