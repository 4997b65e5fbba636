"""Resampling schemes. Each random number depends on the key, the draw and the position alone."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.checks import check_choice, check_integer, check_key
from jaxcp._base.options import Option
from jaxcp._base.scans import recurrence
from jaxcp._base.series import Series, centre, take
from jaxcp._base.tracing import debugging_aside
from jaxcp._noise.dependence import lag_one_correlation
from jaxcp._noise.model import NoiseModel
from jaxcp._noise.recipes import carlstein_block

# Draws are made in blocks of this many. Changing it would change every bootstrap p-value.
BLOCK_DRAWS = 100
_MOST_DRAWS = 10**7
# Removing the best step lowers the lag-one autocorrelation by about this times (1 + ρ) / n. The
# draws of named recipes depend on it, so it cannot change either.
_FILTER_BIAS = 6.5


def _check_draws(method: Any) -> None:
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


def key_or_default(key: Array | None) -> Array:
    with debugging_aside():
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


def _filter_coefficient(noise: NoiseModel, n: Array) -> Array:
    rho = lag_one_correlation(noise.residuals, n)
    return jnp.where(noise.is_white, 0, jnp.clip(rho + _FILTER_BIAS * (1 + rho) / n, -0.97, 0.97))


def choose_block_length(noise: NoiseModel, series: Series, asked: Array | str) -> Array:
    n = jnp.maximum(series.length, 1)
    if isinstance(asked, str):
        by_dependence = carlstein_block(_filter_coefficient(noise, n), n)
        length = jnp.maximum(by_dependence, jnp.round(jnp.cbrt(n)).astype(int))
    else:
        # Gaps can shorten a series below what the caller's block was checked against.
        length = jnp.clip(n // 2, 1, asked)
    return jnp.where(noise.is_white, 1, length)


def noise_resamples(
    noise: NoiseModel, series: Series, length: Array, key: Array, block: Array
) -> Array:
    """Centred resamples of the noise, of shape (BLOCK_DRAWS, size).

    Joining blocks cuts the dependence at every joint. So the blocks are drawn from what an AR(1)
    filter leaves, and the filter is then undone.
    """
    scores, n = noise.residuals, jnp.maximum(series.length, 1)
    time = jnp.arange(len(scores))
    rho = _filter_coefficient(noise, n)
    start_scale = jnp.sqrt(1 - rho**2)
    innovations = jnp.where(time == 0, start_scale * scores, scores - rho * jnp.roll(scores, 1))

    starts = (_random_block(jax.random.uniform, key, block, len(scores)) * n).astype(int)
    source = take(starts, time // length) + (time % length)[:, None]
    drawn = take(innovations, jnp.where(source < n, source, source - n))

    drawn = drawn.at[0].divide(start_scale)
    resamples = recurrence(jnp.full((len(drawn), 1), rho), drawn)
    return centre(resamples, series.observed[:, None]).T
