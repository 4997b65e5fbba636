"""Which cuts stand."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, take
from jaxcp._calibration import kolmogorov
from jaxcp._calibration.variance import fit_dependence
from jaxcp._families.segments.fits import Model, model_of, noise_floor, with_own_rho
from jaxcp._families.segments.partitions import Partition, uncut
from jaxcp._families.segments.search import settle

# A variance from a few values is weak, so the whole series counts as this many more.
_BORROWED = 4.0
# Volatility is measured over this many values to each side.
_SPELL = 15
# A higher kurtosis comes from a few values, which say nothing of the rest.
_MOST_KURTOSIS = 4.5
# Each cut after the first lowers the autocorrelations as this many fixed levels would.
_BIAS_OF_A_CUT = 1.2
# People ignore a bend that explains less than this share of a series' variance,
_VISIBLE_SHARE = 0.015
# but not a jump of this many innovations: the first in independent noise, the second in a walk.
_CLEAR_JUMP = (2.0, 6.0)
# Noise with a lower correlation than this does not drift, whatever the series does.
_DRIFTING_RHO = 0.6
# A level that takes more than this share of the series to come back is no level.
_SLOWEST_RETURN = 1 / 8


def drifts(series: Series) -> Array:
    """Whether the series is too near a random walk, even around a line, to pass for stationary."""
    whole = uncut(series, len(series.values))
    rhos = lax.map(
        lambda lines: with_own_rho(model_of(series, lines), whole).rho, jnp.array([False, True])
    )
    return (series.length * (1 - rhos) * _SLOWEST_RETURN < jnp.array([1, 2])).all()


def is_adrift(model: Model, series_drifts: Array) -> Array:
    """No bound on false alarms can hold here, so changes need only be plain to see."""
    return series_drifts & (model.rho > _DRIFTING_RHO)


def _needed_gains(model: Model, partition: Partition) -> Array:
    """What each cut gains, even over moving a stronger neighbour towards it.

    Two cuts on either side of one jump would otherwise prop each other up.
    """
    gains, start, stop = (
        model.gains_of_cuts(partition),
        partition.previous,
        jnp.roll(partition.following, -1),
    )
    both = gains + model.gain(start, partition.following, stop)
    place = jnp.arange(len(partition.part), dtype=jnp.int32)
    one = model.gain(take(start, partition.part), place, take(stop, partition.part))
    is_inner = partition.is_cut & jnp.roll(partition.is_cut, -1)
    extra = jnp.where(is_inner, both - partition.best_places(one)[1], jnp.inf)
    first_is_weaker = gains <= jnp.roll(gains, -1)
    as_first = jnp.where(first_is_weaker, extra, jnp.inf)
    as_second = jnp.roll(jnp.where(first_is_weaker, jnp.inf, extra), 1)
    return jnp.minimum(gains, jnp.minimum(as_first, as_second))


def _local_variance(noise: Array, series: Series) -> Array:
    totals, time = jnp.pad(running_sum(noise**2), (1, 0)), jnp.arange(len(noise))
    start, stop = jnp.maximum(time - _SPELL, 0), jnp.minimum(time + _SPELL + 1, series.length)
    return series.observed * (take(totals, stop) - totals[start]) / jnp.maximum(stop - start, 1)


def strengths(
    model: Model, partition: Partition, of_scores: Array, of_ranks: Array, adrift: Array
) -> Array:
    """For each cut, its gain over the long-run variance of the noise on its two sides.

    Scores have no ρ in their fit, so their variance must allow for all the dependence. Only those
    of ranks are sure to have light tails.
    """
    n, noise = model.series.length, model.innovations(partition)
    bias = jnp.where(of_scores, 6.5, 1) + _BIAS_OF_A_CUT * (partition.cuts - 1) * ~adrift
    dependence = fit_dependence(noise, n, fitted=bias)
    inflation = jnp.maximum(dependence.inflation, ~of_scores)
    sizes = jnp.maximum(partition.following - partition.bounds, 1)
    degrees, squares = jnp.maximum(sizes - 1.0 - model.lines, 1), partition.totals(noise**2)
    shrunk = (squares + _BORROWED * dependence.variance) / (degrees + _BORROWED)
    # A few high values in a volatile spell are no level of their own.
    nearby = of_ranks * partition.totals(_local_variance(noise, model.series)) / sizes
    own = jnp.maximum(jnp.maximum(shrunk, squares / degrees), nearby)
    sizes, degrees, variances = (
        jnp.stack([jnp.roll(each, 1), each]) for each in (sizes, degrees + _BORROWED, own)
    )
    # As in Welch's test: a short, volatile part must not borrow a calm one's variance, and its own
    # is uncertain, the more so in heavy tails.
    pooled, unpooled = (each * variances / sizes.sum(axis=0) for each in (sizes, sizes[::-1]))
    variance = jnp.maximum(pooled.sum(axis=0), unpooled.sum(axis=0)) * inflation
    kurtosis = n * (noise**4).sum() / squares.sum() ** 2
    degrees = unpooled.sum(axis=0) ** 2 / (unpooled**2 / degrees).sum(axis=0)
    degrees *= 2 / (jnp.clip(kurtosis, 3, _MOST_KURTOSIS) - 1)
    effective = sizes.sum(axis=0) / jnp.maximum(dependence.inflation, 1)
    # Ranks have light tails, so a spell's variance is worth two degrees for each of its values.
    of_a_spell = 2 * (sizes.min(axis=0) + 2 * _SPELL)
    degrees = jnp.where(of_ranks, jnp.minimum(effective, of_a_spell), degrees)

    gains = jnp.maximum(_needed_gains(model, partition), 0)
    strength = jnp.where(
        adrift,
        gains / dependence.long_run_variance,
        degrees * jnp.log1p(gains / (variance * degrees)),
    )
    return jnp.where(dependence.variance > noise_floor(), strength, gains / (n * noise_floor()))


def log_pvalues(strength: Array, partition: Partition, min_size: Array, lines: Array) -> Array:
    """Of one change between each cut's neighbours. A line has a second number to choose."""
    height, length = jnp.sqrt(strength), partition.following - partition.previous
    of_a_level = kolmogorov.standardised_log_sf(height, length, min_size)
    return jnp.minimum(of_a_level + lines * jnp.log(jnp.maximum(2 * height, 1)), 0)


def jumps(model: Model, partition: Partition) -> Array:
    """At each cut. The more the noise wanders, the more the two nearest values alone tell."""
    plain, cut = model._replace(rho=jnp.zeros(())), partition.bounds
    before, after = plain.fit(partition.previous, cut), plain.fit(cut, partition.following)
    time, residuals = take(model.times, cut), plain.residuals(partition)
    nearest = take(residuals, cut) - take(residuals, cut - 1)
    return after.at(time) - before.at(time) + model.rho**2 * nearest


def _is_visible(model: Model, partition: Partition) -> Array:
    y, n = model.series.values, model.series.length
    share = model._replace(rho=jnp.zeros(())).gains_of_cuts(partition) / (y**2).sum()
    deviation = jnp.sqrt((model.innovations(partition) ** 2).sum() / n)
    clear = (_CLEAR_JUMP[0] + (_CLEAR_JUMP[1] - _CLEAR_JUMP[0]) * model.rho) * deviation
    return ~model.lines | (share > _VISIBLE_SHARE) | (jnp.abs(jumps(model, partition)) > clear)


class Rules(NamedTuple):
    alpha: Array
    min_size: Array
    drifts: Array
    mostly_moves: Array


class Answer(NamedTuple):
    partition: Partition
    lines: Array
    log_pvalues: Array


def confirm(
    model: Model, witness: Model, partition: Partition, rules: Rules, of_scores: Array
) -> Answer:
    """Drop the weakest cuts until each stands between its neighbours.

    The `model` places the cuts, and the `witness` tests them.
    """
    alpha, min_size, series_drifts, mostly_moves = rules
    # Where most values are equal, the witness is the values themselves, and their sizes matter.
    of_ranks = of_scores & mostly_moves
    everywhere = jnp.ones(len(partition.part), bool)

    def prune(state: tuple[Answer, Array]) -> tuple[Answer, Array]:
        partition = state[0].partition
        fitted = lax.cond(of_scores, lambda model, _: model, with_own_rho, model, partition)
        partition = settle(fitted, partition, min_size, everywhere, -jnp.inf, of_ranks)
        adrift = is_adrift(fitted, series_drifts)
        strength = strengths(
            witness._replace(rho=fitted.rho), partition, of_scores, of_ranks, adrift
        )
        logs = log_pvalues(strength, partition, min_size, model.lines)
        bar = jnp.log(alpha * jnp.where(adrift, 1, 0.5 / jnp.maximum(partition.cuts, 1)))
        fails = partition.is_cut & ((logs > bar) | ~_is_visible(fitted, partition))
        # A cut may stand once a weaker neighbour has gone.
        strength = jnp.where(fails, strength, jnp.inf)
        drops = fails & (strength < jnp.roll(strength, 1)) & (strength <= jnp.roll(strength, -1))
        # And the dependence falls as the weakest go, so only those go at once.
        drops &= strength <= 2 * strength.min() + 1
        partition = partition.keeping(~drops)
        return Answer(partition, model.lines, logs), drops.any() & (partition.cuts > 0)

    start = Answer(partition, model.lines, jnp.zeros(len(partition.bounds)))
    # Each round but the last drops a cut.
    return lax.while_loop(lambda state: state[1], prune, (start, partition.cuts > 0))[0]
