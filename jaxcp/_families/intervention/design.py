"""What explains a series without the event: seasons, a line and controls; and least squares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import precision, take
from jaxcp._base.types import ByTime, Scalar
from jaxcp._families.intervention.window import Window
from jaxcp._noise.projection import orthonormal


def standardised(values: ByTime, used: ByTime) -> tuple[ByTime, Scalar, Scalar]:
    """Values of order one, with their origin and unit."""
    origin = values[used.argmax()]
    unit = jnp.where(used, jnp.abs(values - origin), 0).max()
    unit = jnp.where(unit > 0, unit, 1)
    return (values - origin) / unit, origin, unit


def waves_of(seasons: Array, count: int) -> Array:
    """Cosines and sines by turns. One fewer than there are seasons fit each its own level."""
    order = np.arange(count)[:, None]
    period = seasons.max() + 1
    turns = (order // 2 + 1) * seasons % period / period
    return jnp.where(order < period - 1, jnp.cos(2 * np.pi * (turns - order % 2 / 4)), 0)


class Design(NamedTuple):
    columns: Array  # (columns, size), of order one.
    seasons: Array | None  # Each has a level of its own.
    event: Array  # The columns of a step, and perhaps of a bend.

    @classmethod
    def of(
        cls, window: Window, controls: list[Array], cycles: list[tuple[Array, int]], trend: object
    ) -> "Design":
        """Each cycle has its seasons and a number of waves. The first needs none."""
        line = window.elapsed[None] / jnp.maximum(window.used.sum(), 1)
        columns = [jax.vmap(standardised, (0, None))(x.T, window.used)[0] for x in controls]
        columns += [line[: bool(trend)], *(waves_of(*cycle) for cycle in cycles[1:])]
        event = jnp.vstack([window.is_on, jnp.maximum(line, 0)[: trend == "changing"]])
        return cls(jnp.vstack(columns), cycles[0][0].astype(int) if cycles else None, event)

    @property
    def with_event(self) -> "Design":
        return self._replace(columns=jnp.vstack([self.columns, self.event]))

    def season_sums(self, rows: Array) -> Array:
        """At each time, the sum over its season."""
        if self.seasons is None:
            return rows.sum(axis=-1, keepdims=True)
        return take(jax.ops.segment_sum(rows.T, self.seasons, rows.shape[-1]), self.seasons).T

    def means(self, rows: Array, weights: ByTime) -> Array:
        """At each time, the weighted mean of its season, or zero if that has no weight."""
        totals = self.season_sums(weights)
        sums = self.season_sums(jnp.where(weights > 0, weights * rows, 0))
        return sums / jnp.where(totals > 0, totals, 1)

    def centred(self, weights: ByTime) -> Array:
        """A column that the seasons explain must be zero, and not their rounding error."""
        centred = jnp.where(jnp.isfinite(self.columns), self.columns, 0)
        centred -= self.means(centred, weights)
        sizes = jnp.where(weights > 0, jnp.abs(centred), 0).max(axis=1, keepdims=True)
        return centred * (sizes > 64 * precision().eps)

    def season_count(self, among: ByTime) -> Scalar:
        if self.seasons is None:
            return jnp.ones((), int)
        return jnp.zeros(len(among), bool).at[self.seasons].max(among).sum()

    def slowest_waves(self, weights: ByTime) -> Array:
        """The seasons' first harmonic, as a basis. Over few cycles it takes up much slow noise."""
        if self.seasons is None:
            return self.columns[:0]
        columns = jnp.vstack([jnp.ones_like(weights), waves_of(self.seasons, 2)])
        return orthonormal(columns, weights)[0][1:]

    def is_known(self, among: ByTime) -> ByTime:
        """Where a fit to these values reaches: its controls are there, and it saw the season."""
        return jnp.isfinite(self.columns).all(axis=0) & (self.season_sums(1.0 * among) > 0)


class Projection(NamedTuple):
    """Weighted least squares on a design. The fit extends to the times that have no weight."""

    design: Design
    weights: ByTime
    basis: Array  # Of the centred columns. A row is zero where the earlier ones explain its column.
    mixes: Array  # Each row's coefficients on the columns.

    @classmethod
    def of(cls, design: Design, weights: ByTime) -> "Projection":
        return cls(design, weights, *orthonormal(design.centred(weights), weights))

    @property
    def rank(self) -> Scalar:
        return self.design.season_count(self.weights > 0) + self.basis.any(axis=1).sum()

    def fit(self, values: ByTime) -> tuple[ByTime, Array]:
        """The fitted values, and the columns' coefficients."""
        means = self.design.means(values, self.weights)
        parts = self.basis @ jnp.where(self.weights > 0, self.weights * (values - means), 0)
        return means + parts @ self.basis, parts @ self.mixes

    def influence(self, of_fitted: ByTime, of_coefficients: Array | None = None) -> ByTime:
        """What each error, in units of 1 / √weight, adds to a combination of the two."""
        parts = self.basis @ of_fitted
        if of_coefficients is not None:
            parts += self.mixes @ of_coefficients
        totals = self.design.season_sums(self.weights)
        of_seasons = self.design.season_sums(of_fitted) / jnp.where(totals > 0, totals, 1)
        return jnp.sqrt(self.weights) * (of_seasons + parts @ self.basis)

    def leverages(self) -> tuple[ByTime, ByTime]:
        """The variance of each fitted value in white noise: from the seasons, and from the rest."""
        of_mean, totals = 1 / self.weights.sum(), self.design.season_sums(self.weights)
        of_seasons = jnp.where(totals > 0, 1 / jnp.where(totals > 0, totals, 1) - of_mean, 0)
        return of_seasons, of_mean + (self.basis**2).sum(axis=0)
