"""The padded series that every statistic works on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcp._base.types import ByTime, Scalar


class Series(NamedTuple):
    """`length` observations, then zeros: one compiled program serves many lengths.

    `epsilon` is the relative rounding error that the values arrived with. Where gaps were closed
    up, `kept` is each value's position in the input. `baseline` was subtracted from the values
    to keep their digits, and belongs back on any level. Where values are not evenly spaced, `clock`
    has their times since the input's first, in mean steps, and `step` is that mean. Where they
    have `weights`, those are positive, at most 1, and zero in the padding.
    """

    values: Array
    length: Scalar
    epsilon: Scalar
    kept: Array | None = None
    baseline: Array | float = 0.0
    clock: Array | None = None
    step: Array | float = 1.0
    weights: Array | None = None

    @property
    def rows(self) -> ByTime:
        """Each value's position in the input."""
        return jnp.arange(len(self.values)) if self.kept is None else self.kept

    @property
    def times(self) -> ByTime:
        """Whatever fits a line measures time by these."""
        return self.rows if self.clock is None else self.clock

    @property
    def in_order(self) -> "Series":
        """As ranks see it: they know the order of time alone."""
        return self._replace(kept=None, clock=None)

    @property
    def observed(self) -> ByTime:
        return jnp.arange(len(self.values)) < self.length

    def stretch(self, start: Array, stop: Array) -> "Series":
        """The observations from `start` up to `stop`, as a series of their own."""
        time = jnp.arange(len(self.values))
        values = jnp.where(time < stop - start, take(self.values, time + start), 0)
        kept = None if self.kept is None else take(self.kept, time + start)
        return self._replace(values=values, length=stop - start, kept=kept)


def take(values: Array, index: ArrayLike | tuple[ArrayLike | slice, ...]) -> Array:
    """`values[index]`, with an index beyond either end clipped to it."""
    return values.at[index].get(mode="clip", wrap_negative_indices=False)


def centre(values: Array, among: Array) -> Array:
    """The chosen values less their mean, and zero elsewhere."""
    mean = jnp.where(among, values, 0).sum(axis=0) / jnp.maximum(among.sum(axis=0), 1)
    return jnp.where(among, values - mean, 0)


def standardise(series: Series) -> tuple[Array, Array]:
    """Centred values of order one, whose squares cannot overflow, and their unit."""
    # Subtracting an observation first is exact for data far from zero.
    offsets = jnp.where(series.observed, series.values - series.values[0], 0)
    unit = jnp.abs(offsets).max()
    unit = jnp.where(unit > 0, unit, 1)
    return centre(offsets / unit, series.observed), unit


def unit_variance(scores: ByTime, series: Series) -> ByTime:
    """Centred scores of order one over their standard deviation, or zeros if they have none."""
    variance = (scores**2).sum() / series.length
    varies = variance > 100 * precision().eps ** 2 * series.length
    return jnp.where(varies, scores / jnp.sqrt(jnp.where(varies, variance, 1)), 0)


def is_constant(series: Series) -> Scalar:
    return jnp.all((series.values == series.values[0]).T | ~series.observed)


def precision() -> jnp.finfo:
    """The limits of the floats in use: 32 bits under a trace, unless 64 are turned on."""
    return jnp.finfo(jax.dtypes.canonicalize_dtype(float))


def rounding_error(value: Array) -> Array:
    """How far apart two routes to the same value may end."""
    return 32 * jnp.finfo(value.dtype).eps * jnp.abs(value)


class TooManyPairsError(ValueError):
    """Counts would overflow the integers in use."""


def require_countable(pairs: int) -> None:
    if pairs > jnp.iinfo(jax.dtypes.canonicalize_dtype(int)).max:
        raise TooManyPairsError(
            f"Series this long need counts up to {pairs:,}, which overflow 32-bit integers under "
            'a trace. Turn 64 bits on with jax.config.update("jax_enable_x64", True), or make '
            "the call outside jit and vmap."
        )
