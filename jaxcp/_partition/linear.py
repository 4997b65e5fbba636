"""Least squares in any stretch as a linear model, from running sums of outer products.

A row holds the covariates whose coefficients change, then any whose coefficients do not, and last
the response. The noise is AR(1) and restarts in each stretch, so rows are whitened as by Prais and
Winsten: z_t - ρ z_{t-1}, and √(1 - ρ²) z_t for the first. Matrices have their own two axes first,
so that many small ones fill the vector lanes.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import in_blocks, running_sums
from jaxcp._base.series import precision, take
from jaxcp._noise.projection import sweep
from jaxcp._partition.partitions import Partition

# Squares are computed from so many matrix entries at a time, which bounds the memory.
_MOST_ENTRIES = 2**22


def diagonal(matrices: Array) -> Array:
    return jnp.moveaxis(jnp.diagonal(matrices), -1, 0)


class LinearFit(NamedTuple):
    """Least squares in several parts, which share the coefficients that do not change."""

    contrasts: Array  # For each part, minus its coefficients and then 1: a row's residual.
    own: Array  # Its sums of products, with the changing columns swept.
    shared: Array  # What that leaves of the others, summed over the parts and swept in turn.

    @property
    def ranks(self) -> Array:
        """How many of each part's own coefficients can be estimated."""
        return (diagonal(self.own)[: -len(self.shared)] < 0).sum(axis=0)

    @property
    def rank(self) -> Array:
        """How many can in all."""
        return self.ranks.sum(axis=0) + (diagonal(self.shared)[:-1] < 0).sum(axis=0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LinearModel:
    rows: Array  # Of order one, and zero in the padding.
    length: Array
    rho: Array
    sums: Array  # Zero, and the running sums of the whitened rows' outer products.
    changing: int = dataclasses.field(metadata={"static": True})

    def grams(self, start: Array, stop: Array) -> Array:
        """The sums of products of each stretch's whitened rows."""
        first = take(self.rows, start)
        restart = (1 - self.rho**2) * first[..., None] * first[..., None, :]
        before, until = (
            jnp.moveaxis(each, (-2, -1), (0, 1))
            for each in (take(self.sums, start + 1) - restart, take(self.sums, stop))
        )
        return jnp.where(stop > start, until - before, 0)

    def floors(self, grams: Array) -> Array:
        """Each column's rounding error: a running sum loses a digit of its total at every step."""
        totals = jnp.diagonal(self.sums[-1]).reshape(-1, *[1] * (grams.ndim - 2))
        return 4 * precision().eps * (self.length * diagonal(grams) + 8 * totals)

    def squares(self, start: Array, stop: Array) -> Array:
        """The residual sum of squares, if all coefficients change."""

        def of(ends: tuple[Array, ...]) -> Array:
            grams = self.grams(*ends)
            # Gaussian elimination, which is the last corner of `sweep` at a third of its work.
            for floor in self.floors(grams)[:-1]:
                inverse = jnp.where(grams[0, 0] > floor, 1 / grams[0, 0], 0)
                grams = grams[1:, 1:] - inverse * grams[0, 1:] * grams[1:, :1]
            return grams[0, 0]

        shape = jnp.broadcast_shapes(start.shape, stop.shape)
        block = _MOST_ENTRIES // self.sums[0].size
        if math.prod(shape) <= block:
            return of((start, stop))
        blocks = tuple(in_blocks(each.ravel(), block) for each in jnp.broadcast_arrays(start, stop))
        return lax.map(of, blocks).ravel()[: math.prod(shape)].reshape(shape)

    def fit(self, grams: Array) -> LinearFit:
        """The parts lie along the first axis after the matrices' own."""
        p = self.changing
        own = sweep(grams, self.floors(grams)[:p])[0]
        shared = sweep(own[p:, p:].sum(axis=2), self.floors(grams.sum(axis=2))[p:-1])[0]
        rest = (-shared[:, -1]).at[-1].set(1)[:, None] * jnp.ones_like(grams[0, 0])
        contrasts = jnp.concatenate([-(own[:p, p:] * rest).sum(axis=1), rest])
        return LinearFit(contrasts, own, shared)

    def fit_parts(self, partition: Partition) -> LinearFit:
        return self.fit(self.grams(partition.bounds, partition.following))

    def whitened(self, parts: Array) -> Array:
        is_first = jnp.diff(parts, prepend=-1) != 0
        later = _quasi_differences(self.rows, self.length, self.rho)
        return jnp.where(is_first[:, None], jnp.sqrt(1 - self.rho**2) * self.rows, later)


def residuals(rows: Array, contrasts: Array, parts: Array) -> Array:
    return (rows * take(contrasts.T, parts)).sum(axis=1)


def _quasi_differences(rows: Array, length: Array, rho: Array) -> Array:
    is_observed = jnp.arange(len(rows))[:, None] < length
    return jnp.where(is_observed, rows - rho * jnp.pad(rows[:-1], ((1, 0), (0, 0))), 0)


def linear_model(rows: Array, length: Array, rho: Array, changing: int) -> LinearModel:
    whitened = jnp.pad(_quasi_differences(rows, length, rho), ((1, 0), (0, 0)))
    sums = running_sums(whitened[..., None] * whitened[:, None])
    return LinearModel(rows, length, rho, sums, changing)
