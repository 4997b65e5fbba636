"""What the search needs of a model for one part."""

import abc

import jax.numpy as jnp
from jax import Array

from jaxcp._base.types import Values
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.partitions import Partition


class Cost(abc.ABC):
    """A sum of squares that adds up over the parts. The data are of order one.

    A model gives its `size`, `squares` and `residuals`. The rest have defaults, which suit a level.
    """

    # How many coefficients change at each change.
    parameters: Values = 1
    # The deviance that a part pays for them, beyond what a level would.
    penalty: Values = 0.0
    # The autocorrelation of the noise that its squares assume.
    rho: Values = 0.0

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The length of the padded series."""

    @abc.abstractmethod
    def squares(self, start: Array, stop: Array) -> Array:
        """What a fit to ``x[start:stop]`` leaves. The two arguments broadcast."""

    @abc.abstractmethod
    def residuals(self, partition: Partition, parts: Array) -> Array:
        """Each value's weighted distance from the fit to the part with this index, or 0 in padding.

        The shape is (columns, size).
        """

    @property
    def columns(self) -> int:
        """How many its residuals have."""
        return 1

    def fitted_by(self, changes: Array) -> Array:
        """How many numbers so many changes fit: their dates, and the coefficients of the parts."""
        return changes + (changes + 1) * self.parameters

    def table(self, positions: Array) -> Array:
        """The `squares` between all pairs of positions."""
        return self.squares(positions[:, None], positions[None, :])

    def variance(self, squares: Array, length: Array) -> Array:
        """That of the noise, if a partition costs so much."""
        return jnp.maximum(squares, 0) / length + noise_floor()

    def pooled(self, gains: Array) -> Array:
        """One gain in deviance, from those of the columns."""
        return gains[0]

    def split_gains(self, start: Array, split: Array, stop: Array) -> Array:
        """How much less two fits cost than one does."""
        left, right, both = self.squares(
            jnp.stack([start, split, start]), jnp.stack([split, stop, stop])
        )
        return both - left - right

    def profile(self, partition: Partition, nearest: Array) -> Array | None:
        """For a model whose parts are coupled: what a change gains by moving to each position.

        By default the search works that out from the residuals, with the fits held fixed.
        """
        return None
