"""Finding the cuts that a model suggests."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take
from jaxcp._calibration.variance import autoregressive_deviance
from jaxcp._families.segments.fits import Model, model_of, noise_floor
from jaxcp._families.segments.partitions import Partition, choose

# A short excursion is lost in a long part, so cuts are also tried in windows of these widths.
_NARROWEST, _WIDENING = 8, 5
# A round takes the cuts that gain at least this share of what its best one does.
_SHARE_OF_BEST = 0.4
# In penalties, were the noise independent: the least gain that is tried, and a plain one.
_WORTH_TRYING, _PLAIN = 0.7, 4.0
# Without a plain cut, the search ends after this many rounds that fit no better.
_PATIENCE = 2
# So few cuts get no rebate: the penalties are set for them.
_FEW = 6
_IQR_IN_MEAN_DEVIATIONS = 1.5
# Rounds can double the number of parts, so this many reach far.
_MOST_ROUNDS = 40


def _gains(model: Model, partition: Partition, min_size: Array, widths: list[int]) -> Array:
    """For a cut at each place, its best gain in a window of any of these widths."""
    place = jnp.arange(len(partition.part), dtype=jnp.int32)
    start, stop = partition.starts, partition.stops
    reach = jnp.maximum(jnp.array(widths, jnp.int32), min_size)[:, None]
    gains = model.gain(jnp.maximum(start, place - reach), place, jnp.minimum(stop, place + reach))
    has_room = (place - start >= min_size) & (stop - place >= min_size)
    return jnp.where(has_room, gains.max(axis=0), -jnp.inf)


def _clipped(model: Model, partition: Partition, cut: Array) -> Model:
    """The values, clipped around the two levels at each one's `cut`, as `locate` does."""
    series, levels = model.series, model.fit(partition.bounds, partition.following).level
    before, after = take(levels, cut - 1), take(levels, cut)
    spread = _IQR_IN_MEAN_DEVIATIONS * jnp.abs(model.residuals(partition)).sum() / series.length
    width = jnp.maximum(jnp.abs(after - before) / 2, spread)
    clipped = jnp.clip(series.values - (before + after) / 2, -width, width)
    return model_of(series._replace(values=jnp.where(series.observed, clipped, 0)), model.lines)


def settle(
    model: Model,
    partition: Partition,
    min_size: Array,
    movable: Array,
    least: Array | float,
    robust: Array | bool = False,
) -> Partition:
    """Move each `movable` cut to the best place between its neighbours; drop it below `least`."""
    size = len(partition.part)

    def move(parity: Array, partition: Partition) -> Partition:
        moves = partition.is_cut & (take(turns, partition.bounds) == parity)
        without = partition.keeping(~moves)
        part = take(without.part, partition.bounds)
        placer = model
        if robust is not False:
            own = (
                jnp.zeros_like(part)
                .at[jnp.where(moves, part, size + len(part))]
                .set(jnp.arange(len(part), dtype=part.dtype), mode="drop")
            )
            placer = lax.cond(
                robust, lambda: _clipped(model, partition, take(own, without.part)), lambda: model
            )
        places, gains = without.best_places(_gains(placer, without, min_size, [size]))
        stays = moves & (take(gains, part) > least)
        return without.keeping(without.is_cut, jnp.where(stays, take(places, part), size))

    # Neighbours take turns.
    turns = jnp.where(movable & (partition.starts == jnp.arange(size)), partition.part % 2, -1)
    return lax.fori_loop(0, 2, move, partition)


def rebate(count: Array) -> Array:
    """Off the penalty of many cuts: they can be named in any order, which says nothing."""
    return 2 * jnp.maximum(lax.lgamma(count + 1.0) - math.lgamma(_FEW + 1), 0)


class _Search(NamedTuple):
    partition: Partition
    best: Partition
    least_cost: Array
    rounds: Array
    idle: Array  # Rounds since the best.
    goes_on: Array


def propose(
    model: Model, start: Partition, min_size: Array, penalties: tuple[Array, Array]
) -> tuple[Partition, Array]:
    """The best of a growing family of partitions, and how much less it costs than none.

    The cost is an autoregression's deviance, with `penalties` for the first cut and each other.
    Fitting cuts and dependence together finds shifts that cancel, which to a test for one shift
    look like strong dependence.
    """
    n, size = model.series.length, len(start.part)
    widths = [_NARROWEST * _WIDENING**power for power in range(12)]
    widths = [width for width in widths if width < size] + [size]
    first, further = penalties

    def grow(search: _Search) -> _Search:
        partition, count = search.partition, search.partition.cuts
        noise = model.innovations(partition)
        cost = autoregressive_deviance(noise, n) + jnp.where(
            count > 0, first + (count - 1) * further, 0
        )
        cost -= rebate(count)
        gains = _gains(model, partition, min_size, widths)
        variance = jnp.maximum((noise**2).sum() / n, noise_floor())
        steps = jnp.where(model.series.observed, jnp.diff(noise, prepend=noise[:1]), 0)
        roughness = (steps**2).sum() / (2 * n)
        floor = _WORTH_TRYING * first * variance
        is_better = cost < search.least_cost
        idle = jnp.where(is_better, 0, search.idle + 1)
        # Many steps pass for dependence until nearly all are found, so plain ones keep it going.
        is_plain = gains.max() > _PLAIN * first * roughness
        goes_on = (
            (gains.max() > floor) & ((idle < _PATIENCE) | is_plain) & (search.rounds < _MOST_ROUNDS)
        )

        def finer() -> Partition:
            # A run of equal steps must be halved, and not peeled from its ends.
            place = jnp.arange(size)
            balance = (place - partition.starts + 1.0) * jnp.maximum(partition.stops - place, 1)
            places = partition.best_places(gains * jnp.where(is_plain, jnp.sqrt(balance), 1))[0]
            best = jnp.where(places < size, take(gains, places), -jnp.inf)
            added = jnp.where(best > jnp.maximum(_SHARE_OF_BEST * best.max(), floor), places, size)
            grown = partition.keeping(partition.is_cut, added)
            # A cut is misled by changes that are yet to be found, as a new one's other edge is.
            is_old = partition.starts == jnp.arange(size)
            return lax.cond(
                is_plain, lambda: grown, lambda: settle(model, grown, min_size, is_old, floor)
            )

        return _Search(
            lax.cond(goes_on, finer, lambda: partition),
            choose(is_better, partition, search.best),
            jnp.minimum(cost, search.least_cost),
            search.rounds + 1,
            idle,
            goes_on,
        )

    none = jnp.zeros((), int)
    begun = _Search(start, start, jnp.array(jnp.inf, float), none, none, jnp.array(True))
    end = lax.while_loop(lambda search: search.goes_on, grow, begun)  # At most `_MOST_ROUNDS`.
    return end.best, autoregressive_deviance(model.series.values, n) - end.least_cost
