"""Competing accounts of a series, as levels or as lines, and the choice between them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import centre
from jaxcp._calibration import kolmogorov
from jaxcp._families.segments.evidence import Answer, Rules, confirm, is_adrift
from jaxcp._families.segments.fits import Model, model_of, noise_floor, with_own_rho
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.preparation import Prepared
from jaxcp._families.segments.search import propose, rebate
from jaxcp._ranks.ranks import rank

# In units of log n, the prices of: a change that the ranks confirm, any other change, a part's
# slope, and overruling the ranks at all.
_PRICES = (2.5, 2.5, 1.0, 2.0)
# The same where the series drifts. What a walk gains from a bend hardly grows with n.
_PRICES_ADRIFT = (12.0, 12.0, 2.0, 8.0)
# Those prices hold at this alpha, and the first change's moves with its logarithm.
_USUAL_ALPHA = 0.05
# Innovations are taken to be Student's t, with whichever of these degrees of freedom fits best.
_TAILS = (3.0, 7.0, 1000.0)

_NORMAL_SCORES, _VALUES = 0, 1


class _Way(NamedTuple):
    """How to look for cuts."""

    kind: Any
    lines: Any
    rho: Any


_WAYS = (
    _Way(_NORMAL_SCORES, False, 0.0),
    _Way(_VALUES, False, 0.0),
    _Way(_VALUES, True, 0.0),
    _Way(_VALUES, True, 1.0),
)
_LEVELS, _LINES, _WALK = 1, 2, 3


class _Account(NamedTuple):
    """Which way's cuts to take, and how to test them."""

    way: Any
    lines: Any
    witness: Any = _VALUES
    of_scores: Any = False


def _stacked(items: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *each: jnp.array(each), *items)


def _row(stacked: Any, index: Array | int) -> Any:
    return jax.tree.map(lambda each: each[index], stacked)


def answers(data: Prepared, start: Partition, rules: Rules, trend: bool | str) -> Answer:
    """One for each account, stacked. Unless lines are asked for, the ranks confirm the first."""
    series, n = data.smooth, data.smooth.length
    kinds = jnp.stack([centre(rank(data.adjusted).normal_scores, series.observed), series.values])
    # One change must beat the search over all splits. Half of alpha is left for the rest,
    # whose penalty allows for the n² places of a short excursion.
    first = kolmogorov.standardised_isf(rules.alpha / 2, n, rules.min_size) ** 2
    further = jnp.maximum(first, 2 * jnp.log(n.astype(float))) + 2

    def search(way: _Way) -> tuple[Partition, Array]:
        model = model_of(series._replace(values=kinds[way.kind]), way.lines, way.rho)
        return propose(
            model, start, rules.min_size, (first + 2 * way.lines, further + 2 * way.lines)
        )

    def stand(account: _Account) -> Answer:
        model, witness = (
            model_of(series._replace(values=kinds[kind]), account.lines)
            for kind in (_VALUES, account.witness)
        )
        return confirm(model, witness, _row(proposals, account.way), rules, account.of_scores)

    proposals, gains = lax.map(search, _stacked(_WAYS))
    # Ranks see little in data that are mostly equal.
    witness = jnp.where(data.mostly_moves, _NORMAL_SCORES, _VALUES)
    levels = [
        _Account(jnp.argmax(gains[:_LINES]), False, witness, True),
        _Account(_LEVELS, False),
        _Account(_WALK, False),
    ]
    lines = [_Account(_LINES, True), _Account(_WALK, True)]
    return lax.map(
        stand, _stacked(levels + lines if trend == "auto" else lines if trend else levels)
    )


def _deviance(model: Model, partition: Partition, heavy_tails: Array) -> Array:
    """Minus twice the log-likelihood of an autoregression around the parts."""
    series = model.series
    n, noise = series.length, model.innovations(partition)
    # Two more lags, by a lattice filter, allow for noise that is smoother or rougher than AR(1).
    backward = noise
    for _ in range(2):
        backward = jnp.where(series.observed, jnp.pad(backward[:-1], (1, 0)), 0)
        partial = 2 * (noise * backward).sum() / ((noise**2 + backward**2).sum() + noise_floor())
        noise, backward = noise - partial * backward, backward - partial * noise
    squares, tails = noise**2, jnp.array(_TAILS)[:, None]
    scale = jnp.full_like(tails, squares.sum() / n + noise_floor())
    for _ in range(5):
        weights = 1 / (tails + squares / scale)
        scale = (weights * squares).sum(axis=1, keepdims=True) / (weights * series.observed).sum(
            axis=1, keepdims=True
        ) + noise_floor()
    constants = -2 * np.array(
        [math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v) / 2 for v in _TAILS]
    )
    fits = ((tails + 1) * jnp.log1p(squares / (tails * scale))).sum(axis=1) + n * (
        jnp.log(scale[:, 0]) + constants
    )
    parts = partition.cuts + 1
    # Hurvich and Tsai's term for short series, which a few parts can fit too well.
    numbers = partition.cuts + parts * (1 + model.lines)
    short = 2 * numbers**2 / jnp.maximum(n - numbers - 3, 1)
    return jnp.where(heavy_tails, fits.min(), fits[-1]) - parts * jnp.log1p(-(model.rho**2)) + short


def best_answer(data: Prepared, found: Answer, rules: Rules) -> Answer:
    log_n = jnp.log(data.smooth.length.astype(float))
    confirmed = _row(found, 0).partition.cuts
    strictness = 2 * jnp.log(_USUAL_ALPHA / rules.alpha) * (confirmed == 0)

    def cost(index: Array) -> Array:
        partition, lines, _ = _row(found, index)
        model, count = with_own_rho(model_of(data.smooth, lines), partition), partition.cuts
        adrift = is_adrift(model, rules.drifts)
        prices = jnp.where(adrift, jnp.array(_PRICES_ADRIFT), log_n * jnp.array(_PRICES))
        overrules = (index > 0) & ~found.lines[0]
        # A likelihood is a poor judge of data that are mostly equal, so there it needs more.
        differs = (overrules & (count + confirmed > 0)) * (2 - data.mostly_moves)
        bought = jnp.stack([count * ~overrules, count * overrules, lines * (count + 1), differs])
        # A law with heavy tails fits many equal values, and ignores the others.
        fit = _deviance(model, partition, heavy_tails=data.mostly_moves)
        return (
            fit + prices @ bought - rebate(count) * ~adrift + overrules * (count > 0) * strictness
        )

    return _row(found, jnp.argmin(lax.map(cost, jnp.arange(len(found.lines)))))
