"""Several changes in one padded series: prepare, cost, search, choose, describe."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._calibration.noise import SHORTEST
from jaxcp._families.segments.choice import choose, wanders
from jaxcp._families.segments.cost import cost_of, noise_floor, select
from jaxcp._families.segments.cycles import Cycle
from jaxcp._families.segments.description import describe
from jaxcp._families.segments.evidence import confirmed, errors_of, log_pvalues, placed
from jaxcp._families.segments.likelihood import Rules
from jaxcp._families.segments.preparation import prepare
from jaxcp._families.segments.result import Segmentation
from jaxcp._families.segments.search import candidates
from jaxcp._families.segments.tuning import Tuning
from jaxcp._ranks.ordering import count_below, sort

# With min_size="auto", a part has an eighth of the series, within these limits.
AUTO_SIZES = (3, 5)
# The search has this many candidates or, if more, two for each change that may be reported.
_CANDIDATES = (256, 2048)


def _cycle(series: Series, seasons: Array, times: Array) -> Cycle:
    seasons = take(seasons, series.rows)
    numbers = count_below(sort(seasons, series.observed), seasons).astype(int)
    return Cycle(jnp.where(seasons < 0, -1, numbers), take(times, series.rows))


def find_changes(
    series: Series,
    *,
    alpha: Array,
    sizes: Array,
    kinds: Array,
    is_dependent: Array,
    is_conservative: Array,
    max_changes: Array,
    room: int,
    is_sought: bool,
    tuning: Tuning,
    **calendar: Array,
) -> Segmentation:
    """`sizes` bound the fewest values in a part. Results have `room` for that many changes."""
    n = series.length
    rules = Rules(alpha, jnp.clip(n // 8, *sizes).astype(jnp.int32), is_dependent, tuning)
    named = [
        _cycle(series, calendar[f"seasons_{j}"], calendar[f"cycles_{j}"])
        for j in range(len(calendar) // 2)
    ]
    data = prepare(series, rules.min_size, named, is_sought, tuning)
    cost = cost_of(data.scores)
    most = min(max(_CANDIDATES[0], 2 * room), _CANDIDATES[1])
    places = candidates(cost, rules.min_size, most)
    winner, plainest, wandering = choose(cost, places, rules, kinds)

    fit = cost._replace(lines=winner.lines, rho=winner.fitted_rho)
    errors = errors_of(fit, data.unclipped, winner.partition, rules)
    wandering &= wanders(errors.rho, n, rules)
    partition = placed(fit, data.unclipped, winner.partition, errors, rules)
    partition = confirmed(fit, partition, errors, rules, wandering & ~is_conservative)
    partition = placed(fit, data.unclipped, partition, errors, rules)
    is_described = wandering & ~is_conservative & (plainest.partition.count >= partition.count)
    partition, lines = select(
        is_described, (plainest.partition, plainest.lines), (partition, winner.lines)
    )
    fit = cost._replace(lines=lines, rho=jnp.where(is_described, 0, errors.rho))
    logs = log_pvalues(fit, partition, errors, rules)
    is_exact = errors.variance <= 2 * noise_floor()
    return Segmentation(
        **describe(data, fit, partition, logs, max_changes, room),
        status=flags(
            too_short=n < jnp.maximum(2 * sizes[0], SHORTEST),
            constant=is_constant(series),
            bad_variance=~((alpha > 0) & (alpha < 1)),
            separated=is_exact & (partition.count > 0),
            persistent=wandering & ~is_exact,
            max_changes=partition.count >= jnp.minimum(max_changes, most // 2),
        ),
    )
