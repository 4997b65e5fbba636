"""The innovations of AR(2) noise, which may restart in each part."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import kept_on_cpu, window_means
from jaxcp._base.series import Series, centre, precision, take

LAGS = (1, 2)
# 25 values give a variance to within 30%, and still follow a volatile spell.
_HALF_WIDTH = 12
# E |Z|^¼ for a standard normal Z.
_MEAN_ROOT = 2 ** (1 / 8) * math.gamma(5 / 8) / math.sqrt(math.pi)


def with_lags(values: Array) -> list[Array]:
    """x_t, x_{t-1} and x_{t-2}, with zeros before the start."""
    padded = kept_on_cpu(jnp.pad(values, (LAGS[-1], 0)))
    return [padded[LAGS[-1] - lag : len(padded) - lag] for lag in (0, *LAGS)]


def usable_lags(parts: Array) -> Array:
    """For each value, how many of the two before it lie in its own part."""
    now, *earlier = with_lags(parts + 1)
    return sum((now == each).astype(jnp.int32) for each in earlier)  # type: ignore[return-value]


def innovations(
    residuals: list[Array], order: Array | int, rho: Array | float, kappa: Array | float = 0.0
) -> Array:
    """The Durbin-Levinson prediction errors from `order` lags, all scaled to one variance.

    `residuals` come from `with_lags`, and ρ and κ are their first two partial autocorrelations.
    """
    now, last, second_last = residuals
    of_order_one = jnp.where(order > 0, now - rho * last, jnp.sqrt(1 - rho**2) * now)
    of_order_two = of_order_one - kappa * (second_last - rho * last)
    return jnp.where(order > 1, of_order_two, jnp.sqrt(1 - kappa**2) * of_order_one)


def noise_floor() -> float:
    """In values of order one, a variance below this is the rounding error of an exact fit."""
    return float(precision().eps) ** 0.9


class Autoregression(NamedTuple):
    """An AR(2) fit. It whitens residuals well enough to place a change, and to tame their tails."""

    variance: Array
    rho: Array
    kappa: Array

    @property
    def innovation_variance(self) -> Array:
        return self.variance * (1 - self.rho**2) * (1 - self.kappa**2) + noise_floor()

    @property
    def inflation(self) -> Array:
        """The long-run variance over the variance."""
        return (1 + self.rho) / (1 - self.rho) * (1 + self.kappa) / (1 - self.kappa)

    def standardised(self, residuals: list[Array], order: Array | int = 2) -> Array:
        """The `innovations`, with variance 1."""
        errors = innovations(residuals, order, self.rho, self.kappa)
        return errors * lax.rsqrt(self.innovation_variance)


def fit_autoregression(residuals: Array, length: Array, is_dependent: Array) -> Autoregression:
    """From the variogram at lags 1 and 2, which the ends of a wandering series do not bias."""
    r, n = centre(residuals, jnp.arange(len(residuals)) < length), jnp.maximum(length, 3)
    squares, ends = r @ r, take(r, jnp.stack([0, n - 1, 1, n - 2])) ** 2
    variance = squares / n + noise_floor()
    # 1 less the autocorrelation at each lag.
    one, two = (
        ((squares - r[lag:] @ r[:-lag] - ends[: 2 * lag].sum() / 2) / (n - lag) + noise_floor())
        / variance
        for lag in LAGS
    )
    below_rho = jnp.clip(one, 16 * precision().eps, 2 - 1 / n)
    below_kappa = jnp.clip(two / (below_rho * (2 - below_rho)), 1 / n, 2 - 1 / n)
    return Autoregression(
        variance, is_dependent * (1 - below_rho), is_dependent * (1 - below_kappa)
    )


def unbiased_rho(rho: Array, parameters: Array, length: Array) -> Array:
    """Each fitted parameter lowers the autocorrelation by about (1 + ρ) / n."""
    return rho + (parameters * (1 + rho) + 2 * rho) / length


def local_variance(squares: Array, length: Array) -> Array:
    """The mean of the squares around each value."""
    ends = jnp.arange(len(squares)) + jnp.array([[-_HALF_WIDTH], [_HALF_WIDTH + 1]])
    return window_means(squares, *jnp.clip(ends, 0, length))


def differences(values: Array, series: Series) -> Array:
    """x_t - x_{t-1} along the last axis, with zero at the start and in the padding."""
    return jnp.diff(values, prepend=values[..., :1]) * series.observed


def robust_variance(values: Array) -> Array:
    """That of the values other than zero if they are normal, from their mean fourth root."""
    roots = jnp.sqrt(jnp.sqrt(jnp.abs(values)))
    return (roots.sum() / jnp.maximum((roots > 0).sum(), 1) / _MEAN_ROOT) ** 8 + noise_floor()
