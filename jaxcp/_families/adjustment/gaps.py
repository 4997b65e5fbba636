"""Standing in for a missing covariate with what the others say of it.

Each is taken to be linear in one factor, such as a region's weather, plus noise of its own. The
factor varies about a line in time: about a constant, its trend would leave a step wherever the
covariates change.
"""

import jax.numpy as jnp
from jax import Array, lax

# Rounds of the EM algorithm. Each also reaches the covariates that overlap those of the last.
_ROUNDS = 12


def _mean(values: Array, among: Array, extra: float = 0) -> Array:
    total = (among * values).sum(axis=-1, keepdims=True) + extra
    return total / jnp.maximum(among.sum(axis=-1, keepdims=True), 1)


def expected(x: Array, there: Array) -> tuple[Array, Array, Array]:
    """The expected values, and their errors: a multiple of one shared error, and own variances.

    `x` has a row for each covariate, of order one. So an extra 1 in a sum of squares keeps a
    covariate with few values from seeming exact.
    """

    def improve(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        factor, variance, known = state[:3]
        used, time = there & known, jnp.arange(len(known), dtype=float)
        centred, time = factor - _mean(factor, used), time - _mean(time, known)
        loadings = _mean(x * centred, used) / _mean(centred**2 + variance, used, 1)
        offsets = _mean(x - loadings * factor, used)
        noise = _mean((x - offsets - loadings * factor) ** 2 + loadings**2 * variance, used, 1)
        slope = _mean(factor * time, known) / _mean(time**2, known, 1)
        line = _mean(factor, known) + slope * time
        prior = 1 / _mean((factor - line) ** 2 + variance, known, 1)
        weights = there * loadings / noise
        variance = 1 / (prior + (weights * loadings).sum(axis=0))
        factor = variance * (prior * line + (weights * (x - offsets)).sum(axis=0))
        return factor, variance, weights.any(axis=0), offsets, loadings, noise

    fullest = (x != 0).sum(axis=1).argmax()
    start = x[fullest], jnp.zeros_like(x[0]), there[fullest], *[x[:, :1]] * 3
    factor, variance, _, offsets, loadings, noise = lax.fori_loop(0, _ROUNDS, improve, start)
    return offsets + loadings * factor, ~there * loadings * jnp.sqrt(variance), ~there * noise
