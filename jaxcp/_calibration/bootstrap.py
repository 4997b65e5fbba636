"""Resampling schemes. Each random number depends on the key, the draw and the position alone."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._calibration.variance import Dependence, carlstein_block
from jaxcp._core.options import Option, check_choice, check_integer, check_key
from jaxcp._core.series import Series, centre, take

# Draws are made in blocks of this many. Changing it would change every bootstrap p-value.
BLOCK_DRAWS = 100


@dataclasses.dataclass(frozen=True)
class DependentBootstrap(Option):
    """P-values of a shift test from a studentised circular block bootstrap.

    Parameters
    ----------
    draws : int
        The number of resamples. The smallest p-value is 1 / (draws + 1).
    key : random key, optional
        No key means one fixed key.
    block : "auto" or int
        The block length; "auto" follows each series' dependence.
    """

    draws: int = 999
    key: Array | None = None
    block: Literal["auto"] | int = "auto"

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 1)
        object.__setattr__(self, "key", check_key(self.key))
        if isinstance(self.block, str):
            check_choice("block", self.block, ("auto",), or_else="an integer")
        else:
            check_integer("block", self.block, 1)


@dataclasses.dataclass(frozen=True)
class WildBootstrap(Option):
    """P-values of a regression test from the wild bootstrap of Mohr and Neumeyer (2020).

    Parameters
    ----------
    draws : int
        The number of resamples. The smallest p-value is 1 / (draws + 1).
    key : random key, optional
        No key means one fixed key.
    multipliers : "normal", "rademacher" or "mammen"
        The law of the factors that multiply the residuals.
    """

    draws: int = 999
    key: Array | None = None
    multipliers: Literal["normal", "rademacher", "mammen"] = "normal"

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 1)
        object.__setattr__(self, "key", check_key(self.key))
        check_choice("multipliers", self.multipliers, ("normal", "rademacher", "mammen"))


def key_or_default(key: Array | None) -> Array:
    return jax.random.key(0) if key is None else key


def _random_block(sampler: Callable[..., Array], key: Array, block: Array, size: int) -> Array:
    """Random numbers of shape (size, BLOCK_DRAWS), the same in either precision."""
    key = jax.random.fold_in(key, block.astype(jnp.uint32))

    def at(position: Array) -> Array:
        return sampler(jax.random.fold_in(key, position), (BLOCK_DRAWS,), jnp.float32)

    return jax.vmap(at)(jnp.arange(size, dtype=jnp.uint32)).astype(float)


def wild_multipliers(law: str, key: Array, block: Array, size: int) -> Array:
    """Independent factors with mean 0 and variance 1, of shape (size, BLOCK_DRAWS)."""
    if law == "normal":
        return _random_block(jax.random.normal, key, block, size)
    uniform = _random_block(jax.random.uniform, key, block, size)
    if law == "rademacher":
        return jnp.where(uniform < 0.5, -1.0, 1.0)
    golden = (1 + np.sqrt(5)) / 2
    return jnp.where(uniform < golden / np.sqrt(5), 1 - golden, golden)


def automatic_block_length(dependence: Dependence, length: Array) -> Array:
    """Twice Carlstein's rule, for the AR(1) process that inflates the variance as much."""
    rho = (dependence.inflation - 1) / (dependence.inflation + 1)
    return jnp.maximum(jnp.minimum(2 * carlstein_block(rho, length), length // 4), 1)


def block_resamples(
    scores: Array, series: Series, block_length: Array, key: Array, block: Array
) -> Array:
    """Centred circular block resamples of the scores, of shape (BLOCK_DRAWS, size)."""
    time, n = jnp.arange(len(scores)), jnp.maximum(series.length, 1)
    starts = (_random_block(jax.random.uniform, key, block, len(scores)) * n).astype(int)
    source = take(starts, time // block_length).T + time % block_length
    resamples = take(scores, jnp.where(source < n, source, source - n))
    return jax.vmap(centre, (0, None))(resamples, series.observed)
