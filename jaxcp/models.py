"""Models to simulate from: those of the three papers, ARMA, GARCH and a vector autoregression.

Each is a JAX function of a key, in the precision that JAX is set to. Lengths are static and
parameters may be traced; a traced parameter that is out of range gives NaN.

Examples
--------
>>> import jax, jaxcp
>>> noise = jaxcp.models.ar1(jax.random.key(0), 200, phi=0.4, df=3)
>>> jaxcp.models.level_shift(noise, height=1.0, location=150).shape
(200,)
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxcp._base.checks import check_integer
from jaxcp._base.scans import filtered, fused_scan
from jaxcp._base.tracing import is_traced, plain_settings
from jaxcp._base.types import PyTree, Values

__all__ = [
    "ar1",
    "ar2_arch",
    "arma",
    "bernoulli_ar",
    "bump_regression",
    "garch",
    "intermittent_map",
    "level_shift",
    "switching_ar",
    "var",
    "variance_jump_ar",
]

_BURN_IN = 200
_LONGEST = 10**8
# Student's quantile at Φ(1) as a polynomial in 2/df - 1, by Chebyshev interpolation: good to 1e-9
# for df >= 1. Computed anew, its last digits would differ between the nodes of a cluster.
_T_SCALE = (
    2.7193717932894136e-06, -2.783847823066494e-06, -8.576860342272485e-06, 1.7059766151240466e-05,
    -1.5610259026597024e-05, 1.7206370593475196e-05, 3.1976149563844084e-05, 3.736217738390189e-05,
    0.0025471089480753506, 0.015419841019151096, 0.0948336102619465, 0.4031799157337914,
    1.3212773729262564,
)  # fmt: skip


def _require(holds: ArrayLike, message: str) -> Array:
    """Raise if the condition is known to fail. Returns 1, or NaN where a traced one fails."""
    if not is_traced(holds) and not np.all(holds):
        raise ValueError(message)
    return jnp.where(holds, 1.0, jnp.nan)


def _scaled_t(key: Array, size: int, df: Values) -> Array:
    """Student's t, scaled to have P(e <= 1) = Φ(1), as Dehling, Fried and Wendler do."""
    # Bailey's polar formula needs no rejection loop.
    u, v = jax.random.uniform(key, (2, size))
    normal_square, inverse = -2 * jnp.log1p(-u), jnp.maximum(1 / jnp.asarray(df, float), 1e-20)
    t = jnp.sqrt(jnp.expm1(inverse * normal_square) / inverse) * jnp.cos(2 * np.pi * v)
    return t / jnp.polyval(jnp.asarray(_T_SCALE), 2 * inverse - 1)


def _innovations(key: Array, size: int, df: Values) -> Array:
    valid = _require(df >= 1, f"df={df} is out of range; use df >= 1, or math.inf for normal.")
    laws = (lambda: jax.random.normal(key, (size,))), lambda: valid * _scaled_t(key, size, df)
    return jax.lax.cond(df == math.inf, *laws) if is_traced(df) else laws[int(df != math.inf)]()


def _iterate(step: Callable[..., PyTree], start: PyTree, inputs: PyTree) -> PyTree:
    """The states that follow `start`."""
    return fused_scan(lambda state, each: (step(state, each),) * 2, start, inputs)[1]


def ar1(key: Array, n: int, phi: Values, df: Values = math.inf) -> Array:
    """X_t = φ X_{t-1} + e_t, with normal or scaled t innovations, from a stationary start.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    phi : float
        The lag-one autocorrelation, between -1 and 1.
    df : float
        The innovations' degrees of freedom, at least 1. They are scaled to have P(e <= 1) = Φ(1).

    Returns
    -------
    Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> x = jaxcp.models.ar1(jax.random.key(0), 200, phi=0.4, df=3)
    >>> x.shape
    (200,)
    """
    valid = _require(abs(phi) < 1, f"phi={phi} is not stationary; use -1 < phi < 1.")
    e = _innovations(key, check_integer("n", n, 1, _LONGEST) + _BURN_IN + 1, df)
    # This start has the stationary variance whatever φ; the burn-in settles the shape.
    e *= jnp.where(np.arange(len(e)) == 0, valid / jnp.sqrt(1 - phi**2), 1)
    return filtered(e, phi)[-n:]


def arma(
    key: Array,
    n: int,
    ar: Sequence[Values] | Array = (),
    ma: Sequence[Values] | Array = (),
    df: Values = math.inf,
    *,
    burn_in: int = 1000,
) -> Array:
    """X_t = Σ ar_j X_{t-j} + e_t + Σ ma_j e_{t-j}, with the innovations of `ar1`.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    ar, ma : sequence of floats
        The coefficients, from lag 1. `ar` must be stationary.
    df : float
        The innovations' degrees of freedom, at least 1; infinite for normal ones.
    burn_in : int
        How many first values to drop. Raise it for a root within 0.005 of the unit circle.

    Returns
    -------
    Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> x = jaxcp.models.arma(jax.random.key(0), 200, ar=[0.6], ma=[-0.25])
    >>> x.shape
    (200,)
    """
    # The process is stationary if all its partial autocorrelations lie inside (-1, 1).
    stationary, rest = True, list(ar)
    while rest and (is_traced(stationary) or stationary):
        last = rest.pop()
        stationary &= abs(last) < 1
        scale = 1 - last**2 + (last**2 == 1)
        rest = [(a + last * b) / scale for a, b in zip(rest, rest[::-1], strict=True)]
    valid = _require(stationary, f"ar={ar} is not stationary.")
    size = check_integer("n", n, 1, _LONGEST) + check_integer("burn_in", burn_in, 0, _LONGEST)
    e = _innovations(key, size + len(ma), df)
    averaged = sum(c * e[len(ma) - j : len(e) - j] for j, c in enumerate([valid, *ma]))

    def step(past: tuple[Array, ...], e: Array) -> tuple[Array, ...]:
        return (sum((a * x for a, x in zip(ar, past, strict=False)), e), *past[:-1])

    return _iterate(step, (jnp.zeros(()),) * max(len(ar), 1), averaged)[0][-n:]


def garch(
    key: Array,
    n: int,
    omega: Values = 0.1,
    alpha: Values = 0.1,
    beta: Values = 0.8,
    df: Values = math.inf,
    *,
    burn_in: int = 1000,
) -> Array:
    """X_t = σ_t e_t with σ_t² = ω + α X_{t-1}² + β σ_{t-1}², and normal or t innovations.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    omega, alpha, beta : float
        ω > 0 and α, β >= 0, with α + β < 1.
    df : float
        The innovations' degrees of freedom, above 2; infinite for normal. Their variance is 1.
    burn_in : int
        How many first values to drop.

    Returns
    -------
    Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> x = jaxcp.models.garch(jax.random.key(0), 200, alpha=0.1, beta=0.85)
    >>> x.shape
    (200,)
    """
    valid = _require(
        (omega > 0) & (alpha >= 0) & (beta >= 0) & (alpha + beta < 1),
        f"omega={omega}, alpha={alpha}, beta={beta} have no stationary variance; use omega > 0, "
        "alpha >= 0, beta >= 0 and alpha + beta < 1.",
    )
    size = check_integer("n", n, 1, _LONGEST) + check_integer("burn_in", burn_in, 0, _LONGEST)
    valid *= _require(df > 2, f"df={df} has no variance; use df > 2, or math.inf for normal.")
    e = _innovations(key, size + 1, df)
    if is_traced(df) or df != math.inf:
        scale = jnp.polyval(jnp.asarray(_T_SCALE), 2 / jnp.asarray(df, float) - 1)
        e *= jnp.where(df == math.inf, 1, scale * jnp.sqrt(1 - 2 / jnp.asarray(df, float)))
    start = valid * omega / (1 - alpha - beta) * jnp.ones(())
    variance = _iterate(lambda v, e: omega + (alpha * e**2 + beta) * v, start, e[:-1])
    return (jnp.sqrt(variance) * e[1:])[-n:]


def _root(covariance: Array) -> Array:
    """Cholesky's factor, or NaN if there is none. A column is zero where a variance is used up."""
    floors = 64 * jnp.finfo(covariance.dtype).eps * jnp.diag(covariance)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        pivot = rest[j, j]
        column = jnp.where(jnp.abs(pivot) <= floors[j], 0, rest[j] / jnp.sqrt(pivot))
        return rest - column * column[:, None], column

    return jax.lax.scan(eliminate, covariance, jnp.arange(len(covariance)))[1].T


def var(key: Array, n: int, matrix: Values, covariance: Values = None) -> Array:
    """X_t = A X_{t-1} + e_t, with normal innovations, from a stationary start.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    matrix : array_like of shape (d, d)
        A, whose eigenvalues must lie inside the unit circle.
    covariance : array_like of shape (d, d), optional
        That of the innovations; by default the identity.

    Returns
    -------
    Array of shape (n, d)

    Examples
    --------
    >>> import jax, jaxcp
    >>> jaxcp.models.var(jax.random.key(0), 200, [[0.5, 0.3], [0, 0.2]]).shape
    (200, 2)
    """
    a, sigma = (
        (jnp if is_traced(each) else np).asarray(each, float) for each in (matrix, covariance)
    )
    if a.ndim != 2 or a.shape != a.shape[::-1]:
        raise ValueError(f"matrix has shape {a.shape}; pass a square one.")
    sigma = np.eye(len(a)) if covariance is None else sigma
    if sigma.shape != a.shape:
        raise ValueError(f"covariance has shape {sigma.shape}; give it the matrix's, {a.shape}.")
    if not (
        is_traced(a) or (np.isfinite(a).all() and np.abs(np.linalg.eigvals(a)).max() < 1 - 1e-12)
    ):
        raise ValueError("matrix is not stationary; its eigenvalues must be below 1 in size.")
    if not (
        is_traced(sigma)
        or (np.allclose(sigma, sigma.T) and np.linalg.eigvalsh(sigma)[0] >= -1e-12 * sigma.max())
    ):
        raise ValueError("covariance must be symmetric, and have no negative eigenvalue.")
    a, sigma = jnp.asarray(a, float), jnp.asarray(sigma, float)

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = state
        return power @ power, total + power @ total @ power.T

    with plain_settings():
        # Each turn doubles the terms of Σ Aᵏ Σ A'ᵏ, the stationary covariance.
        power, stationary = jax.lax.fori_loop(0, 48, double, (a, sigma))
        e = jax.random.normal(key, (check_integer("n", n, 1, _LONGEST) + 1, len(a)))
        start = jnp.where(jnp.abs(power).max() < 1e-3, _root(stationary) @ e[0], jnp.nan)
        return _iterate(lambda x, shock: a @ x + shock, start, e[1:] @ _root(sigma).T)


def level_shift(x: ArrayLike, height: ArrayLike, location: Values) -> Array:
    """`x` with `height` added after its first `location` values, along the last axis.

    Parameters
    ----------
    x : array_like
        One series or a batch.
    height : float
        The size of the step.
    location : int
        How many values come before it, from 0 to n.

    Returns
    -------
    Array

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.models.level_shift([0, 0, 0, 0], height=2, location=3).tolist()
    [0.0, 0.0, 0.0, 2.0]
    """
    x, location = jnp.asarray(x), location if is_traced(location) else np.asarray(location)
    valid = _require(
        (location >= 0) & (location <= x.shape[-1]) & (location % 1 == 0),
        f"location={location} must be a whole number of values, from 0 to {x.shape[-1]}.",
    )
    return x + valid * jnp.where(jnp.arange(x.shape[-1]) >= location, height, 0)


def bernoulli_ar(key: Array, n: int, mean: Values = 0.0, std: Values = 1.0) -> Array:
    """Normal quantiles of Z_t = (Z_{t-1} + coin) / 2, which is stationary but not mixing.

    This is example 1 of Dedecker and Saulière, who take ``std=2``.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    mean, std : float
        Of the normal marginal distribution.

    Returns
    -------
    Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> x = jaxcp.models.bernoulli_ar(jax.random.key(0), 200, std=2)
    >>> x.shape
    (200,)
    """
    first, second = jax.random.split(key)
    z = jax.random.uniform(first)
    coins = jax.random.bernoulli(second, shape=(check_integer("n", n, 1, _LONGEST),)).astype(float)
    # Z rounds to 1 after a run of heads, so 1 - Z is carried too.
    pairs = _iterate(
        lambda pair, c: ((pair[0] + c) / 2, (pair[1] + (1 - c)) / 2), (z, 1 - z), coins
    )
    return mean + std * (1 - 2 * coins) * ndtri(jnp.minimum(*pairs))


def intermittent_map(key: Array, n: int, gamma: Values = 0.25, *, burn_in: int = 0) -> Array:
    """An orbit of the Liverani-Saussol-Vaienti map, which has short memory for γ < 1/2.

    As in Dedecker and Saulière, it starts uniformly on [0, 0.05], which is not stationary; pass
    `burn_in` to drop its first values. It needs 64-bit floats.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    gamma : float
        The map's exponent, between 0 and 1.
    burn_in : int
        How many first values to drop.

    Returns
    -------
    Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> with jax.enable_x64():
    ...     x = jaxcp.models.intermittent_map(jax.random.key(0), 200)
    >>> x.shape
    (200,)
    """
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise ValueError(
            "In float32 the intermittent map's orbit repeats itself. Turn 64 bits on with "
            'jax.config.update("jax_enable_x64", True), or `with jax.enable_x64():`.'
        )
    valid = _require((gamma > 0) & (gamma < 1), f"gamma={gamma} must lie between 0 and 1.")
    size = check_integer("n", n, 1, _LONGEST) + check_integer("burn_in", burn_in, 0, _LONGEST)

    def step(x: Array, _: None) -> tuple[Array, Array]:
        return jnp.where(x < 0.5, x * (1 + (2 * x) ** gamma), 2 * x - 1), x

    return fused_scan(step, valid * jax.random.uniform(key, maxval=0.05), length=size)[1][-n:]


def bump_regression(key: Array, n: int, change: Values = 0.0) -> tuple[Array, Array]:
    """(y, x) of Mohr and Neumeyer's model 1.

    y = x/2 + √(1 + x²/2) e, where x is AR(1) with φ = 0.4. The second half adds
    ``change`` · x exp(-0.8 x²), which averages to zero, so a plain CUSUM cannot see it.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    change : float
        The size of the change, or 0 for none.

    Returns
    -------
    y, x : Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> y, x = jaxcp.models.bump_regression(jax.random.key(0), 200, change=2)
    >>> y.shape, x.shape
    ((200,), (200,))
    """
    first, second = jax.random.split(key)
    x, e = ar1(first, n, 0.4), jax.random.normal(second, (n,))
    slope = 0.5 + jnp.where(jnp.arange(n) >= n // 2, change * jnp.exp(-0.8 * x**2), 0)
    return slope * x + jnp.sqrt(1 + 0.5 * x**2) * e, x


def _autoregression(key: Array, n: int, step: Callable[..., Array]) -> tuple[Array, Array]:
    """y, and its two lags as columns, from `step(t, lag 1, lag 2, e)` at times 1..n."""
    times = jnp.arange(1 - _BURN_IN, check_integer("n", n, 1, _LONGEST) + 1)
    inputs, zero = (times, jax.random.normal(key, times.shape)), jnp.zeros(())
    y = _iterate(lambda past, now: (step(now[0], *past, now[1]), past[0]), (zero, zero), inputs)[0]
    return y[-n:], jnp.stack([y[-n - 1 : -1], y[-n - 2 : -2]], axis=1)


def switching_ar(
    key: Array, n: int, change: Values = 0.0, arch: Values = 0.0
) -> tuple[Array, Array]:
    """(y, x) of Mohr and Neumeyer's model 2, where x is the previous y.

    y = -0.9 x + √(1 + ``arch`` x²) e, and the slope rises by `change` in the second half. The
    paper takes `arch` 0 and 0.1.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    change, arch : float
        The rise of the slope, and the ARCH coefficient.

    Returns
    -------
    y, x : Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> y, x = jaxcp.models.switching_ar(jax.random.key(0), 300, change=1.4)
    >>> bool((x[1:] == y[:-1]).all())
    True
    """

    def step(t: Array, x: Array, _: Array, e: Array) -> Array:
        return (-0.9 + change * (t > n // 2)) * x + jnp.sqrt(1 + arch * x**2) * e

    y, lags = _autoregression(key, n, step)
    return y, lags[:, 0]


def variance_jump_ar(
    key: Array, n: int, change: Values = 0.0, jump_at: Values = 0.5
) -> tuple[Array, Array]:
    """(y, x) of Mohr and Neumeyer's model 3, where x is the previous y.

    y = 0.9 x + √(1 + a x²) e, and the slope falls by `change` in the second half. After the
    share `jump_at` of the series (the paper's t0), a jumps from 0.1 to 0.8.

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    change : float
        The fall of the slope.
    jump_at : float
        When the variance function changes, as a share of n.

    Returns
    -------
    y, x : Array of shape (n,)

    Examples
    --------
    >>> import jax, jaxcp
    >>> y, x = jaxcp.models.variance_jump_ar(jax.random.key(0), 300, change=1.3)
    >>> y.shape, x.shape
    ((300,), (300,))
    """

    def step(t: Array, x: Array, _: Array, e: Array) -> Array:
        deviation = jnp.hypot(1, jnp.sqrt(jnp.where(t > n * jump_at, 0.8, 0.1)) * x)
        return (0.9 - change * (t > n // 2)) * x + deviation * e

    y, lags = _autoregression(key, n, step)
    return y, lags[:, 0]


def ar2_arch(
    key: Array, n: int, change: Values = 0.0, arch: Sequence[Values] | Array = (0.0, 0.0)
) -> tuple[Array, Array]:
    """(y, x) of Mohr and Neumeyer's model 4, where x holds two lags of y.

    y = 0.9 x₁ - 0.4 x₂ + √(1 + a₁ x₁² + a₂ x₂²) e, and the first slope falls by `change` in the
    second half. The paper takes `arch` = (a₁, a₂) as (0, 0), (0.4, 0) and (0.2, 0.2).

    Parameters
    ----------
    key : random key
        From ``jax.random.key(seed)``.
    n : int
        The length.
    change : float
        The fall of the first slope.
    arch : (float, float)
        The ARCH coefficients.

    Returns
    -------
    y : Array of shape (n,)
    x : Array of shape (n, 2)

    Examples
    --------
    >>> import jax, jaxcp
    >>> y, x = jaxcp.models.ar2_arch(jax.random.key(0), 300, arch=(0.2, 0.2))
    >>> y.shape, x.shape
    ((300,), (300, 2))
    """

    def step(t: Array, x1: Array, x2: Array, e: Array) -> Array:
        deviation = jnp.sqrt(1 + arch[0] * x1**2 + arch[1] * x2**2)
        return (0.9 - change * (t > n // 2)) * x1 - 0.4 * x2 + deviation * e

    return _autoregression(key, n, step)
