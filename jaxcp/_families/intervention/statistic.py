"""The effect of an event on one padded series, of values or of counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import select
from jaxcp._base.series import Series, precision, take
from jaxcp._base.status import Flags, flags
from jaxcp._base.types import ByTime, Scalar, Values
from jaxcp._families.intervention.baseline import effect_beside
from jaxcp._families.intervention.counts import fit_rates
from jaxcp._families.intervention.design import Design, Projection, standardised
from jaxcp._families.intervention.estimates import Effect, Estimate, Response
from jaxcp._families.intervention.joint import Joint, fit_jointly
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._families.intervention.synthetic import fit_synthetic
from jaxcp._families.intervention.window import Window
from jaxcp._laws.limits import Law
from jaxcp._noise.model import prior_of
from jaxcp._noise.options import Assumed
from jaxcp._noise.spectra import AT_KNOWN_TIME

FEWEST_BEFORE = 5
_FEWEST_DEGREES = 4


class Model(NamedTuple):
    """The options that settle the program."""

    scale: str  # "values", "logs" or "counts"
    method: str  # "any", "step" or "synthetic"
    trend: bool | str
    waves: tuple[int, ...]  # For each cycle.
    sign: int
    omits: bool
    has_gaps: bool


class _Found(NamedTuple):
    """In the data's unit."""

    effect: Effect
    joint: Joint
    statistic: Scalar
    percent: Estimate
    is_step: Scalar
    status: Flags
    weights: Array | None = None
    counts: Array | None = None


def _carries(window: Window, rank: Scalar, joint_rank: Scalar) -> Scalar:
    """Whether the baseline shows every season and column, with some degrees to spare."""
    return (rank == joint_rank) & (window.baseline.sum() - rank >= _FEWEST_DEGREES)


def _of_values(
    y: Series, controls: list[Array], window: Window, design: Design, model: Model, prior: Values
) -> _Found:
    is_log, weights = model.scale == "logs", None
    values, origin, unit = standardised(jnp.log(y.values) if is_log else y.values, window.used)
    rounding = y.epsilon * (1 + (is_log + jnp.abs(origin)) / unit)
    response = Response(values, jnp.inf if is_log else -(y.baseline + origin) / unit, rounding)
    is_step = jnp.array(model.method == "step")
    if model.method == "synthetic":
        effect, weights = fit_synthetic(response, (controls[0] - origin) / unit, window, prior)
        value, error = (take(each, window.affected.argmax()) for each in effect.each[:2])
        first = Estimate(value, error, effect.each.degrees)
        joint = Joint(first, first, jnp.ones((), int), jnp.array(False))
    else:
        effect, joint = fit_jointly(response, window, design, sum(model.waves[:1]), prior)
    if model.method == "any":
        fit = Projection.of(design, window.baseline.astype(float))
        is_step = ~_carries(window, fit.rank, joint.rank)
        of_any = effect_beside(fit.fit(values)[0], response, window, fit, prior)
        effect = select(is_step, effect, of_any)

    mean, fitted = effect.mean, origin + unit * effect.counterfactual
    is_zero = effect.is_exact & (jnp.abs(mean.value) <= 1e3 * y.epsilon)
    if is_log:
        percent = mean._replace(value=100 * jnp.expm1(unit * mean.value))
    else:
        scale = 100 * unit / jnp.abs(y.baseline + window.mean(fitted))
        percent = effect.relative._replace(value=mean.value).scaled(scale)
    each = effect.each._replace(value=values - effect.counterfactual)
    return _Found(
        effect._replace(
            counterfactual=jnp.exp(fitted) if is_log else y.baseline + fitted,
            mean=mean.scaled(unit),
            each=each.scaled(unit),
        ),
        joint._replace(shift=joint.shift.scaled(unit), bend=joint.bend.scaled(unit)),
        jnp.where(is_zero, 0, mean.value / mean.error),
        percent,
        is_step,
        flags(constant=~jnp.where(window.used, values, 0).any(), separated=effect.is_exact),
        weights,
    )


def _of_counts(
    y: ByTime, exposure: ByTime, window: Window, design: Design, model: Model, prior: Values
) -> _Found:
    rates = both = fit_rates(y, exposure, window, design, prior, is_joint=True)
    is_step = jnp.array(True)
    if model.method == "any":
        alone = fit_rates(y, exposure, window, design, prior, is_joint=False)
        is_step = ~_carries(window, alone.rank, both.rank)
        rates = select(is_step, both, alone._replace(coefficients=both.coefficients))
    (count, reference, ratio), effects = rates.counts, y - rates.counterfactual
    per_time = rates.dispersion / window.affected.sum()
    error = per_time * jnp.sqrt(count + ratio**2 * reference)
    mean = Estimate(window.mean(effects), error, rates.degrees)
    each = Estimate(effects, rates.spreads, rates.spread_degrees)
    shift, bend = (Estimate(*(x[j] for x in both.coefficients)) for j in (0, -1))
    higher, lower = rates.counts.deviates()
    either = jnp.maximum(higher, 0) + jnp.minimum(lower, 0)
    return _Found(
        Effect(rates.counterfactual, mean, mean, each, jnp.array(False), rates.is_persistent),
        Joint(shift, bend, both.rank, both.is_confounded),
        (either, higher, lower)[model.sign],
        mean._replace(value=100 * (count / (ratio * reference) - 1)),
        is_step,
        flags(no_percent=reference == 0),
        counts=jnp.stack([*rates.counts, per_time]),
    )


def find_effect(
    y: Series,
    *controls: Series,
    model: Model,
    span: Array,
    skip: Array,
    variance: Assumed,
    during: Array | None = None,
    exposure: Array | None = None,
    **seasons: Array,
) -> InterventionResult:
    """The series keep their missing values, since the counterfactual is wanted there too."""
    window, columns = Window.of(y, span, during, skip), [each.values for each in controls]
    is_present, is_wrong = jnp.isfinite(y.values), (model.scale == "logs") & (y.values <= 0)
    for each in columns:
        is_present &= jnp.isfinite(each).all(axis=1)
    is_informative = jnp.array(True)
    if exposure is not None:
        is_present &= jnp.isfinite(exposure)
        is_wrong = (y.values < 0) | (exposure < 0) | ((exposure == 0) & (y.values > 0))
        exposure = jnp.where(jnp.isfinite(exposure), exposure, -1)
        is_informative = exposure > 0
    is_missing = (not model.omits) & (window.used & ~is_present).any()
    is_wrong = (window.used & is_present & is_wrong).any()
    if model.has_gaps:
        window = window.with_gaps(is_present & is_informative)

    cycles = [(y.observed * seasons[f"seasons_{j}"], n) for j, n in enumerate(model.waves)]
    design = Design.of(window, columns * (model.method != "synthetic"), cycles, model.trend)
    prior, n = prior_of(variance, AT_KNOWN_TIME), window.used.sum()
    if exposure is None:
        found = _of_values(y, columns, window, design, model, prior)
    else:
        found = _of_counts(y.values, exposure, window, design, model, prior)
    effect, joint, count = found.effect, found.joint, window.affected.sum()
    bend = joint.bend.scaled(1 / (n * y.step))
    _, errors, degrees = jax.tree.map(
        lambda *each: jnp.stack(each), effect.mean, joint.shift, bend, found.percent
    )
    limit = 1 / precision().eps
    bounded = jnp.clip(found.statistic * (model.sign or 1), -limit, limit)
    log_pvalue = Law("normal", model.sign != 0).log_sf(bounded, degrees[0])
    is_short = (n - count < FEWEST_BEFORE) | (count < len(design.event))
    is_short |= n - joint.rank - len(design.event) < _FEWEST_DEGREES
    for places, _ in cycles:
        # A series that is shorter than its period has no seasons.
        is_short |= places[0] < 0
    status = found.status | flags(
        too_short=is_short, confounded=joint.is_confounded, persistent=effect.is_persistent
    )
    # A wrong value spoils the fit, which must not be taken for the cause.
    status = select(is_wrong, flags(not_positive=True), status) | flags(missing=is_missing)
    counterfactual, effects, spreads = (
        jnp.where(y.observed, each, jnp.nan) for each in (effect.counterfactual, *effect.each[:2])
    )
    return InterventionResult(
        statistic=found.statistic,
        pvalue=jnp.exp(log_pvalue),
        log_pvalue=log_pvalue,
        degrees_of_freedom=degrees[0],
        location=window.start,
        shift=joint.shift.value,
        slope_change=bend.value if model.trend == "changing" else None,
        mean_effect=effect.mean.value,
        total_effect=count * effect.mean.value,
        standard_error=errors[0],
        percent=found.percent.value,
        counterfactual=counterfactual,
        effects=effects,
        affected=window.affected,
        is_step=found.is_step,
        weights=found.weights,
        _errors=errors,
        _degrees=degrees,
        _spreads=spreads,
        _spread_degrees=effect.each.degrees,
        _counts=found.counts,
        _mean_time=window.mean(window.elapsed) * y.step,
        _scale=model.scale,
        _method=model.method,
        status=status,
    )
