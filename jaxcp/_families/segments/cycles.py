"""Finding seasons of unknown length, and taking them out."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.scans import running_sum
from jaxcp._base.series import Series, centre, take
from jaxcp._calibration.variance import autocovariances, autoregressive_deviance
from jaxcp._families.segments.fits import noise_floor
from jaxcp._ranks.splits import first_maximum, remove_line, splits

_FEWEST_CYCLES = 3
# A period is tried if steps correlate at that lag by this many standard errors, or if its dip in
# the variogram, times the root of its cycles, is this deep.
_LEAST_CORRELATION, _LEAST_DIP = 4.0, 0.9
# A season's value is its median in this many other cycles, so that it may slowly change.
_NEIGHBOURS = 8
# A cycle longer than a day of hours, with a squared jump of this many times its variance,
# is a run of changes.
_LONGEST_ABRUPT, _ABRUPT = 24, 2.5


def _steps(y: Series) -> Array:
    return centre(jnp.roll(y.values, -1) - y.values, splits(y) < y.length)


def _sharpest_period(y: Series) -> tuple[Array, Array]:
    """The lag at which steps are most alike, and whether that is worth trying."""
    steps, n = _steps(y), y.length
    gamma = autocovariances(steps, n, len(steps) // _FEWEST_CYCLES + 2)
    lag = jnp.arange(len(gamma))
    gamma = jnp.where(
        (gamma > jnp.roll(gamma, 1)) & (lag * _FEWEST_CYCLES <= n), gamma / gamma[0], 0
    )
    # A multiple of the period may lead by chance.
    period = first_maximum(gamma[1:], lag[1:] >= 2, gamma.max() / 10)
    return period, gamma.max() * jnp.sqrt(n.astype(float)) > _LEAST_CORRELATION


def _deepest_period(y: Series) -> tuple[Array, Array]:
    """The lag at which values differ least, for its neighbourhood, and whether it is worth trying.

    Steps and wandering raise the variogram about linearly, which the comparison cancels.
    """
    n, values = y.length, remove_line(centre(y.values, y.observed), y)
    lag, squares = jnp.arange(len(values) // 2 + 2), jnp.pad(running_sum(values**2), (1, 0))
    products = n * autocovariances(values, n, len(lag) - 1)
    differences = take(squares, n - lag) + squares[-1] - take(squares, lag) - 2 * products
    variogram = jnp.maximum(differences / jnp.maximum(n - lag, 1), noise_floor())
    totals, half = running_sum(variogram), lag // 2
    around = (take(totals, lag + half) - take(totals, lag - half - 1)) / (2 * half + 1)
    is_dip = variogram < jnp.roll(variogram, 1)
    depth = jnp.log(around / variogram) * jnp.sqrt(n / jnp.maximum(lag, 1))
    depth = jnp.where(is_dip & (lag >= 2) & (lag * _FEWEST_CYCLES <= n), depth, 0)
    return jnp.argmax(depth), depth.max() > _LEAST_DIP


def _season(y: Series, present: Array, period: Array) -> Array:
    """Each value's season, from other cycles alone, so that noise cannot pass for one."""
    n, time, half = y.length, jnp.arange(len(y.values)), period // 2
    totals = jnp.pad(running_sum(y.values), (1, 0))
    windows = (
        take(totals, start + period) - take(totals, start)
        for start in (time - half, time + half + 1 - period)
    )
    is_inside = present & (time >= half) & (time + half < n)
    swings = jnp.where(is_inside, y.values - sum(windows) / (2 * period), jnp.inf)

    cycle, last = time // period, (n - 1 - time % period) // period
    first = jnp.clip(cycle - _NEIGHBOURS // 2, 0, jnp.maximum(last - _NEIGHBOURS, 0))
    others = first[:, None] + jnp.arange(_NEIGHBOURS)
    others += others >= cycle[:, None]
    found = take(swings, others * period + (time % period)[:, None])
    found = jnp.sort(jnp.where(others <= last[:, None], found, jnp.inf), axis=1)
    count = jnp.isfinite(found).sum(axis=1, keepdims=True)
    middles = jnp.take_along_axis(
        found, jnp.hstack([jnp.maximum(count - 1, 0), count]) // 2, axis=1
    )
    return jnp.where(y.observed & (count[:, 0] > 0), middles.mean(axis=1), 0)


def _is_abrupt(y: Series, season: Array, period: Array) -> Array:
    time, has_next = jnp.arange(len(y.values)), splits(y) < y.length
    steps = _steps(y)
    counts, sums, squares = (
        jax.ops.segment_sum(each, time % period, len(time))
        for each in (1.0 * has_next, steps, steps**2)
    )
    # Products of different cycles leave the noise out.
    squared_jump = ((sums**2 - squares) / jnp.maximum(counts * (counts - 1), 1)).max()
    return (period > _LONGEST_ABRUPT) & (squared_jump > _ABRUPT * (season**2).sum() / y.length)


def seasons_of(series: Series) -> Array:
    """The seasonal part of values of order one: zeros, unless it helps to predict them."""
    time, places = jnp.arange(len(series.values)), series.times
    y, present = series, series.observed
    if series.kept is not None:
        # Seasons go on through gaps.
        places = jnp.where(series.observed, series.kept, len(time) + time)
        y = Series(
            jnp.interp(time, places, series.values),
            take(places, series.length - 1) + 1,
            series.epsilon,
        )
        y = y._replace(values=jnp.where(y.observed, y.values, 0))
        present = jnp.zeros(len(time), bool).at[places].set(True, mode="drop")

    def misfit(values: Array) -> Array:
        return autoregressive_deviance(remove_line(centre(values, y.observed), y), y.length)

    def take_one(attempt: Array, total: Array) -> Array:
        rest = y._replace(values=y.values - total)
        period, is_likely = lax.cond(attempt == 0, _sharpest_period, _deepest_period, rest)

        def season_if_it_helps() -> Array:
            season = _season(rest, present, period)
            gain = misfit(rest.values) - misfit(rest.values - season)
            return season * ((gain > 2 * jnp.log(y.length)) & ~_is_abrupt(rest, season, period))

        return total + lax.cond(is_likely, season_if_it_helps, lambda: jnp.zeros_like(total))

    # Steps show a sharp season under wandering, and levels a smooth one under noise. A series may
    # have both, such as a day and a week.
    total = lax.fori_loop(0, 2, take_one, jnp.zeros(len(time)))
    return jnp.where(series.observed, take(total, places), 0)
