"""Resampling schemes. Each random number depends on the key, the draw and the position alone."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxcp._base.checks import check_choice, check_integer, check_key
from jaxcp._base.jaxprs import equations
from jaxcp._base.options import Option
from jaxcp._base.series import Series, centre, take
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._base.warnings import warn
from jaxcp._noise.model import NoiseModel
from jaxcp._noise.recipes import carlstein_block

# Draws are made in blocks of this many. Changing it would change every bootstrap p-value.
BLOCK_DRAWS = 100
_MOST_DRAWS = 10**7


def _check_draws(method: "DependentBootstrap | WildBootstrap") -> None:
    check_integer("draws", method.draws, 1, _MOST_DRAWS)
    object.__setattr__(method, "key", check_key(method.key))
    if method.stop_after is not None:
        check_integer("stop_after", method.stop_after, 1, _MOST_DRAWS)


@dataclasses.dataclass(frozen=True)
class DependentBootstrap(Option):
    """P-values of a shift test from a studentised, prewhitened circular block bootstrap.

    Parameters
    ----------
    draws : int
        The number of resamples. The smallest p-value is 1 / (draws + 1).
    key : random key, optional
        No key means one fixed key.
    block : "auto" or int
        The block length; "auto" follows each series' dependence.
    stop_after : int, optional
        Stop a series at the draw L that is its h-th at or above the statistic, with the p-value
        h / L (Besag and Clifford 1991). With 999 draws, 50 decides at 5% as all of them would.

    Examples
    --------
    >>> import jaxcp
    >>> method = jaxcp.DependentBootstrap(99)
    >>> float(jaxcp.cusum_test(jaxcp.datasets.nile(), method=method).pvalue)
    0.01
    """

    draws: int = 999
    key: Array | None = None
    block: Literal["auto"] | int = "auto"
    stop_after: int | None = None

    def __post_init__(self) -> None:
        _check_draws(self)
        if isinstance(self.block, str):
            check_choice("block", self.block, ("auto",), or_else="an integer")
        else:
            check_integer("block", self.block, 1)


Method = Literal["asymptotic"] | DependentBootstrap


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
    stop_after : int, optional
        Stop a series at the draw L that is its h-th at or above the statistic, with the p-value
        h / L (Besag and Clifford 1991). With 999 draws, 50 decides at 5% as all of them would.

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged(jaxcp.datasets.nile().values, 1)
    >>> jaxcp.regression_change_test(y, x, method=jaxcp.WildBootstrap(99)).null_distribution.shape
    (99,)
    """

    draws: int = 999
    key: Array | None = None
    multipliers: Literal["normal", "rademacher", "mammen"] = "normal"
    stop_after: int | None = None

    def __post_init__(self) -> None:
        _check_draws(self)
        check_choice("multipliers", self.multipliers, ("normal", "rademacher", "mammen"))


@jax.jit
def _the_default_key() -> Array:
    """Its name marks a trace that has used it."""
    return jax.random.key(0)


def key_or_default(key: Array | None) -> Array:
    if key is not None:
        return key
    with debugging_aside():
        return _the_default_key() if under_trace() else jax.random.key(0)


def warn_of_shared_draws(experiment: core.Jaxpr) -> None:
    if any(step.params.get("name") == "_the_default_key" for step in equations(experiment, "cpu")):
        warn(
            "The experiment resamples without a key, so every replicate gets the same draws; give "
            "the bootstrap its own key, from jax.random.split of the replicate's."
        )


def draws_a_block(draws: int) -> int:
    """How many of a block's draws to make. Few sizes need few programs."""
    return next((count for count in (1, 10) if draws <= count), BLOCK_DRAWS)


def random_block(
    sampler: Callable[..., Array], key: Array, block: Array, rows: int | Array, count: int
) -> Array:
    """The first `count` columns of so many `rows` of a block, or of these, in either precision."""
    key = jax.random.fold_in(key, block.astype(jnp.uint32))
    # Only this generator's numbers do not depend on how many are asked for.
    is_counter = jax.config.values["jax_threefry_partitionable"] and str(key.dtype) == "key<fry>"

    def at(position: Array) -> Array:
        shape = (count if is_counter else BLOCK_DRAWS,)
        return sampler(jax.random.fold_in(key, position), shape, jnp.float32)[:count]

    positions = jnp.arange(rows) if isinstance(rows, int) else rows
    return jax.vmap(at)(positions.astype(jnp.uint32)).astype(float)


def wild_multipliers(
    law: str, key: Array, block: Array, rows: int | Array, count: int = BLOCK_DRAWS
) -> Array:
    """Independent factors with mean 0 and variance 1, with a column for each draw."""
    if law == "normal":
        return random_block(jax.random.normal, key, block, rows, count)
    uniform = random_block(jax.random.uniform, key, block, rows, count)
    if law == "rademacher":
        return jnp.where(uniform < 0.5, -1.0, 1.0)
    golden = (1 + np.sqrt(5)) / 2
    return jnp.where(uniform < golden / np.sqrt(5), 1 - golden, golden)


def _block_length(noise: NoiseModel, asked: Array | str) -> Array:
    n = jnp.maximum(noise.length, 1)
    if isinstance(asked, str):
        by_dependence = carlstein_block(noise.filter_coefficient, n)
        length = jnp.maximum(by_dependence, jnp.round(jnp.cbrt(n)).astype(int))
    else:
        # Gaps can shorten a series below what the caller's block was checked against.
        length = jnp.clip(n // 2, 1, asked)
    return jnp.where(noise.is_white, 1, length)


def noise_draws(
    statistic: Callable[[Array], Array],
    noise: NoiseModel,
    series: Series,
    *,
    key: Array,
    block: Array,
    count: int = BLOCK_DRAWS,
    block_length: Array | str = "auto",
) -> Array:
    """The statistic of `count` centred resamples of the noise, or of its several rows in step.

    Joining blocks cuts the dependence at every joint. So the blocks are drawn from what an AR(1)
    filter leaves, and the filter is then undone.
    """
    n, time = jnp.maximum(series.length, 1), jnp.arange(len(series.values))
    rows = noise if noise.residuals.ndim > 1 else jax.tree.map(lambda each: each[None], noise)
    length = jax.vmap(lambda row: _block_length(row, block_length))(rows).max()
    starts = (random_block(jax.random.uniform, key, block, len(time), count) * n).astype(int)
    source = take(starts, time // length) + (time % length)[:, None]
    source = jnp.where(source < n, source, source - n)

    def resample(noise: NoiseModel) -> Array:
        drawn = take(noise.whiten(noise.residuals), source)
        return centre(noise.colour(drawn), series.observed[:, None]).T

    resamples = jax.vmap(resample, out_axes=1)(noise) if rows is noise else resample(noise)
    return jax.vmap(statistic)(resamples)
