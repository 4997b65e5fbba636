"""Several changes in one padded regression: standardise, find them, and describe the parts."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._families.breaks.result import RegressionSegmentation
from jaxcp._noise.dependence import fit_dependence
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.whitening import noise_floor
from jaxcp._partition.breaks import BreakOptions, Breaks, find_breaks, wild_limit
from jaxcp._partition.linear import LinearFit, diagonal, residuals
from jaxcp._partition.selection import Report
from jaxcp._ranks.ordering import quantile, sort


def _standardised(values: Array, series: Series) -> tuple[Array, Array, Array]:
    """A column less its median, in units of the limit beyond which it is wild; and those two."""
    median = quantile(sort(values, series.observed), series.length, 0.5)
    unit = wild_limit(values - median, series.observed)
    return jnp.where(series.observed, (values - median) / unit, 0), median, unit


def _variances(found: Breaks, fit: LinearFit, origin: Array, is_dependent: Array) -> Array:
    """Each coefficient's variance in each part, with the intercept's moved to the `origin`.

    It is a sandwich: the squares of each value's influence, times their long-run inflation.
    """
    cost, partition, p = found.cost, found.partition, found.cost.changing
    n, parts = cost.length, partition.parts(len(cost.rows))
    rows, own = cost.whitened(parts), jnp.moveaxis(fit.own[:p], 2, 0)
    errors = residuals(rows, fit.contrasts, parts)
    sizes = partition.sizes
    corrected = errors * take(jnp.sqrt(sizes / jnp.maximum(sizes - fit.ranks, 1)), parts)
    corrected *= jnp.sqrt((n - fit.ranks.sum()) / jnp.maximum(n - fit.rank, 1))
    errors = jnp.where(
        is_dependent, corrected, jnp.sqrt(errors @ errors / jnp.maximum(n - fit.rank, 1))
    )
    # The shared coefficients move each part's own, by the regression of their columns on its.
    identities = jnp.tile(jnp.eye(len(origin) - p), (len(own), 1, 1))
    moves = jnp.concatenate([-own[..., p:-1], identities], axis=1)
    moves = moves.at[:, 0].set(origin @ moves)
    inverses = own[..., :p].at[:, 0].set(origin[:p] @ own[..., :p])
    direct = (take(inverses, parts) * rows[:, None, :p]).sum(axis=2)
    partialled = rows[:, p:-1] - (take(own[..., p:-1], parts) * rows[:, :p, None]).sum(axis=1)
    influences = errors[:, None] * jnp.hstack([direct, partialled @ fit.shared[:-1, :-1]])
    left = jax.vmap(lambda each: fit_dependence(each, n, fitted=partition.count + 1), 1)(influences)
    influences *= jnp.sqrt(jnp.maximum(left.inflation * is_dependent, 1))
    within = jax.ops.segment_sum(influences[:, :p] ** 2, parts, len(own), indices_are_sorted=True)
    shared = (moves @ (influences[:, p:].T @ influences[:, p:]) * moves).sum(axis=2)
    return shared.at[:, :p].add(within)


def regression_changes(
    y: Series, *tables: Series, changing: int, options: BreakOptions, capacity: int, is_exact: bool
) -> RegressionSegmentation:
    """The first `changing` coefficients may change, of which the intercept is one."""
    given = jnp.column_stack([*(each.values for each in tables), y.values])
    columns, medians, units = jax.vmap(_standardised, (1, None), (1, 0, 0))(given, y)
    rows = jnp.column_stack([y.observed, columns])
    if not is_exact:
        # Mallows' weights, so that no row has the leverage to decide a fit.
        rows /= jnp.abs(rows).max(axis=1, initial=1, keepdims=True)
    found = find_breaks(rows, y.length, changing, options, capacity, is_exact)
    partition, fit = found.partition, found.cost.fit_parts(found.partition)

    origin = jnp.append(1, -medians[:-1] / units[:-1])
    scales = units[-1] / jnp.append(1, units[:-1])
    slopes = -fit.contrasts[:-1].T
    coefficients = (scales * slopes.at[:, 0].set(slopes @ origin)).at[:, 0].add(medians[-1])
    errors = scales * jnp.sqrt(_variances(found, fit, origin, options.is_dependent))
    pivots = diagonal(fit.own)[:-1].T.at[:, changing:].set(diagonal(fit.shared)[:-1])
    is_exact_fit = fit.shared[-1, -1] <= 2 * y.length * noise_floor()
    rest = residuals(found.cost.rows, fit.contrasts, partition.parts(len(rows)))
    noise = fit_dependence(rest, y.length, fitted=3 * partition.count + 1)
    report = Report(partition, jnp.arange(capacity + 2), capacity)
    is_short = found.is_too_short | (partition.count < options.n_changes) | (y.length < SHORTEST)
    return RegressionSegmentation(
        **report.fields(found.lows, found.highs, found.log_pvalues),
        coefficients=report.of_parts(jnp.where(pivots < 0, coefficients, jnp.nan)),
        standard_errors=report.of_parts(jnp.where(pivots < 0, errors, jnp.nan)),
        autocorrelation=found.cost.rho,
        status=flags(
            too_short=is_short,
            constant=is_constant(y),
            bad_variance=~((options.alpha > 0) & (options.alpha < 1)),
            separated=is_exact_fit & (partition.count > 0),
            persistent=noise.is_persistent(y.length) & ~is_exact_fit,
            max_changes=(partition.count >= capacity) & (options.n_changes < 0),
        ),
    )
