"""One series' interval: from its draws alone, or corrected by the noise of its influence values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # It loads `special` on first use, which spares every import a tenth of a second.
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from jaxcp._base.options import Option
from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks
from jaxcp._base.series import Series, is_constant, rounding_error, standardise
from jaxcp._base.status import flags
from jaxcp._families.bootstrap.result import BootstrapResult
from jaxcp._families.bootstrap.routes import Influence, Route
from jaxcp._noise.dependence import Dependence, finite_sample_factor, fit_dependence
from jaxcp._noise.model import MEAN, SHORTEST
from jaxcp._ranks.bracketing import Probe, Selection
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._resampling.bootstrap import BLOCK_DRAWS
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, DefaultBlocks, Scheme, Sieve, default_uniforms

# The default reads its draws where at least this many lie beyond, and stretches from there.
_TAIL_DRAWS = 5
# A shuffle matters if it moves the statistic by this share of the draws' spread.
_ORDER_EFFECT = 0.01


class Plan(Option):
    """The draws that all series of a call share."""

    def __init__(self, scheme: Scheme, key: Array, draws: int, samples: int) -> None:
        self.scheme, self.key, self.draws = scheme, key, draws
        is_default = isinstance(scheme, DefaultBlocks)
        self.uniforms = default_uniforms(key, samples, draws) if is_default else None

    def map(self, function: Callable[[list[Array]], Array], samples: list[Sample]) -> Array:
        """A function of rows of random numbers for each sample, over all draws."""
        sizes = list(enumerate(len(sample.time) for sample in samples))
        if isinstance(self.scheme, Blocks) and self.uniforms is not None:
            return function([self.uniforms[i, :, : self.scheme._count(n)] for i, n in sizes])

        def of_block(block: Array) -> Array:
            return function(
                [self.scheme._random(jax.random.fold_in(self.key, i), block, n) for i, n in sizes]
            )

        found = lax.map(of_block, jnp.arange(-(-self.draws // BLOCK_DRAWS)))
        return found.reshape(-1, *found.shape[2:])[: self.draws]

    def shortest(self) -> int:
        return SHORTEST if self.uniforms is not None else getattr(self.scheme, "length", 1) + 1


def student_table(level: float) -> np.ndarray:
    """The log of Student's quantile for 1 / ν from 0 to 1, in which it is nearly linear."""
    return np.log(-scipy.special.stdtrit(1 / np.linspace(1e-12, 1, 65), (1 - level) / 2))


class _Draws(NamedTuple):
    """One output's draws. Those that are undefined are infinite."""

    values: Array
    defined: Array
    extremes: Array
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, values: Array, estimate: Array) -> "_Draws":
        defined = jnp.isfinite(values)
        count, filled = defined.sum(), jnp.where(defined, values, jnp.inf)
        extremes = jnp.stack([filled.min(), jnp.where(defined, values, -jnp.inf).max()])
        unit = jnp.maximum(jnp.abs(extremes - estimate).max(), jnp.finfo(values.dtype).tiny)
        z = jnp.where(defined, (values - estimate) / unit, 0)
        mean = z.sum() / count
        variance = jnp.maximum((z**2).sum() - count * mean**2, 0) / (count - 1)
        return cls(filled, count, extremes, estimate + unit * mean, unit * jnp.sqrt(variance))

    def quantiles(self, scores: Array) -> Array:
        """NumPy's quantiles, at the levels of these normal scores."""

        def probe(trial: Array) -> Probe:
            through = self.values <= trial
            at_most = jnp.where(through, self.values, -jnp.inf).max()
            return Probe(through.sum(), at_most, jnp.where(through, jnp.inf, self.values).min())

        def by_counting(score: Array, level: Array) -> Array:
            place = level * (self.defined - 1)
            twice = (jnp.floor(place) + jnp.ceil(place)).astype(int)
            width = self.deviation / jax.scipy.stats.norm.pdf(score)
            middle = self.mean + score * self.deviation - (level - 0.5) * width
            low, high = Selection(probe, self.defined, twice, self.extremes, middle, width).ends()
            return low + (place - jnp.floor(place)) * (high - low)

        return by_platform(
            cpu=lambda: jax.vmap(by_counting)(scores, ndtr(scores)),
            accelerator=lambda: quantile(
                sort(self.values, self.values < jnp.inf), self.defined, ndtr(scores)
            ),
        )


class _Linear(NamedTuple):
    """One sample's part in the linear approximation of an output, in units of `unit`."""

    scores: Array  # Standardised.
    unit: Array
    variance: Array  # By the noise model.
    degrees: Array
    drawn_variance: Array  # What the blocks give it.
    third_moment: Array
    is_persistent: Array


def _standardised(sample: Sample, values: Array) -> tuple[Array, Array]:
    z, unit = standardise(sample.series(sample.centred(values)))
    deviation = jnp.sqrt((z**2).sum() / sample.length)
    return z / jnp.where(deviation > 0, deviation, 1), unit * deviation


def _linear_part(values: Array, fallback: Array, groups: Sample, block: Array) -> _Linear:
    """Where ties leave no influence values, the data show the dependence."""
    scores, unit = _standardised(groups, values)
    scores, n = jnp.where(unit > 0, scores, fallback), groups.length
    noise = fit_dependence(scores, n, fitted=MEAN.degrees)
    sums = jnp.where(groups.observed, groups.block_sums(scores, block), 0) / n
    # Seasonal means take this share of the residuals' variance, beyond what one mean does.
    left = (n - groups.season_count) / (n - 1)
    variance = noise.long_run_variance * finite_sample_factor(noise.inflation, n, True) / (n * left)
    # A variance errs by (kurtosis - 1) / n, of which the acceleration follows skewness² / n.
    excess = jnp.maximum((scores**4).sum() / n - ((scores**3).sum() / n) ** 2 - 3, 0)
    degrees = left / (1 / noise.degrees + excess * jnp.maximum(noise.inflation, 1) / (2 * n))
    moments = (sums**2).sum() / block, (sums**3).sum() / block
    return _Linear(scores, unit, variance, degrees, *moments, noise.is_persistent(n))


def _linear_parts(sample: Sample, influence: Influence) -> tuple[_Linear, Array]:
    """For each output; and scores to tilt along, which are theirs and the first input's."""
    groups, size = influence
    data = in_blocks(sample.centred(sample.values[0]), size).sum(axis=1)
    data = _standardised(groups, data)[0]
    block = DefaultBlocks()._length(sample.length) // size
    parts = jax.vmap(lambda row: _linear_part(row, data, groups, block))(jnp.stack(groups.values))
    return parts, jnp.concatenate([parts.scores, data[None]])


def _corrected(
    draws: _Draws,
    estimate: Array,
    parts: list[_Linear],
    attained: Array,
    *,
    student: Array,
    z: Array,
    stretched: Callable[[Array, Array, Array], Array],
) -> tuple[Array, Array]:
    """The BCa interval, stretched to the noise model's variance and degrees of freedom."""
    units = jnp.stack([part.unit for part in parts])
    units = jnp.where(units.max() > 0, units / units.max(), 1)
    variances, degrees, drawn, third = (
        jnp.stack(each) for each in list(zip(*parts, strict=True))[2:6]
    )
    variances, drawn = variances * units**2, drawn @ units**2
    ratio = jnp.sqrt(jnp.where(drawn > 0, variances.sum() / drawn, 1))
    # Welch and Satterthwaite's rule, for independent samples.
    inverse_degrees = jnp.nan_to_num((variances**2 / degrees).sum() / variances.sum() ** 2)
    stretch = ratio * jnp.exp(quantile(student, jnp.array(len(student)), inverse_degrees)) / z
    # The skew's share of an end grows with its distance, and the stretch is linear.
    acceleration = stretch * jnp.nan_to_num(third @ units**3 / (6 * drawn**1.5))

    # Draws that equal the estimate but for rounding count half.
    offsets = draws.values - estimate
    signs = jnp.where(jnp.abs(offsets) > rounding_error(estimate), offsets < 0, 0.5)
    bias = ndtri((signs.sum() + 0.5) / (draws.defined + 1))
    shifted = bias + jnp.stack([-z, z])
    ends = draws.quantiles(bias + shifted / jnp.maximum(1 - acceleration * shifted, 0.1))
    known = jnp.concatenate(
        [draws.extremes, estimate[None], jnp.where(jnp.isfinite(attained), attained, estimate)]
    )
    ends = jnp.clip(stretched(estimate, ends, stretch), known.min(), known.max())
    return ends, ratio * draws.deviation


def _wanders(sample: Sample, values: Array) -> Array:
    """Whether the data's lag-one autocorrelation alone makes them persistent."""
    z = _standardised(sample, values)[0]
    rho = (z[1:] * z[:-1]).sum() / sample.length
    return Dependence(jnp.ones(()), (1 + rho) / (1 - rho), rho, sample.length).is_persistent(
        sample.length
    )


def interval(
    *series: Series, statistic: Route, plan: Plan, student: Array, keep: bool, **seasons: Array
) -> BootstrapResult:
    samples = statistic.samples(series, seasons)
    estimate = statistic.value(samples)
    values = plan.map(lambda numbers: statistic.draws(samples, plan.scheme, numbers), samples).T
    draws, z = jax.vmap(_Draws.of)(values, estimate), jnp.exp(student[0])
    wanders = jnp.stack([_wanders(sample, x) for sample in samples for x in sample.values])
    if isinstance(plan.scheme, DefaultBlocks):
        parts, scores = zip(*map(_linear_parts, samples, statistic.influence(samples)), strict=True)
        attained = statistic.attained(samples, list(scores)).T
        z = jnp.minimum(z, -scipy.special.ndtri(min(_TAIL_DRAWS / plan.draws, 0.25)).item())
        correct = partial(
            _corrected, student=student, z=z, stretched=partial(statistic.stretched, samples)
        )
        ends, error = jax.vmap(correct)(draws, estimate, list(parts), attained)
        # Several inputs may wander together, and leave their statistic stable.
        persistent = jnp.stack([part.is_persistent for part in parts]).any()
        persistent |= wanders.any() & (len(series) == 1)
    else:
        ends = jax.vmap(lambda each: each.quantiles(jnp.stack([-z, z])))(draws)
        error, persistent = draws.deviation, wanders.any()
    moved = jnp.abs(statistic.shuffled(samples) - estimate)
    lengths = [
        jnp.minimum(s.length, given.length) for s, given in zip(samples, series, strict=False)
    ]
    least = [jnp.maximum(plan.shortest(), 2 * sample.season_count) for sample in samples]
    is_defined = jnp.isfinite(estimate) & (draws.defined > 0)
    status = flags(
        too_short=(jnp.stack(lengths) < jnp.stack(least)).any(),
        constant=jnp.stack([is_constant(each) for each in series]).all(),
        bad_variance=~is_defined.any(),
        persistent=persistent,
        order_dependent=(moved > _ORDER_EFFECT * draws.deviation + rounding_error(estimate)).any()
        & (not isinstance(plan.scheme, Sieve)),
    )
    low, high = jnp.where(is_defined, ends.T, jnp.nan)
    return BootstrapResult(
        estimate=estimate,
        low=low,
        high=high,
        standard_error=error,
        undefined=plan.draws - draws.defined,
        draws=values if keep else None,
        status=status,
        _names=statistic.names,
    )


def resamples(*series: Series, statistic: Route, plan: Plan, **seasons: Array) -> Array:
    """Of shape (draws, inputs, size), with NaN past the values."""
    (sample,) = statistic.samples(series, seasons)
    resampler = jax.vmap(plan.scheme._resampler(sample))
    found = plan.map(lambda numbers: jnp.stack(resampler(numbers[0]), axis=1), [sample])
    return jnp.where(
        sample.observed & (sample.length >= getattr(plan.scheme, "length", 0)), found, jnp.nan
    )
