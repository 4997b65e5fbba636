"""The marked residual CUSUM test on one padded series."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.options import Option
from jaxcp._base.series import Series, is_constant, precision, take
from jaxcp._base.status import flags
from jaxcp._base.types import PyTree, Values
from jaxcp._families.regression.binned import FARTHEST, Cells, bin_covariates, grid_marks
from jaxcp._families.regression.marked import (
    MarkedProcess,
    Rows,
    largest_over_marks,
    mean_square_over_time,
    over_marks,
    supremum,
)
from jaxcp._families.regression.result import RegressionResult
from jaxcp._families.regression.routes import by_route
from jaxcp._families.regression.smoothing import (
    LocalLinear,
    Smoother,
    central_box,
    choose_bandwidth,
    inside,
    smooth,
)
from jaxcp._laws.limits import Law
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._ranks.splits import allowed_splits, first_maximum
from jaxcp._resampling.bootstrap import wild_multipliers

# A draw in float32 is within this share of the one in float64, with a wide margin.
_NEAR_TIE = 1e-4

Box = str | tuple[tuple[float, ...], ...] | None


@dataclasses.dataclass(frozen=True)
class Form(Option):
    """Which functional of which process."""

    name: str
    marked: bool
    centered: bool
    points: Values | None = None
    weights: Values | None = None


class _Fit(NamedTuple):
    x: Series
    smoother: Smoother | Cells
    smooth: Callable[[PyTree], PyTree]
    bandwidth: Array
    y: Array  # Less its median, in `unit`, as a column; and so are the fitted values.
    fitted: Array
    unit: Array
    in_support: Array

    def weigh(self, values: Array) -> Array:
        return jnp.where(self.in_support[:, None], values, 0)

    def root_mean_square(self, values: Array) -> Array:
        return jnp.sqrt((self.weigh(values) ** 2).sum() / self.x.length)

    @property
    def residuals(self) -> Array:
        return self.y - self.fitted


def _fit(y: Series, x: Series, smoother: Smoother | None, support: Box, *known: Array) -> _Fit:
    """`known` is the bandwidth and the fitted values of an earlier fit."""
    if support is None:
        in_support = x.observed
    elif isinstance(support, str):
        in_support = inside(x, central_box(x))
    else:
        corners = [jnp.broadcast_to(jnp.asarray(end), x.values.shape[1]) for end in support]
        in_support = inside(x, jnp.stack(corners))
    median = quantile(sort(y.values, y.observed), y.length, 0.5)
    offsets = jnp.where(y.observed, y.values - median, 0)
    unit = jnp.maximum(jnp.abs(offsets).max(), precision().tiny)
    scaled = offsets[:, None] / unit
    used = smoother or bin_covariates(x)
    fit = used.smooth if isinstance(used, Cells) else functools.partial(smooth, used, x)
    bandwidth = known[0] if known else choose_bandwidth(smoother or LocalLinear(), x, scaled, fit)
    fitted = known[1][:, None] if known else fit(bandwidth, scaled)
    refit = functools.partial(fit, bandwidth)
    return _Fit(x, used, refit, bandwidth, scaled, fitted, unit, in_support)


def _variance_weights(fit: _Fit) -> Array:
    """σ̂²(z) / n at each mark, in the unit of the residuals' mean square."""
    if isinstance(fit.smoother, LocalLinear):
        variance = fit.smooth(fit.residuals**2)
    else:
        variance = fit.smooth(fit.y**2) - fit.fitted**2
    variance = fit.weigh(jnp.maximum(variance, 0)) / fit.root_mean_square(fit.residuals) ** 2
    return jnp.append(variance[:, 0], 0) / fit.x.length


def _marked(
    fit: _Fit, residuals_at: Rows, form: Form, points: Array | None = None
) -> MarkedProcess:
    is_binned = isinstance(fit.smoother, Cells)
    x, marks = grid_marks(fit.x, fit.in_support) if is_binned else (fit.x, points)
    return MarkedProcess(x, residuals_at, form.marked, form.centered, marks)


def _process(fit: _Fit, residuals: Array, form: Form) -> MarkedProcess:
    """Of each column of residuals, all normalised as the observed one is, unless weighted."""
    factor = 1 / fit.root_mean_square(fit.residuals) if form.points is None else fit.unit
    return _marked(fit, functools.partial(take, fit.weigh(residuals) * factor), form, form.points)


def _statistics(fit: _Fit, residuals: Array, form: Form) -> Array:
    process = _process(fit, residuals, form)
    if form.name == "sup":
        return supremum(process)
    if form.name == "cvm_time":
        return mean_square_over_time(process).max(axis=1)
    weights = (
        _variance_weights(fit)
        if form.weights is None
        else jnp.where(form.weights >= 0, form.weights, jnp.nan)
    )
    if form.name == "cvm":
        return mean_square_over_time(process) @ weights
    return over_marks(process, lambda path: path**2 @ weights).max(axis=0)


def _heights(fit: _Fit, form: Form) -> Array:
    residuals = fit.weigh(fit.residuals)
    # The sweep squares its sums, which would underflow in the unit of a wild value.
    unit = jnp.maximum(jnp.abs(residuals).max(), precision().tiny)
    process = _marked(fit, functools.partial(take, residuals / unit), form)
    return largest_over_marks(process)[:, 0] * unit


@by_route
def regression_heights(y: Series, x: Series, *, form: Form, **fitting: PyTree) -> Array:
    fit = _fit(y, x, **fitting)
    return _heights(fit, form) * fit.unit


@by_route
def regression_test(y: Series, x: Series, *, form: Form, **fitting: PyTree) -> RegressionResult:
    """The result with an asymptotic p-value, which a bootstrap then replaces."""
    fit = _fit(y, x, **fitting)
    name, marked = form.name, form.marked
    heights, scale = _heights(fit, form), fit.root_mean_square(fit.residuals)
    statistic = heights.max() / scale if name == "sup" else _statistics(fit, fit.residuals, form)[0]
    law = Law(name if marked else {"sup": "bridge", "cvm_time": "unmarked_cvm"}[name])
    log_pvalue = law.log_sf(statistic)
    as_given = y.epsilon * fit.root_mean_square(y.values[:, None] / fit.unit)
    rounding = 2 * as_given + 200 * precision().eps * fit.root_mean_square(fit.y)
    return RegressionResult(
        statistic=statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        location=first_maximum(heights, allowed_splits(y, 1), 2 * as_given),
        bandwidth=fit.bandwidth,
        scale=scale * fit.unit,
        status=flags(
            too_short=y.length < 5 * (x.values.shape[1] + 1),
            constant=is_constant(y) | is_constant(x),
            bad_variance=~((scale > rounding) & jnp.isfinite(statistic)),
        ),
        _fitted=fit.fitted[:, 0],
        degrees_of_freedom=jnp.full((), jnp.inf, float),
        _law=tuple(law),
    )


def _rough_suprema(fit: _Fit, noise: Array, form: Form) -> Array:
    """The refit is linear, so the noise alone is rounded, however small it is beside the signal."""
    scale = fit.root_mean_square(fit.residuals)
    narrow = (noise / scale).astype(jnp.float32)
    signal_fit, noise_fit = fit.smooth((fit.fitted, narrow))
    residuals = fit.fitted - signal_fit + scale * (narrow - noise_fit)
    return supremum(_process(fit, residuals, form), jnp.float32)


def _binned_suprema(fit: _Fit, cells: Cells, multipliers_at: Rows, form: Form) -> Array:
    """As `_rough_suprema`, but the multipliers are made again at each pass, and never held."""
    scale = fit.root_mean_square(fit.residuals)
    sizes = jnp.clip(fit.residuals / scale, -FARTHEST, FARTHEST)
    bias = (fit.fitted - fit.smooth(fit.fitted)) / scale

    def noise_at(times: Array) -> Array:
        return (take(sizes, times) * multipliers_at(times)).astype(jnp.float32)

    def residuals_at(times: Array) -> Array:
        residuals = take(bias, times) + noise_at(times) - fitted_at(times)
        return jnp.where(take(fit.in_support, times)[:, None], residuals, 0)

    fitted_at = cells.fit(fit.bandwidth, noise_at)
    return supremum(_marked(fit, residuals_at, form), jnp.float32)


@by_route
def regression_draws(
    y: Series,
    x: Series,
    *,
    bandwidth: Array,
    fitted: Array,
    observed: Array,
    block: Array,
    count: int,
    key: Array,
    multipliers: str,
    smoother: Smoother | None,
    support: Box,
    form: Form,
) -> Array:
    """Section 4 of the paper: one refit and one statistic for each draw of a block."""
    fit = _fit(y, x, smoother, support, bandwidth, fitted)
    multipliers_at = functools.partial(wild_multipliers, multipliers, key, block, count=count)
    if isinstance(fit.smoother, Cells):
        return _binned_suprema(fit, fit.smoother, multipliers_at, form)
    noise = fit.residuals * multipliers_at(len(y.values))

    def exact() -> Array:
        return _statistics(fit, fit.fitted + noise - fit.smooth(fit.fitted + noise), form)

    has_ordered_marks = _process(fit, noise, form).has_ordered_marks
    if not (form.name == "sup" and has_ordered_marks and noise.itemsize > 4):
        return exact()
    # Narrow floats are twice as fast. Only a draw near the statistic could change the p-value.
    rough = _rough_suprema(fit, noise, form)
    is_near = ~(jnp.abs(rough - observed) > _NEAR_TIE * observed) | jnp.isinf(rough)
    return lax.cond(is_near.any(), lambda: jnp.where(is_near, exact(), rough), lambda: rough)
