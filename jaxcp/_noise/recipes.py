"""The named recipes for a long-run variance, whose numbers never change."""

import dataclasses
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.checks import check_choice, check_flag, check_integer, check_number
from jaxcp._base.options import Option
from jaxcp._base.scans import running_sum
from jaxcp._base.series import precision, take
from jaxcp._noise.dependence import autocovariances, lag_one_correlation


def carlstein_block(correlation: Array, length: Array) -> Array:
    """Equation 4 of Dehling, Fried and Wendler, up to a quarter of the series."""
    rho = jnp.abs(correlation)
    block = jnp.ceil(jnp.cbrt(length * (2 * rho / (1 - rho**2)) ** 2))
    return jnp.maximum(jnp.where(block < length // 4, block, length // 4), 1).astype(int)


def check_block_fits(block: str | int, length: int, instead: str) -> None:
    if not isinstance(block, str) and block > length // 2:
        raise ValueError(
            f"block={block} leaves fewer than two blocks in a series of {length} values; use "
            f'block <= {length // 2}, or block="{instead}".'
        )


@dataclasses.dataclass(frozen=True)
class Subsampling(Option):
    """The long-run variance from block sums, as in Dehling, Fried and Wendler (2015).

    Parameters
    ----------
    block : "fixed", "adaptive" or int
        The block length: floor((3n)^(1/3) + 1), Carlstein's rule at the lag-one
        autocorrelation, or as given.
    overlap : bool
        Whether to use every block, or disjoint ones.

    Examples
    --------
    >>> import jaxcp
    >>> recipe = jaxcp.Subsampling("adaptive")
    >>> int(jaxcp.cusum_test(jaxcp.datasets.nile(), variance=recipe).location)
    28
    """

    block: Literal["fixed", "adaptive"] | int = "adaptive"
    overlap: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.block, str):
            check_choice("block", self.block, ("fixed", "adaptive"), or_else="an integer")
        else:
            check_integer("block", self.block, 1)
        object.__setattr__(self, "overlap", check_flag("overlap", self.overlap))


@dataclasses.dataclass(frozen=True)
class Kernel(Option):
    """The long-run variance as a weighted sum of autocovariances.

    Parameters
    ----------
    name : "bartlett" or "quadratic_spectral"
        Lag h has the kernel's weight at h / bandwidth.
    bandwidth : "auto" or float
        "auto" is the AR(1) plug-in rule of Andrews (1991).

    Examples
    --------
    >>> import jaxcp
    >>> recipe = jaxcp.Kernel("bartlett", 5)
    >>> int(jaxcp.cusum_test(jaxcp.datasets.nile(), variance=recipe).location)
    28
    """

    name: Literal["bartlett", "quadratic_spectral"] = "bartlett"
    bandwidth: Literal["auto"] | float = "auto"

    def __post_init__(self) -> None:
        check_choice("name", self.name, ("bartlett", "quadratic_spectral"))
        if isinstance(self.bandwidth, str):
            check_choice("bandwidth", self.bandwidth, ("auto",), or_else="a positive number")
        else:
            object.__setattr__(self, "bandwidth", check_number("bandwidth", self.bandwidth))


def _block_length(recipe: Subsampling, scores: Array, length: Array) -> Array:
    if not isinstance(recipe.block, str):
        return jnp.asarray(recipe.block, int)
    if recipe.block == "adaptive":
        return carlstein_block(lag_one_correlation(scores), length)
    # A float's cube root of a perfect cube can fall just short.
    root = jnp.round(jnp.cbrt(3.0 * length)).astype(int)
    return root - (root**3 > 3 * length) + 1


def _subsampling_variance(
    recipe: Subsampling, scores: Array, length: Array, *, absolute: bool
) -> tuple[Array, Array]:
    block = _block_length(recipe, scores, length)
    start = jnp.arange(len(scores))
    totals = jnp.pad(running_sum(scores), (1, 0))
    sums = take(totals, start + block) - totals[:-1]
    # Blocks that cancel exactly must give zero, not rounding error.
    sums = jnp.where(jnp.abs(sums) > 8 * block * precision().eps * scores.max(), sums, 0)
    used = (start + block <= length) & (recipe.overlap | (start % block == 0))
    mean = jnp.where(used, jnp.abs(sums) if absolute else sums**2, 0).sum() / used.sum()
    return (np.pi / 2 * mean**2 if absolute else mean) / block, block


def _kernel_variance(recipe: Kernel, scores: Array, length: Array) -> tuple[Array, Array]:
    gamma = autocovariances(scores, length, len(scores) - 1)
    rho = gamma[1] / gamma[0]
    if not isinstance(recipe.bandwidth, str):
        bandwidth = jnp.where(recipe.bandwidth > 0, recipe.bandwidth, jnp.nan)
    elif recipe.name == "bartlett":
        bandwidth = 1.1447 * jnp.cbrt(length * (2 * rho / (1 - rho**2)) ** 2)
    else:
        bandwidth = 1.3221 * (length * 4 * rho**2 / (1 - rho) ** 4) ** 0.2
    u = jnp.arange(1, len(scores)) / jnp.maximum(bandwidth, 1e-9)
    if recipe.name == "bartlett":
        weights = jnp.maximum(1 - u, 0)
    else:
        z = 6 * np.pi * u / 5
        # The closed form cancels near zero.
        taylor = 1 - z**2 / 10 * (1 - z**2 / 28 * (1 - z**2 / 54 * (1 - z**2 / 88)))
        weights = jnp.where(z < 0.25, taylor, 3 * (jnp.sin(z) / z - jnp.cos(z)) / z**2)
    return gamma[0] + 2 * (weights * gamma[1:]).sum(), bandwidth


class Estimate(NamedTuple):
    """A long-run variance, and what its recipe chose."""

    long_run_variance: Array
    block_length: Array | None = None
    bandwidth: Array | None = None


def named_variance(
    recipe: Subsampling | Kernel, scores: Array, length: Array, *, of_ranks: bool
) -> Estimate:
    if isinstance(recipe, Kernel):
        variance, bandwidth = _kernel_variance(recipe, scores, length)
        return Estimate(variance, bandwidth=bandwidth)
    variance, block = _subsampling_variance(recipe, scores, length, absolute=of_ranks)
    return Estimate(variance, block_length=block)
