"""One series' intervals and p-values: from its draws alone, or with the default's correction."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # It loads `special` on first use, which spares every import a tenth of a second.
from jax import Array
from jax.scipy.special import ndtri

from jaxcp._base.series import Series, is_constant, precision, rounding_error
from jaxcp._base.status import flags
from jaxcp._families.bootstrap import diagnosis, joint
from jaxcp._families.bootstrap.correction import Correction, in_groups, linear_parts
from jaxcp._families.bootstrap.drawn import Drawn, Plan
from jaxcp._families.bootstrap.result import BootstrapResult
from jaxcp._families.bootstrap.routes import Route
from jaxcp._laws.limits import Law
from jaxcp._ranks.ordering import quantile
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import DefaultBlocks, Sieve

# Draws are read where at least this many lie beyond, and stretched from there.
_TAIL_DRAWS = 5
# The default's p-value is interpolated between the ends of the 95% and the 99% interval.
_KNOTS = (1.959964, 2.575829)
# Student's quantile with the tail of a normal score.
_student = Law("normal").from_limit


def student_table(level: float) -> np.ndarray:
    """The log of Student's quantile for 1 / ν from 0 to 1, in which it is nearly linear."""
    return np.log(-scipy.special.stdtrit(1 / np.linspace(1e-12, 1, 65), (1 - level) / 2))


def _readable(z: Array, student: Array, draws: Drawn) -> Array:
    """The far tails of the draws are noisy, so they are read only for a level that lies there."""
    z = jnp.minimum(z, jnp.maximum(jnp.exp(student[0]), _KNOTS[0]))
    return jnp.minimum(z, -scipy.special.ndtri(min(_TAIL_DRAWS / len(draws.values), 0.25)).item())


class _Percentiles(NamedTuple):
    """An entry under a named scheme."""

    draws: Drawn
    estimate: Array

    @property
    def error(self) -> Array:
        return self.draws.deviation

    def corrected(self, student: Array) -> Array:
        return self.draws.values

    def ends(self, z: Array | None, student: Array) -> Array:
        """At the call's own level, or else at this normal score."""
        if z is None:
            return self.draws.quantiles(jnp.exp(student[0]) * jnp.array([-1, 1]))
        read = _readable(z, student, self.draws)
        ends = self.draws.quantiles(read * jnp.array([-1, 1]))
        return self.estimate + z / read * (ends - self.estimate)

    def test(self, null: Array, knots: None, sign: int) -> tuple[Array, Array]:
        """The p-value, and the signed score that other entries' draws are compared with."""
        values, slack = self.draws.values, rounding_error(null)
        sides = values <= null + slack, (values >= null - slack) & (values < jnp.inf)
        below, above = ((each.sum() + 1) / (self.draws.defined + 1) for each in sides)
        either = jnp.minimum(2 * jnp.minimum(below, above), 1)
        return (either, below, above)[sign], (self.estimate - null) / self.error


class _Corrected(NamedTuple):
    """An entry under the default: BCa, stretched to the noise model's variance and degrees."""

    draws: Drawn
    estimate: Array
    correction: Correction

    @property
    def error(self) -> Array:
        return self.correction.ratio * self.draws.deviation

    @property
    def _degrees(self) -> Array:
        return 1 / jnp.clip(self.correction.inverse_degrees, 1e-6, 1)

    def _stretch(self, z: Array | None, student: Array) -> tuple[Array, Array]:
        """The normal score at which the draws are read, and the factor on their distance."""
        own, (ratio, inverse_degrees, _) = jnp.exp(student[0]), self.correction
        t = jnp.exp(quantile(student, jnp.array(len(student)), inverse_degrees))
        if z is not None:
            t *= _student(z, self._degrees) / _student(own, self._degrees)
        read = _readable(own if z is None else z, student, self.draws)
        return read, ratio * t / read

    def corrected(self, student: Array) -> Array:
        return self.estimate + self._stretch(None, student)[1] * (self.draws.values - self.estimate)

    def ends(self, z: Array, student: Array, stretched: Callable[..., Array]) -> Array:
        (draws, estimate, _), (read, stretch) = self, self._stretch(z, student)
        # Draws that equal the estimate, as at a bound, lie on whichever side has too few.
        offsets, slack = draws.values - estimate, rounding_error(estimate)
        less, equal = (offsets < -slack).sum(), (jnp.abs(offsets) <= slack).sum()
        half = jnp.minimum(equal, 1) / 2
        below = less + jnp.clip(draws.defined / 2 - less, half, equal - half)
        bias = ndtri((below + 0.5) / (draws.defined + 1))
        shifted = bias + jnp.stack([-read, read])
        # The skew's share of an end grows with its distance, and the stretch is linear.
        divisors = jnp.maximum(1 - stretch * self.correction.acceleration * shifted, 0.1)
        return stretched(estimate, draws.quantiles(bias + shifted / divisors), stretch)

    def test(self, null: Array, knots: Array, sign: int) -> tuple[Array, Array]:
        """Student's t is interpolated between the estimate and the ends of the `knots`."""
        gap, degrees, (lows, highs) = self.estimate - null, self._degrees, knots.T
        reaches = jnp.maximum(jnp.where(gap > 0, self.estimate - lows, highs - self.estimate), 0)
        furthest, quantiles = reaches.max(), _student(jnp.array((0, *_KNOTS)), degrees)
        share = jnp.abs(gap) / furthest
        size = jnp.interp(share, jnp.append(0, reaches / furthest), quantiles)
        size = jnp.clip(share, 1, 1 / precision().eps) * size
        # Where no draw moves that way, their number sets the p-value.
        least = _student(-ndtri(0.5 / (self.draws.defined + 1)), degrees)
        size = jnp.where(furthest > rounding_error(self.estimate), size, least)
        t = jnp.where(jnp.abs(gap) <= rounding_error(null), 0, jnp.sign(gap) * size)
        law = Law("normal", sign != 0)
        score = law.to_limit(t, degrees)
        return jnp.exp(law.log_sf((sign or 1) * score)), score


def _by_default(
    statistic: Route, samples: list[Sample], draws: Drawn, estimate: Array, z: Array, student: Array
) -> tuple[_Corrected, Array, Array, Array]:
    """The entries, their ends at each score z, whether any is persistent, and which ties hold."""
    influences = statistic.influence(samples)
    parts, scores = zip(*map(linear_parts, samples, influences), strict=True)
    entries = _Corrected(draws, estimate, jax.vmap(Correction.of)(list(parts)))
    stretched = functools.partial(statistic.stretched, samples)
    ends = jax.vmap(lambda e: jax.vmap(lambda each: e.ends(each, student, stretched))(z))(entries)
    # No end may pass the values that the statistic is known to take.
    known = jnp.column_stack([draws.extremes, estimate])
    least, most = known.min(axis=1)[:, None, None], known.max(axis=1)[:, None, None]
    attained = statistic.attained(samples, list(scores), ((ends < least) | (ends > most)).any()).T
    attained = jnp.where(jnp.isfinite(attained), attained, estimate[:, None])[:, None]
    least = jnp.minimum(least, attained.min(axis=2, keepdims=True))
    most = jnp.maximum(most, attained.max(axis=2, keepdims=True))

    is_persistent = jnp.stack([part.is_persistent for part in parts]).any()
    for sample, influence, part in zip(samples, influences, parts, strict=True):
        wanders = diagnosis.wanders(sample)
        # Several inputs may wander together, and leave their statistic stable.
        if len(samples) > 1 or len(wanders) > 1:
            data = in_groups(sample, influence)
            wanders &= diagnosis.leans_on(data, part.scores, influence.of_groups)
        is_persistent |= wanders.any()
    is_tied = jnp.stack([(p.unit == 0) | i.is_tied for p, i in zip(parts, influences, strict=True)])
    return entries, jnp.clip(ends, least, most), is_persistent, is_tied.all(axis=0)


def interval(
    *series: Series,
    statistic: Route,
    plan: Plan,
    student: Array,
    null: Array | None,
    sign: int,
    is_joint: bool,
    keep: bool,
    **seasons: Array,
) -> BootstrapResult:
    samples = statistic.samples(series, seasons)
    estimate = statistic.value(samples)
    values = plan.map(lambda numbers: statistic.draws(samples, plan.scheme, numbers), samples).T
    draws, z, pvalue = jax.vmap(Drawn.of)(values, estimate), jnp.exp(student[0]), None
    is_defined = jnp.isfinite(estimate) & (draws.defined > 0)
    if is_joint := is_joint and len(estimate) > 1:
        standardised = jnp.where(is_defined[:, None], jax.vmap(Drawn.standardised)(draws), 0)
        z = joint.critical_score(standardised, z)
    entries: _Corrected | _Percentiles
    if isinstance(plan.scheme, DefaultBlocks):
        levels = z[None] if null is None else jnp.stack((z, *_KNOTS))
        entries, ends, is_persistent, is_tied = _by_default(
            statistic, samples, draws, estimate, levels, student
        )
        ends, knots = ends[:, 0], ends[:, 1:]
    else:
        entries, knots = _Percentiles(draws, estimate), None
        ends = jax.vmap(lambda each: each.ends(z if is_joint else None, student))(entries)
        is_persistent = jnp.concatenate(list(map(diagnosis.wanders, samples))).any()
        is_tied = jax.vmap(diagnosis.takes_few_values)(draws)
    if null is not None:
        pvalue, scores = jax.vmap(lambda e, *each: e.test(*each, sign))(entries, null, knots)
        pvalue = jnp.where(is_defined & ~jnp.isnan(null), pvalue, jnp.nan)
        pvalue = joint.stepdown(pvalue, scores, standardised, sign) if is_joint else pvalue
    corrected = jax.vmap(lambda each: each.corrected(student))(entries)
    low, high = jnp.where(is_defined, ends.T, jnp.nan)

    lengths = [
        jnp.minimum(s.length, given.length) for s, given in zip(samples, series, strict=False)
    ]
    least = [jnp.maximum(plan.shortest(), 2 * sample.season_count) for sample in samples]
    status = flags(
        too_short=(jnp.stack(lengths) < jnp.stack(least)).any(),
        constant=jnp.stack([is_constant(each) for each in series]).all(),
        bad_variance=~is_defined.any(),
        persistent=is_persistent,
        order_dependent=not isinstance(plan.scheme, Sieve)
        and diagnosis.depends_on_order(statistic, samples, estimate, draws),
        unsuited=diagnosis.is_unsuited(statistic, samples, estimate, draws, plan, is_tied).any(),
    )
    return BootstrapResult(
        estimate=estimate,
        low=low,
        high=high,
        standard_error=entries.error,
        undefined=plan.draws - draws.defined,
        pvalue=pvalue,
        draws=values if keep else None,
        corrected_draws=jnp.where(jnp.isfinite(values), corrected, values) if keep else None,
        status=status,
    )
