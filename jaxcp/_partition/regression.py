"""A linear model as a cost of the search, with weights against wild rows."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxcp._base.division import quotient
from jaxcp._base.types import Values
from jaxcp._noise.whitening import fit_autoregression, local_variance, noise_floor, unbiased_rho
from jaxcp._partition.candidates import split_peaks
from jaxcp._partition.cost import Cost
from jaxcp._partition.evidence import Changes
from jaxcp._partition.linear import LinearModel, linear_model, residuals
from jaxcp._partition.partitions import Partition
from jaxcp._partition.rules import Rules
from jaxcp._partition.search import search
from jaxcp._ranks.ordering import quantile, sort

# Up to this length, the named recipe tries every position.
EXACT_UP_TO = 2000
_CANDIDATES = 256
# A value is wild beyond this multiple of this quantile of the sizes: 3.3σ of normal noise.
_WILD_MULTIPLE, _WILD_QUANTILE = 2.6, 0.8
# A spell is volatile where the local variance exceeds this many typical ones.
_VOLATILE = 1.3


@dataclasses.dataclass(frozen=True)
class RegressionCost(Cost):
    """The shared coefficients couple the parts, so `squares` holds them at their first fit."""

    model: LinearModel
    held: LinearModel
    parameters: Values = 1

    @classmethod
    def of(cls, model: LinearModel) -> "RegressionCost":
        fit, p = model.fit_parts(Partition.whole(model.length, 2)), model.changing
        rows = jnp.column_stack([model.rows[:, :p], model.rows @ fit.contrasts[:, 0]])
        has_shared = model.rows.shape[1] > p + 1
        held = linear_model(rows, model.length, model.rho, p) if has_shared else model
        return cls(model, held, jnp.maximum(fit.ranks[0], 1))

    @property
    def size(self) -> int:
        return len(self.model.rows)

    @property
    def penalty(self) -> Values:
        """Akaike's."""
        return 2.0 * (self.parameters - 1)

    @property
    def rho(self) -> Values:
        return self.model.rho

    def squares(self, start: Array, stop: Array) -> Array:
        return self.held.squares(start, stop)

    def residuals(self, partition: Partition, parts: Array) -> Array:
        return residuals(self.model.rows, self.model.fit_parts(partition).contrasts, parts)[None]


def wild_limit(deviations: Array, observed: Array) -> Array:
    """Zeros are left out, so that ties or a sparse column do not make all else wild."""
    differs = observed & (deviations != 0)
    size = quantile(sort(jnp.abs(deviations), differs), differs.sum(), _WILD_QUANTILE)
    return jnp.where(differs.any(), _WILD_MULTIPLE * size, 1)


def _calm_weights(errors: Array, n: Array) -> Array:
    """Weights that scale a volatile spell down to the usual variance of these innovations."""
    local = jnp.abs(local_variance(errors**2, n)) + noise_floor()
    usual = _VOLATILE * jnp.exp(jnp.mean(jnp.log(local), where=jnp.arange(len(errors)) < n))
    return jnp.sqrt(usual / jnp.maximum(local, usual))


def weighted(
    model: LinearModel, rows: Array, partition: Partition | None, is_dependent: Array
) -> LinearModel:
    """With the weights and the autocorrelation that the model's residuals call for.

    A wild row is scaled down as a whole. Unlike clipping y, that keeps a change of any size.
    """
    n, fitted = model.length, partition or Partition.whole(model.length, 2)
    errors = residuals(rows, model.fit_parts(fitted).contrasts, fitted.parts(len(rows)))
    # Rows at which every column has its median, such as dry days, say nothing of the noise's size.
    limit = wild_limit(errors, (rows[:, 1:] != 0).any(axis=1)) + jnp.sqrt(noise_floor())
    weights = limit / jnp.maximum(jnp.abs(errors), limit)
    errors *= weights
    _, rho, kappa = fit_autoregression(errors, n, is_dependent)
    weights *= jnp.where(is_dependent, _calm_weights(errors - rho * jnp.roll(errors, 1), n), 1)
    if partition is None:
        # Changes that are not yet fitted raise ρ, but hardly the variogram's γ(2) / γ(1) - 1.
        rho = jnp.maximum(rho - jnp.maximum(kappa, 0) * (1 + rho), 0)
    else:
        rho = is_dependent * unbiased_rho(rho, 2 * partition.count + 1, n)
    return linear_model(
        weights[:, None] * rows, n, jnp.clip(rho, 1 / n - 1, 1 - 1 / n), model.changing
    )


def find_breaks(model: LinearModel, rules: Rules, most: int, is_exact: bool = False) -> Changes:
    """`is_exact` asks for plain least squares over all positions."""
    cost, n = RegressionCost.of(model), rules.length
    if not is_exact:
        return search(cost, split_peaks(cost, n, rules.min_size, _CANDIDATES), most, rules)
    index = jnp.arange(min(len(model.rows), EXACT_UP_TO) + 1)
    spacing = jnp.maximum(quotient(n, EXACT_UP_TO), 1)
    positions = jnp.minimum(jnp.round(index * spacing), n).astype(jnp.int32)
    return search(cost, positions, most, rules, moves=n > EXACT_UP_TO)
