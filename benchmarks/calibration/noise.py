"""Stationary noise for the studies, each kind a function of a key and a length."""

import functools
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import signal, stats

import jaxcp
from jaxcp import models

# The defaults were tuned on series from NumPy's generator, so these keys are all fresh.
ROOT_SEED = 1871


def draw(model, count: int, n: int, name: str, *args):
    key = jax.random.fold_in(jax.random.key(ROOT_SEED), zlib.crc32(f"{name} {n} {args}".encode()))
    return jax.device_get(jaxcp.simulate(_of_length(model, n), key, count, args=args))


@functools.cache
def _of_length(model, n: int):
    return lambda key, *args: model(key, n, *args)


def ar1(count: int, n: int, phi: float, df: float = np.inf, name: str = "") -> np.ndarray:
    return draw(models.ar1, count, n, name, float(phi), float(df))


def _unit_ar1(key, n, phi):
    return models.ar1(key, n, phi) * np.sqrt(1 - phi**2)


def _counts(key, n, phi, mean):
    thresholds = stats.poisson(mean).cdf(np.arange(40))
    return jnp.searchsorted(thresholds, ndtr(_unit_ar1(key, n, phi))).astype(float)


# Apart from plain Cauchy noise, none of these was used for tuning.
OTHER = {
    "ARMA(0.6; 0.3)": lambda key, n: models.arma(key, n, (0.6,), (0.3,)),
    "ARMA(0.6; -0.25), t(3)": lambda key, n: models.arma(key, n, (0.6,), (-0.25,), 3),
    "MA(0.5)": lambda key, n: models.arma(key, n, (), (0.5,)),
    "MA(-0.4, 0.3)": lambda key, n: models.arma(key, n, (), (-0.4, 0.3)),
    "AR(0.4, 0.3)": lambda key, n: models.arma(key, n, (0.4, 0.3)),
    "AR(0.6, -0.3)": lambda key, n: models.arma(key, n, (0.6, -0.3)),
    "GARCH(0.1, 0.85)": lambda key, n: models.garch(key, n, 0.05, 0.1, 0.85),
    "Chi-squared(1)": lambda key, n: jax.random.normal(key, (n,)) ** 2,
    "Lognormal, φ = 0.3": lambda key, n: jnp.exp(_unit_ar1(key, n, 0.3)),
    "Cauchy": lambda key, n: jax.random.cauchy(key, (n,)),
    "Cauchy, φ = 0.3": lambda key, n: models.ar1(key, n, 0.3, 1),
    "Rounded to 0.05 σ, φ = 0.2": lambda key, n: jnp.round(_unit_ar1(key, n, 0.2) / 0.05),
    "Rounded to 0.2 σ, φ = 0.2": lambda key, n: jnp.round(_unit_ar1(key, n, 0.2) / 0.2),
    "Rounded to 0.5 σ, φ = 0.6": lambda key, n: jnp.round(_unit_ar1(key, n, 0.6) / 0.5),
    "Poisson(0.5)": lambda key, n: _counts(key, n, 0.0, 0.5),
    "Poisson(6), φ = 0.6": lambda key, n: _counts(key, n, 0.6, 6),
}

# Dependence that is weak at each lag but lasts long is the hardest kind to see.
HARD = {
    "AR(0.95)": lambda key, n: models.ar1(key, n, 0.95),
    "ARMA(0.9; -0.7)": lambda key, n: models.arma(key, n, (0.9,), (-0.7,)),
    "Random walk": lambda key, n: jnp.cumsum(jax.random.normal(key, (n,))),
}


def name_of(phi: float, df: float) -> str:
    return f"AR({phi})" + f", t({df})" * (df < np.inf)


def slow_under_fast(count: int, n: int, phi: float, size: float) -> np.ndarray:
    return size * np.sqrt(1 - phi**2) * ar1(count, n, phi, name="slow") + ar1(
        count, n, 0, name="fast"
    )


def correlated_pair(count: int, n: int, phi: float, df: float, correlation) -> tuple:
    """AR(1) series whose innovations are bivariate t, with a correlation at each time."""
    rng = np.random.default_rng([ROOT_SEED, zlib.crc32(f"pair {phi} {df}".encode())])
    correlation = np.pad(correlation, (100, 0), "edge")
    a, b = rng.normal(size=(2, count, n + 100))
    shocks = np.array([a, correlation * a + np.sqrt(1 - correlation**2) * b])
    if df < np.inf:
        shocks /= np.sqrt(rng.chisquare(df, a.shape) / df)
    return tuple(signal.lfilter([1], [1, -phi], shocks)[..., 100:])
