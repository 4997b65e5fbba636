"""Signs that the draws do not mimic the statistic's error."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import rounding_error
from jaxcp._families.bootstrap.correction import standardised
from jaxcp._families.bootstrap.drawn import Drawn, Plan
from jaxcp._families.bootstrap.routes import Route
from jaxcp._noise.dependence import Dependence
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, DefaultBlocks, Multipliers

# Draws that are centred this many deviations from the estimate leave an interval a coverage of 70%.
_LARGEST_BIAS = 1.5
# So much of the draws at their least or greatest value means that a few values decide.
_LARGEST_ATOM = 0.2
# Made-up values must move the statistic at least this much as far as the data's own do.
_LEAST_SPREAD = 0.5
# Two sizes go together if their correlation is this many standard errors.
_EVIDENT = 3.0
# A shuffle matters if it moves the statistic by this share of the draws' spread.
_ORDER_EFFECT = 0.01


def wanders(sample: Sample) -> Array:
    """For each series and column, whether its lag-one autocorrelation alone makes it persistent."""

    def of_row(values: Array) -> Array:
        z = standardised(sample, values)[0]
        rho = (z[1:] * z[:-1]).sum() / sample.length
        noise = Dependence(jnp.ones(()), (1 + rho) / (1 - rho), rho, sample.length)
        return noise.is_persistent(sample.length)

    return jax.vmap(of_row)(sample.rows)


def leans_on(data: Array, scores: Array, groups: Sample) -> Array:
    """For each row of the data, whether some influence values are large where it is far out.

    A slope's are, so a regressor that wanders spoils it. Those of a mean difference are not.
    """
    sizes = [jax.vmap(lambda z: standardised(groups, jnp.abs(z))[0])(x) for x in (data, scores)]
    return (sizes[0] @ sizes[1].T > _EVIDENT * jnp.sqrt(1.0 * groups.length)).any(axis=1)


def takes_few_values(draws: Drawn) -> Array:
    """At most four, as a quantile of tied data does. Influence values would tell that directly."""
    least = draws.extremes[0]
    for _ in range(3):
        least = jnp.min(draws.values, where=draws.values > least, initial=jnp.inf)
    return least >= draws.extremes[1]


def depends_on_order(
    statistic: Route, samples: list[Sample], estimate: Array, draws: Drawn
) -> Array:
    moved = jnp.abs(statistic.shuffled(samples) - estimate)
    return (moved > _ORDER_EFFECT * draws.deviation + rounding_error(estimate)).any()


def _of_rows(statistic: Route, samples: list[Sample], estimate: Array, plan: Plan) -> Array:
    """Each entry's deviation in blocks of the data that keep as much dependence as the scheme."""
    blocks: Blocks = DefaultBlocks()
    if isinstance(plan.scheme, Multipliers):
        blocks = Blocks(max(plan.scheme.bandwidth, 1))
    other = Plan(blocks, plan.key, 100, len(samples))
    values = other.map(lambda numbers: statistic.draws(samples, blocks, numbers), samples)
    return jax.vmap(Drawn.of)(values.T, estimate).deviation


def is_unsuited(
    statistic: Route,
    samples: list[Sample],
    estimate: Array,
    draws: Drawn,
    plan: Plan,
    is_tied: Array,
) -> Array:
    """For each entry. Ties make atoms of their own, which are no fault."""
    atoms = jnp.maximum(*((draws.values == end[:, None]).sum(axis=1) for end in draws.extremes.T))
    is_off = jnp.abs(draws.mean - estimate) > _LARGEST_BIAS * draws.deviation + rounding_error(
        estimate
    )
    found = is_off | (draws.varies & ~is_tied & (atoms > _LARGEST_ATOM * draws.defined + 1))
    if not isinstance(plan.scheme, Blocks):
        least = _LEAST_SPREAD * _of_rows(statistic, samples, estimate, plan)
        found |= draws.deviation + rounding_error(estimate) < least
    return jnp.isfinite(estimate) & (found | (2 * draws.defined < plan.draws))
