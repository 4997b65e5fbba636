"""Which partition is best: the one whose residuals the noise model finds likeliest, less a penalty."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcp._base.scans import in_any_lane, select
from jaxcp._base.series import take
from jaxcp._noise.octaves import Octaves, energies
from jaxcp._noise.whitening import Autoregression, fit_autoregression, noise_floor, robust_variance
from jaxcp._partition.columns import by_column
from jaxcp._partition.cost import Cost
from jaxcp._partition.locations import at_modes, profile_of
from jaxcp._partition.partitions import Partition
from jaxcp._partition.programme import Stage, first_stage, next_stage, reductions_between
from jaxcp._partition.rules import Rules

# The penalties suit this alpha. Another adds 2 log(0.05 / alpha) to that of the first change.
_USUAL_ALPHA = 0.05


class Model(NamedTuple):
    """A partition, and the noise that it leaves in each column."""

    criterion: Array  # Lower is better.
    partition: Partition
    noise: Autoregression
    energies: Array


class Choice(NamedTuple):
    """The best model and the best without a change, each with the index of its cost."""

    shape: Array
    model: Model
    null_shape: Array
    null: Model


class _Verdict(NamedTuple):
    """On the last model that was judged."""

    model: Model
    deviances: Array  # Of each column.
    unpenalised: Array  # The criterion less the penalty.
    reduction: Array
    hidden: Array  # The deviance that the residuals' sharp jumps could still gain.


class _Progress(NamedTuple):
    """Of the search under one cost."""

    stage: Stage
    last: _Verdict
    null: _Verdict
    best: Model  # Among those with changes.
    least: Array  # The lowest of their criteria.
    goes_on: Array


def _penalties(cost: Cost, changes: Array, columns: int, rules: Rules) -> tuple[Array, Array]:
    """That for the dates, and that for the coefficients of each column."""
    n, k = rules.length, changes.astype(float)
    # 2 log of the number of partitions, a binomial coefficient.
    free = jnp.maximum(n - 1 - (k + 1) * (rules.min_size - 1), k)
    dates = 2 * (gammaln(free + 1) - gammaln(k + 1) - gammaln(free - k + 1))
    dates += (k > 0) * 2 * jnp.log(_USUAL_ALPHA / rules.alpha)
    # Independent noise cannot mimic a change, so Akaike's penalty is enough.
    size = jnp.where(rules.is_dependent, rules.tuning.size_penalty, 2)
    # A false change gains a χ² with d degrees of freedom in d columns: d, give or take √d.
    sizes = (1 + (size - 1) / columns**0.5) * k
    # Hurvich and Tsai's correction, since a few parts can overfit a short series.
    p = k + (k + 1) * cost.parameters + 2
    small_sample = rules.is_dependent * 2 * p * (p + 1) / jnp.maximum(n - p - 1, 1)
    # Beside each part, a cost pays once for being chosen: one line then costs about as one step.
    return dates, sizes + (k + 2) * cost.penalty + small_sample


def _assess(residuals: Array, octaves: Octaves, rules: Rules) -> tuple[Array, ...]:
    """One column's deviance, what its jumps hide of that, its noise and its energies."""
    n, noise = rules.length, fit_autoregression(residuals, rules.length, rules.is_dependent)
    found = energies(residuals, n)
    deviance = jnp.where(rules.is_dependent, octaves.deviance(found), n * jnp.log(noise.variance))
    # Many equal jumps pass for slow noise until most are fitted, but the differences show them.
    steps = jnp.diff(residuals) * (jnp.arange(1, len(residuals)) < n)
    hidden = n * jnp.log(((steps**2).sum() / n + noise_floor()) / robust_variance(steps))
    return deviance, jnp.maximum(hidden, 0), noise, found


def choose(
    cost_of: Callable[[Array], Cost],
    is_allowed: Array,
    positions: Array,
    most: int,
    octaves: Octaves,
    rules: Rules,
    moves: Array | bool = True,
) -> Choice:
    """The best of the allowed costs' partitions, with at most `most` changes among the `positions`.

    The dynamic programme proposes one for each count. Its changes `move` to their likeliest places,
    and it is judged, unless it would lose even if its whole reduction were of independent noise.
    """
    n, size, shapes = rules.length, cost_of(jnp.array(0)).values.shape[-1], len(is_allowed)
    whole = Partition.whole(n, min(most + 2, len(positions)))
    columns = len(cost_of(jnp.array(0)).residuals(whole, jnp.zeros(size, int)))
    is_free, log_n = rules.n_changes < 0, jnp.log(n.astype(float))

    def judge(cost: Cost, progress: _Progress, dates: Array, sizes: Array) -> _Verdict:
        stage, noise = progress.stage, progress.last.model.noise
        proposed = Partition(take(positions, stage.chosen(most)))
        partition = lax.cond(
            moves & (stage.count > 0),
            lambda: at_modes(profile_of(cost, proposed, noise, rules, None), proposed),
            lambda: proposed,
        )
        residuals = cost.residuals(partition, partition.parts(size))
        deviances, hidden, noise, found = by_column(lambda r: _assess(r, octaves, rules), residuals)
        deviances += sizes
        # Several columns are pooled by what each gains over its null model.
        nulls = jnp.where(stage.count > 0, progress.null.deviances, deviances) * (columns > 1)
        criterion = dates - cost.pooled(nulls - deviances)
        model = Model(criterion, partition, noise, found)
        return _Verdict(model, deviances, criterion - dates - sizes, stage.reduction, hidden.max())

    def advance(shape: Array, reductions: Array, progress: _Progress, lead: Array) -> _Progress:
        cost, (stage, last, null, best, least, _) = cost_of(shape), progress
        dates, sizes = _penalties(cost, stage.count, columns, rules)
        gain = (stage.reduction - last.reduction) / last.model.noise.innovation_variance.min()
        bound, is_null = last.unpenalised + dates + sizes - gain, stage.count == 0
        is_judged = is_null | jnp.where(is_free, bound < lead, stage.count == rules.n_changes)
        last = lax.cond(is_judged, lambda: judge(cost, progress, dates, sizes), lambda: last)
        criterion = jnp.where(is_judged, last.model.criterion, bound)

        is_rival = is_judged & jnp.where(is_free, ~is_null, stage.count == rules.n_changes)
        window = rules.tuning.occam_window * rules.is_dependent
        best = select(is_rival & (criterion < best.criterion - window), last.model, best)
        least = jnp.where(is_rival, jnp.minimum(least, criterion), least)
        null = select(is_null, last, null)

        behind = criterion - last.hidden - jnp.minimum(least, null.model.criterion)
        may_win = behind < rules.tuning.patience * 2 * log_n
        stage = next_stage(stage, reductions)
        is_feasible = jnp.isfinite(stage.reduction) & (stage.count < len(whole.bounds) - 1)
        goes_on = is_feasible & jnp.where(is_free, may_win, stage.count <= rules.n_changes)
        return _Progress(stage, last, null, best, least, goes_on)

    def start(shape: Array, is_wanted: Array) -> tuple[Array, _Progress]:
        reductions = lax.cond(
            is_wanted,
            lambda: reductions_between(cost_of(shape), positions, rules.min_size),
            lambda: jnp.zeros((len(positions),) * 2),
        )
        zeros, inf = jnp.zeros(columns), jnp.full((), jnp.inf, float)
        spectrum = jnp.zeros((columns, len(octaves.counts)))
        none = Model(inf, whole, Autoregression(zeros + 1, zeros, zeros), spectrum)
        blank = _Verdict(none, zeros, inf, zeros[0], zeros[0])
        return reductions, _Progress(first_stage(reductions), blank, blank, none, inf, is_wanted)

    def turn(progress: _Progress) -> _Progress:
        lead = jnp.minimum(progress.least, progress.null.model.criterion).min()

        def of_shape(shape: Array, reductions: Array, own: _Progress) -> _Progress:
            return lax.cond(own.goes_on, lambda: advance(shape, reductions, own, lead), lambda: own)

        return by_column(of_shape, jnp.arange(shapes), tables, progress)

    tables, first = by_column(start, jnp.arange(shapes), is_allowed)
    found = lax.while_loop(lambda progress: in_any_lane(progress.goes_on.any()), turn, first)
    shape, null_shape = found.least.argmin(), found.null.model.criterion.argmin()
    best, null = (
        jax.tree.map(lambda each, index=index: take(each, index), models)
        for models, index in ((found.best, shape), (found.null.model, null_shape))
    )
    wins = found.least.min() < jnp.where(is_free, null.criterion, jnp.inf)
    return Choice(*select(wins, (shape, best), (null_shape, null)), null_shape, null)
