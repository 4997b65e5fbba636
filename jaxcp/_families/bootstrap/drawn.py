"""The draws of a call: their shared random numbers, and each entry's values."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxcp._base.options import Option
from jaxcp._base.platforms import by_platform
from jaxcp._base.series import rounding_error
from jaxcp._base.types import PyTree
from jaxcp._noise.model import SHORTEST
from jaxcp._ranks.bracketing import Probe, Selection
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._resampling.bootstrap import BLOCK_DRAWS
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, DefaultBlocks, Scheme, default_uniforms


class Plan(Option):
    """The draws that all series of a call share."""

    def __init__(self, scheme: Scheme, key: Array, draws: int, samples: int) -> None:
        self.scheme, self.key, self.draws = scheme, key, draws
        is_default = isinstance(scheme, DefaultBlocks)
        self.uniforms = default_uniforms(key, samples, draws) if is_default else None

    def map(self, function: Callable[[list[Array]], PyTree], samples: list[Sample]) -> PyTree:
        """A function of rows of random numbers for each sample, over all draws."""
        sizes = list(enumerate(len(sample.time) for sample in samples))
        if isinstance(self.scheme, Blocks) and self.uniforms is not None:
            return function([self.uniforms[i, :, : self.scheme._count(n)] for i, n in sizes])

        def of_block(block: Array) -> PyTree:
            return function(
                [self.scheme._random(jax.random.fold_in(self.key, i), block, n) for i, n in sizes]
            )

        found = lax.map(of_block, jnp.arange(-(-self.draws // BLOCK_DRAWS)))
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: self.draws], found)

    def shortest(self) -> int:
        return SHORTEST if self.uniforms is not None else getattr(self.scheme, "length", 1) + 1


class Drawn(NamedTuple):
    """One entry's draws. Those that are undefined are infinite."""

    values: Array
    defined: Array
    extremes: Array
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, values: Array, estimate: Array) -> "Drawn":
        defined = jnp.isfinite(values)
        count, filled = defined.sum(), jnp.where(defined, values, jnp.inf)
        extremes = jnp.stack([filled.min(), jnp.where(defined, values, -jnp.inf).max()])
        unit = jnp.maximum(jnp.abs(extremes - estimate).max(), jnp.finfo(values.dtype).tiny)
        z = jnp.where(defined, (values - estimate) / unit, 0)
        mean = z.sum() / count
        variance = jnp.maximum((z**2).sum() - count * mean**2, 0) / (count - 1)
        return cls(filled, count, extremes, estimate + unit * mean, unit * jnp.sqrt(variance))

    @property
    def varies(self) -> Array:
        return self.deviation > rounding_error(self.mean)

    def standardised(self) -> Array:
        """Zero where a draw is undefined, or the entry is constant."""
        is_kept = self.varies & (self.values < jnp.inf)
        return jnp.where(is_kept, (self.values - self.mean) / self.deviation, 0)

    def quantiles(self, scores: Array) -> Array:
        """NumPy's quantiles, at the levels of these normal scores."""

        def probe(trial: Array) -> Probe:
            through = self.values <= trial
            at_most = jnp.where(through, self.values, -jnp.inf).max()
            return Probe(through.sum(), at_most, jnp.where(through, jnp.inf, self.values).min())

        def by_counting(score: Array, level: Array) -> Array:
            place = level * (self.defined - 1)
            twice = (jnp.floor(place) + jnp.ceil(place)).astype(int)
            width = self.deviation / jax.scipy.stats.norm.pdf(score)
            middle = self.mean + score * self.deviation - (level - 0.5) * width
            low, high = Selection(probe, self.defined, twice, self.extremes, middle, width).ends()
            return low + (place - jnp.floor(place)) * (high - low)

        return by_platform(
            cpu=lambda: jax.vmap(by_counting)(scores, ndtr(scores)),
            accelerator=lambda: quantile(
                sort(self.values, self.values < jnp.inf), self.defined, ndtr(scores)
            ),
        )
