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
from jaxcp._partition.linear import LinearFit, LinearModel, diagonal, linear_model, residuals
from jaxcp._partition.partitions import Partition
from jaxcp._partition.regression import find_breaks, weighted, wild_limit
from jaxcp._partition.report import Report
from jaxcp._partition.rules import Rules
from jaxcp._ranks.ordering import quantile, sort

# A part has this many more values than coefficients, or in a short series an eighth of its length.
_SPARE_VALUES = (3, 8)


def _standardised(values: Array, series: Series) -> tuple[Array, Array, Array]:
    """A column less its median, in units of the limit beyond which it is wild; and those two."""
    median = quantile(sort(values, series.observed), series.length, 0.5)
    unit = wild_limit(values - median, series.observed)
    return jnp.where(series.observed, (values - median) / unit, 0), median, unit


def _variances(
    model: LinearModel, partition: Partition, fit: LinearFit, origin: Array, is_dependent: Array
) -> Array:
    """Each coefficient's variance in each part, with the intercept's moved to the `origin`.

    It is a sandwich: the squares of each value's influence, times their long-run inflation.
    """
    n, p, parts = model.length, model.changing, partition.parts(len(model.rows))
    rows, own = model.whitened(parts), jnp.moveaxis(fit.own[:p], 2, 0)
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
    y: Series, *tables: Series, changing: int, rules: Rules, capacity: int, is_exact: bool
) -> RegressionSegmentation:
    """The first `changing` coefficients may change, of which the intercept is one."""
    given = jnp.column_stack([*(each.values for each in tables), y.values])
    columns, medians, units = jax.vmap(_standardised, (1, None), (1, 0, 0))(given, y)
    rows = jnp.column_stack([y.observed, columns])
    if not is_exact:
        # Mallows' weights, so that no row has the leverage to decide a fit.
        rows /= jnp.abs(rows).max(axis=1, initial=1, keepdims=True)
    n, model = y.length, linear_model(rows, y.length, jnp.zeros(()), changing)
    whole = model.fit_parts(Partition.whole(n, 2))
    rank, shared = jnp.maximum(whole.ranks[0], 1), whole.rank - whole.ranks[0]
    min_size = jnp.where(
        rules.min_size > 0, rules.min_size, rank + jnp.clip(n // 8, *_SPARE_VALUES)
    )
    rules = rules._replace(length=n, min_size=min_size.astype(jnp.int32))
    if not is_exact:
        model = weighted(model, rows, None, rules.is_dependent)
    found = find_breaks(model, rules, capacity, is_exact)
    partition = found.partition
    if not is_exact:
        model = weighted(model, rows, partition, rules.is_dependent)
    fit = model.fit_parts(partition)

    origin = jnp.append(1, -medians[:-1] / units[:-1])
    scales = units[-1] / jnp.append(1, units[:-1])
    slopes = -fit.contrasts[:-1].T
    coefficients = (scales * slopes.at[:, 0].set(slopes @ origin)).at[:, 0].add(medians[-1])
    errors = scales * jnp.sqrt(_variances(model, partition, fit, origin, rules.is_dependent))
    pivots = diagonal(fit.own)[:-1].T.at[:, changing:].set(diagonal(fit.shared)[:-1])
    is_exact_fit = fit.shared[-1, -1] <= 2 * y.length * noise_floor()
    rest = residuals(model.rows, fit.contrasts, partition.parts(len(rows)))
    noise = fit_dependence(rest, y.length, fitted=3 * partition.count + 1)
    report = Report(partition, jnp.arange(capacity + 2), capacity)
    is_short = n < jnp.maximum(jnp.maximum(rules.n_changes + 1, 2) * min_size + shared, SHORTEST)
    is_short |= (min_size < rank) | (partition.count < rules.n_changes)
    return RegressionSegmentation(
        **report.fields(found.lows, found.highs, found.log_pvalues),
        coefficients=report.of_parts(jnp.where(pivots < 0, coefficients, jnp.nan)),
        standard_errors=report.of_parts(jnp.where(pivots < 0, errors, jnp.nan)),
        autocorrelation=model.rho,
        status=flags(
            too_short=is_short,
            constant=is_constant(y),
            bad_variance=~((rules.alpha > 0) & (rules.alpha < 1)),
            separated=is_exact_fit & (partition.count > 0),
            persistent=noise.is_persistent(y.length) & ~is_exact_fit,
            max_changes=(partition.count >= capacity) & (rules.n_changes < 0),
        ),
    )
