"""Schemes that turn a draw's random numbers into a resample. The named ones never change."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.checks import check_choice, check_integer
from jaxcp._base.options import Option
from jaxcp._base.scans import window_means
from jaxcp._base.series import centre, standardise, take
from jaxcp._noise.dependence import autocovariances
from jaxcp._ranks.ordering import invert
from jaxcp._resampling.bootstrap import BLOCK_DRAWS, random_block, wild_multipliers
from jaxcp._resampling.samples import Sample

# The default's jackknife deletes about this many groups, so that a block spans several of them.
GROUPS, _MOST_BLOCKS = 200, 50
_BURN_IN = 200

Resampler = Callable[[Array], tuple[Array, ...]]


def _below(count: Array, uniform: Array) -> Array:
    """Uniform integers from 0 up to `count`, the same in either precision."""
    drawn = (uniform.astype(jnp.float32) * count.astype(jnp.float32)).astype(jnp.int32)
    return jnp.minimum(drawn, count.astype(jnp.int32) - 1)


def _uniforms(key: Array, block: Array, size: int) -> Array:
    return random_block(jax.random.uniform, key, block, size, BLOCK_DRAWS).T.astype(jnp.float32)


@dataclasses.dataclass(frozen=True)
class Blocks(Option):
    """The block bootstrap: stretches of the series, drawn with replacement and joined.

    Parameters
    ----------
    length : int
        The number of values in a block; 1 is Efron's bootstrap.
    kind : "circular", "moving" or "stationary"
        Blocks wrap round the end, lie within the series, or wrap and have geometric lengths with
        this mean. With a `period`, moving blocks wrap too.

    Examples
    --------
    >>> import jax, jaxcp
    >>> jaxcp.resample(jax.random.key(0), [1, 2, 3, 4], draws=2, scheme=jaxcp.Blocks(2)).shape
    (2, 4)
    """

    length: int
    kind: Literal["circular", "moving", "stationary"] = "circular"

    def __post_init__(self) -> None:
        check_integer("length", self.length, 1)
        check_choice("kind", self.kind, ("circular", "moving", "stationary"))

    def _length(self, n: Array) -> Array | int:
        return self.length

    def _count(self, size: int) -> int:
        return 2 * size if self.kind == "stationary" else -(-size // self.length)

    def _random(self, key: Array, block: Array, size: int) -> Array:
        return _uniforms(key, block, self._count(size))

    def _starts(self, n: Array, uniforms: Array) -> Array:
        return _below(n - (self.length - 1) * (self.kind == "moving"), uniforms)

    def _indices(self, sample: Sample, uniforms: Array) -> Array:
        time, n, length = sample.time, sample.length.astype(jnp.int32), self._length(sample.length)
        if self.kind == "stationary":
            first = lax.cummax(jnp.where(uniforms[1::2] * length < 1, time, 0))
            block, offset = 2 * first, time - first
        else:
            block, offset = jnp.divmod(time, jnp.int32(length))
        if (seasons := sample.seasons) is None:
            index = take(self._starts(n, uniforms), block) + offset
            # A stationary block of a resample that is longer than the series may wrap again.
            index = index % jnp.maximum(n, 1) if self.kind == "stationary" else index
            return jnp.where(index < n, index, index - n)
        # A block moves by whole cycles, so each value moves along its own season.
        counts = seasons.through - seasons.below
        place = invert(seasons.order) + _below(counts, take(uniforms, block))
        return take(seasons.order, jnp.where(place < seasons.through, place, place - counts))

    def _resampler(self, sample: Sample) -> Resampler:
        return lambda u: tuple(take(x, self._indices(sample, u)) for x in sample.values)


def group_size(n: Array | int, groups: int = GROUPS) -> Array | int:
    return (n + groups // 2) // groups + (n < groups - groups // 2)


@dataclasses.dataclass(frozen=True)
class DefaultBlocks(Blocks):
    """Circular blocks of about max(n^(1/3), n / 50) values, in whole groups of the jackknife.

    So few blocks make a draw of means cheap at any length, and their numbers can be drawn once.
    """

    length: int = 1

    def _length(self, n: Array) -> Array:
        group = group_size(n)
        least = jnp.maximum(jnp.round(jnp.cbrt(n)).astype(int), -(-n // _MOST_BLOCKS))
        return group * jnp.maximum(-(-least // group), 1)

    def _count(self, size: int) -> int:
        return min(math.ceil(size / max(size ** (1 / 3) - 0.5, 1)) + 1, _MOST_BLOCKS)


@dataclasses.dataclass(frozen=True)
class LongBlocks(Blocks):
    """The default's blocks, for a resample that needs more of them."""

    length: int = 1

    def _length(self, n: Array) -> Array:
        return DefaultBlocks()._length(n)


@functools.partial(jax.jit, static_argnums=(1, 2))
def default_uniforms(key: Array, samples: int, draws: int) -> Array:
    def of_sample(sample: Array) -> Array:
        of_block = functools.partial(_uniforms, jax.random.fold_in(key, sample), size=_MOST_BLOCKS)
        return jax.vmap(of_block)(jnp.arange(-(-draws // BLOCK_DRAWS))).reshape(-1, _MOST_BLOCKS)

    return jax.vmap(of_sample)(jnp.arange(samples))[:, :draws]


@dataclasses.dataclass(frozen=True)
class Multipliers(Option):
    """The wild bootstrap: each deviation from the mean is multiplied by a random factor.

    Parameters
    ----------
    law : "normal", "rademacher" or "mammen"
        The law of the independent factors.
    bandwidth : int
        Each factor is the scaled sum of so many, so that factors h apart have the correlation
        1 - h / bandwidth (Shao 2010).

    Examples
    --------
    >>> import jax, jaxcp
    >>> scheme = jaxcp.Multipliers("rademacher")
    >>> abs(jaxcp.resample(jax.random.key(0), [-3, 1, 2], draws=1, scheme=scheme))
    array([[3., 1., 2.]])
    """

    law: Literal["normal", "rademacher", "mammen"] = "normal"
    bandwidth: int = 0

    def __post_init__(self) -> None:
        check_choice("law", self.law, ("normal", "rademacher", "mammen"))
        check_integer("bandwidth", self.bandwidth, 0)

    def _random(self, key: Array, block: Array, size: int) -> Array:
        width, time = max(self.bandwidth, 1), jnp.arange(size)
        factors = wild_multipliers(self.law, key, block, size + width - 1).T
        if width == 1:
            return factors
        return jax.vmap(lambda row: window_means(row, time, time + width))(factors) * width**0.5

    def _resampler(self, sample: Sample) -> Resampler:
        parts = [(x, sample.centred(x)) for x in sample.values]
        return lambda factors: tuple(
            x + ((factors - 1) * deviations.T).T for x, deviations in parts
        )


def _yule_walker(x: Array, n: Array) -> Array:
    """1, -φ_1, ..., -φ_p and zeros, by Levinson's recursion, for Akaike's order p."""
    lags = np.arange(int(10 * math.log10(len(x))) + 1)
    gamma = autocovariances(jnp.pad(x, (0, len(lags))), n, len(lags) - 1)

    def raise_order(polynomial: Array, order: Array) -> tuple[Array, tuple[Array, Array]]:
        mirrored = jnp.where(lags <= order, take(polynomial, order - lags), 0)
        raised = polynomial - (mirrored @ gamma) / (polynomial @ gamma) * mirrored
        return raised, (polynomial, n * jnp.log(polynomial @ gamma) + 2 * order)

    fits, criteria = lax.scan(raise_order, (lags == 0) + 0 * gamma, jnp.asarray(lags + 1))[1]
    is_tried = (lags <= 10 * jnp.log10(n) + 1e-4) & (2 * lags < n) & jnp.isfinite(criteria)
    return fits[jnp.where(is_tried, criteria, jnp.inf).argmin()]


@dataclasses.dataclass(frozen=True)
class Sieve(Option):
    """The sieve bootstrap: an autoregression, driven by its resampled residuals (Bühlmann 1997).

    It is fitted by Yule-Walker, with Akaike's order up to 10 log10(n) and below n / 2, and runs
    for 200 steps before the resample begins.

    Examples
    --------
    >>> import jax, jaxcp
    >>> jaxcp.resample(jax.random.key(0), jaxcp.datasets.nile(), scheme=jaxcp.Sieve()).shape
    (999, 100)
    """

    def _random(self, key: Array, block: Array, size: int) -> Array:
        return _uniforms(key, block, _BURN_IN + size)

    def _resampler(self, sample: Sample) -> Resampler:
        size = _BURN_IN + len(sample.time)
        # A division of transforms runs the recursion. Damping keeps its end from wrapping round.
        damping = jnp.finfo(sample.values[0].dtype).eps ** (jnp.arange(size) / (4 * size))
        points = 1 << (3 * size).bit_length()
        rows, ends = sample.rows, np.cumsum([x.size // len(x) for x in sample.values])
        scaled = jax.vmap(lambda x: standardise(sample.series(sample.centred(x))))(rows)
        fits = jax.vmap(_yule_walker, (0, None))(scaled[0], sample.length)
        first = (jnp.arange(fits.shape[1]) * (fits != 0)).max()

        def resample(x: Array, z: Array, unit: Array, fit: Array, uniforms: Array) -> Array:
            errors = centre(
                jnp.convolve(z, fit)[: len(z)], sample.observed & (sample.time >= first)
            )
            drawn = take(errors, first + _below(sample.length - first, uniforms))
            top, bottom = (jnp.fft.rfft(y * damping[: len(y)], points) for y in (drawn, fit))
            path = jnp.fft.irfft(top / bottom, points)[:size] / damping
            level = jnp.where(sample.observed, x, jnp.mean(x, where=sample.observed))
            return level + unit * (path[_BURN_IN:] - z)

        def resample_all(uniforms: Array) -> tuple[Array, ...]:
            drawn = jax.vmap(resample, (0, 0, 0, 0, None))(rows, *scaled, fits, uniforms)
            parts = zip(jnp.split(drawn, ends[:-1]), sample.values, strict=True)
            return tuple(part.T.reshape(x.shape) for part, x in parts)

        return resample_all


Scheme = Blocks | Multipliers | Sieve
