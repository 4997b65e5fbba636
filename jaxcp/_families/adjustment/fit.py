"""Huber's regression on covariates, beside as many steps as the response clearly has."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, centre, precision
from jaxcp._families.adjustment.gaps import expected
from jaxcp._noise.projection import orthonormal
from jaxcp._partition.greedy import clearest_step
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._ranks.ties import restore_ties

# In median absolute residuals: Huber's 1.345 standard deviations of normal noise.
_HUBER = 2.0
# Beyond this many median absolute deviations a covariate gets a Mallows weight below 1.
_FAR_OUT = 6.0
# Rounds of reweighting: some before any step is fitted, one for each step, and some after.
_ROUNDS_BEFORE, _MOST_STEPS, _ROUNDS_AFTER = 3, 6, 4


def rows_needed(covariates: int) -> int:
    return 2 * (covariates + 1)


def _median(values: Array, among: Array) -> Array:
    return quantile(sort(values, among), among.sum(), 0.5)


def _spread(deviations: Array, among: Array) -> Array:
    """The median of the non-zero absolute deviations, which stays positive under heavy ties."""
    differs = among & (deviations != 0)
    return jnp.where(differs.any(), _median(jnp.abs(deviations), differs), 1)


def _standardised(values: Array, present: Array) -> tuple[Array, Array]:
    offsets = jnp.where(present, values - _median(values, present), 0)
    unit = _spread(offsets, present)
    return offsets / unit, unit


def residuals(y: Series, x: Series, *, epsilons: Array) -> Array:
    """`epsilons` holds the relative rounding errors that y and x came with."""
    present = y.observed & jnp.isfinite(y.values)
    there = present & jnp.isfinite(x.values.T)
    covariates, units = jax.vmap(_standardised)(x.values.T, there)
    varies = (covariates != 0).any(axis=1, keepdims=True)
    present &= there.all(axis=0) | (there & varies).any(axis=0)
    guesses, shared, own = expected(jnp.clip(covariates, -_FAR_OUT, _FAR_OUT), there)
    covariates = jnp.where(there, covariates, present * guesses)
    response, unit = _standardised(y.values, present)
    count = len(covariates)
    leverage = present * jnp.minimum(_FAR_OUT / jnp.abs(covariates).max(axis=0), 1) ** 2

    def improve(state: tuple[Array, Array], turn: Array) -> tuple[tuple[Array, Array], Array]:
        columns, rest = state
        weights = leverage * jnp.minimum(_HUBER * _spread(rest, present) / jnp.abs(rest), 1)
        basis, mixes = orthonormal(columns, weights)
        projections = basis @ (weights * response)
        rest, slopes = response - projections @ basis, (projections @ mixes)[1 : 1 + count]
        step = clearest_step(rest, basis, weights, present)
        # The other rounds have no column to fill.
        is_sought = (turn >= 0) & (turn < _MOST_STEPS)
        slot = jnp.where(is_sought, 1 + count + turn, len(columns))
        columns = columns.at[slot].set(step, mode="drop")
        return (columns, rest), slopes

    columns = jnp.vstack([present, covariates, jnp.zeros((_MOST_STEPS, len(response)))])
    turns = jnp.arange(-_ROUNDS_BEFORE, _MOST_STEPS + _ROUNDS_AFTER)
    slopes = lax.scan(improve, (columns, response), turns)[1][-1]
    fitted = slopes @ covariates
    # A time is of no use if the covariates that are there tell less than half of what all would.
    explained = (centre(slopes @ jnp.clip(covariates, -_FAR_OUT, _FAR_OUT), present) ** 2).sum()
    present &= (slopes @ shared) ** 2 + slopes**2 @ own <= explained / present.sum() / 2
    rest, is_given = unit * (response - fitted), present & (present.sum() >= rows_needed(count))
    rest = jnp.where(is_given, rest - _median(rest, present), jnp.nan)
    # An exact fit must leave equal values, and not rounding error for a test to rank.
    of_x = unit * jnp.abs(slopes) / units @ jnp.where(there, jnp.abs(x.values.T), 0)
    stored = jnp.maximum(epsilons, precision().eps) @ jnp.stack([jnp.abs(y.values), of_x])
    computed = 16 * precision().eps * unit * (1 + jnp.abs(slopes) @ jnp.abs(covariates))
    return restore_ties(rest, 2 * stored + computed)
