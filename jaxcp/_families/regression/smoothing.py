"""Kernel regression at the observed covariates, a block of rows at a time."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.checks import check_choice, check_number
from jaxcp._base.options import Option
from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, precision, standardise, take
from jaxcp._base.types import PyTree, Values
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._ranks.splits import first_maximum

# Blocks that run side by side each hold their weights, so there are few.
_BLOCK_ROWS, _BLOCKS_AT_ONCE = 32, 16
# Cross-validation tries these multiples of spread · n^(-1/(d+4)), for a Gaussian kernel.
_BANDWIDTH_FACTORS = tuple(2 ** (step / 2) for step in range(-5, 7))
# And "narrow" tries these of sd · n^(-1/3) / d, which come nearest to the paper's tables.
_NARROW_FACTORS = (0.92, 1.02, 1.12, 1.24, 1.36)
# One burst can raise the sd without limit, so it counts as at most this many spreads.
_MOST_SPREADS = 3

Bandwidth = Literal["cv", "narrow"] | float | Sequence[float]


def _check_bandwidth(bandwidth: Values) -> str | float | tuple[float, ...]:
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("cv", "narrow"), or_else="positive numbers")
        return bandwidth
    if isinstance(bandwidth, Sequence) or np.ndim(bandwidth) == 1:
        return tuple(check_number("bandwidth", each) for each in bandwidth)
    return check_number("bandwidth", bandwidth)


@dataclasses.dataclass(frozen=True)
class NadarayaWatson(Option):
    """The local mean with a product Epanechnikov kernel, as in Mohr and Neumeyer (2020).

    Parameters
    ----------
    bandwidth : "cv", "narrow", float or sequence of floats
        The kernel's half-width in the covariates' units: cross-validated, one for all, or one
        for each. "narrow" cross-validates among small ones, to replicate the paper's tables.
    order : 2 or 4
        The order of the kernel.

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged(jaxcp.datasets.nile().values, 1)
    >>> jaxcp.regression_process(y, x, smoother=jaxcp.NadarayaWatson(300)).shape
    (98,)
    """

    bandwidth: Bandwidth = "cv"
    order: Literal[2, 4] = 4

    def __post_init__(self) -> None:
        check_choice("order", self.order, (2, 4))
        object.__setattr__(self, "bandwidth", _check_bandwidth(self.bandwidth))


@dataclasses.dataclass(frozen=True)
class LocalLinear(Option):
    """Local linear regression with a product Gaussian kernel.

    Parameters
    ----------
    bandwidth : "cv", "narrow", float or sequence of floats
        The kernel's standard deviation in the covariates' units, chosen as for `NadarayaWatson`.

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged(jaxcp.datasets.nile().values, 1)
    >>> jaxcp.regression_process(y, x, smoother=jaxcp.LocalLinear(300)).shape
    (98,)
    """

    bandwidth: Bandwidth = "cv"

    def __post_init__(self) -> None:
        object.__setattr__(self, "bandwidth", _check_bandwidth(self.bandwidth))


Smoother = NadarayaWatson | LocalLinear


def _row_sums(matrix: Array) -> Array:
    # On a CPU a product runs faster than a reduction.
    return matrix @ jnp.ones((matrix.shape[1], 1))


def _local_mean_weights(offsets: list[Array], usable: Array, order: int) -> Array:
    kernel = usable.astype(float)
    for u in offsets:
        kernel *= jnp.where(jnp.abs(u) < 1, (1 - u**2) * (3 - 7 * u**2 if order == 4 else 1), 0)
    total, mass = _row_sums(kernel), _row_sums(jnp.abs(kernel))
    # The fourth-order kernel's negative lobes can cancel the denominator.
    cancels = jnp.abs(total) <= jnp.sqrt(precision().eps) * mass
    divisor = jnp.where(cancels, jnp.where(mass > 0, mass, 1), total)
    return jnp.where(cancels, jnp.abs(kernel), kernel) * (1 / divisor)


def _local_linear_weights(offsets: list[Array], usable: Array) -> Array:
    """The fit at offset zero, from a basis made orthogonal under the kernel's weights."""
    # Farther out the kernel is zero, and an outlier's square could overflow.
    offsets = [jnp.clip(u, -40, 40) for u in offsets]
    kernel = jnp.where(usable, jnp.exp(-sum(u**2 for u in offsets) / 2), 0)
    kernel *= 1 / jnp.maximum(_row_sums(kernel), precision().tiny)
    factor: Array = jnp.ones(())
    basis: list[tuple[Array, Array, Array]] = []
    for u in offsets:
        mean = _row_sums(kernel * u)
        column, at_zero = u - mean, -mean
        for other, other_at_zero, other_norm in basis:
            slope = _row_sums(kernel * column * other) / other_norm
            column, at_zero = column - slope * other, at_zero - slope * other_at_zero
        # The ridge drops a direction in which the neighbours do not vary.
        norm = _row_sums(kernel * column**2) + precision().eps
        basis.append((column, at_zero, norm))
        factor += column * (at_zero / norm)
    return kernel * factor


def smooth(
    smoother: Smoother, x: Series, bandwidth: Array, responses: PyTree, *, leave_out: bool = False
) -> PyTree:
    """The fit of each column at each observation. Several arrays of columns share the weights."""
    size = len(x.values)

    def fit_rows(rows: Array) -> PyTree:
        points = take(x.values, rows)
        offsets = [(x.values[:, j] - points[:, j, None]) / h for j, h in enumerate(bandwidth)]
        usable = x.observed & ((jnp.arange(size) != rows[:, None]) | (not leave_out))
        if isinstance(smoother, LocalLinear):
            weights = _local_linear_weights(offsets, usable)
        else:
            weights = _local_mean_weights(offsets, usable, smoother.order)
        return jax.tree.map(lambda columns: weights.astype(columns.dtype) @ columns, responses)

    def assemble(fitted: Array) -> Array:
        return jnp.where(x.observed[:, None], fitted.reshape(blocks.size, -1)[:size], 0)

    blocks = jnp.arange(size + -size % _BLOCK_ROWS).reshape(-1, _BLOCK_ROWS)
    return jax.tree.map(assemble, for_each(fit_rows, blocks, _BLOCKS_AT_ONCE))


def _per_covariate(x: Series, summary: Callable[[Array], Array]) -> Array:
    return jax.vmap(lambda column: summary(sort(column, x.observed)), 1, -1)(x.values)


def central_box(x: Series) -> Array:
    """The lower and upper corners of the box round each covariate's central 90%."""
    trimmed = -(-(x.length - 1) // 20)
    ends = jnp.stack([trimmed, x.length - 1 - trimmed])
    return _per_covariate(x, lambda ordered: take(ordered, ends))


def inside(x: Series, box: Array) -> Array:
    return x.observed & ((x.values >= box[0]) & (x.values <= box[1])).all(axis=1)


def covariate_spread(x: Series) -> Array:
    """A robust standard deviation of each covariate, or 1 for a constant."""
    levels = jnp.array([0, 0.25, 0.75, 1])
    low, lower, upper, high = _per_covariate(x, lambda ordered: quantile(ordered, x.length, levels))
    return jnp.where(
        upper > lower, (upper - lower) / 1.349, jnp.where(high > low, high - low, 4) / 4
    )


def _search_range(rule: str, x: Series) -> tuple[Array, float, tuple[float, ...]]:
    """Each covariate's spread, the power of n that divides it, and the multiples to try."""
    d, spread = x.values.shape[1], covariate_spread(x)
    if rule == "cv":
        return spread, 1 / (d + 4), _BANDWIDTH_FACTORS
    scores, units = jax.vmap(lambda column: standardise(x._replace(values=column)), 1)(x.values)
    deviations = units * jnp.sqrt((scores**2).sum(axis=1) / x.length)
    return jnp.minimum(deviations, _MOST_SPREADS * spread) / d, 1 / 3, _NARROW_FACTORS


def choose_bandwidth(smoother: Smoother, x: Series, y: Array, fit: Callable[..., Array]) -> Array:
    """One bandwidth for each covariate: the given ones, or by leave-one-out cross-validation."""
    d = x.values.shape[1]
    if not isinstance(smoother.bandwidth, str):
        given = jnp.broadcast_to(jnp.asarray(smoother.bandwidth, float), d)
        return jnp.where(given > 0, given, jnp.nan)

    spread, power, trials = _search_range(smoother.bandwidth, x)
    # These make the Epanechnikov kernels smooth about as much as the Gaussian.
    reach = 1 if isinstance(smoother, LocalLinear) else {2: 2.2, 4: 3.7}[smoother.order]
    base = reach * jnp.where(spread > 0, spread, 1) * x.length.astype(float) ** -power
    # A few extreme covariates would otherwise choose a huge bandwidth for all.
    scored = inside(x, central_box(x))

    def error(factor: Array) -> Array:
        fitted = fit(factor * base, y, leave_out=True)
        return jnp.where(scored[:, None], (y - fitted) ** 2, 0).sum()

    factors = jnp.asarray(trials, float)
    errors = lax.map(error, factors)
    return base * take(factors, first_maximum(-errors, jnp.isfinite(errors)) - 1)
