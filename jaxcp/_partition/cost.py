"""What the search needs of a model for one part."""

import abc

import jax.numpy as jnp
from jax import Array

from jaxcp._base.types import Values
from jaxcp._partition.partitions import Partition


class Cost(abc.ABC):
    """A sum of squares that adds up over the parts. The data are of order one.

    A model has two methods to write. The rest have defaults, which suit a level.
    """

    # Of the padded series, along its last axis.
    values: Array
    # How many coefficients change at each change.
    parameters: Values = 1
    # The deviance that a part pays for them, beyond what a level would.
    penalty: Values = 0.0

    @abc.abstractmethod
    def reduction(self, start: Array, stop: Array) -> Array:
        """How much a fit to ``x[start:stop]`` lowers the cost, up to a sum over its values.

        The two arguments broadcast.
        """

    @abc.abstractmethod
    def residuals(self, partition: Partition, parts: Array) -> Array:
        """Each value's weighted distance from the fit to the part with this index, or 0 in padding.

        The shape is (columns, size).
        """

    def reductions(self, positions: Array) -> Array:
        """Those between all pairs of positions."""
        return self.reduction(positions[:, None], positions[None, :])

    def pooled(self, gains: Array) -> Array:
        """One gain in deviance, from those of the columns."""
        return gains[0]

    def split_gains(self, start: Array, split: Array, stop: Array) -> Array:
        """How much more two fits reduce the cost than one does."""
        left, right, both = self.reduction(
            jnp.stack([start, split, start]), jnp.stack([split, stop, stop])
        )
        return left + right - both

    def profile(self, partition: Partition, nearest: Array) -> Array | None:
        """For a model whose parts are coupled: the reduction if a change moves to each position.

        By default the search works that out from the residuals, with the fits held fixed.
        """
        return None
