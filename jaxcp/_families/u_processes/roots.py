"""For every split, the least t at which the mean of a kernel reaches a level."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.division import quotient
from jaxcp._base.scans import for_each
from jaxcp._base.series import Series, precision
from jaxcp._families.u_processes.statistic import against_all
from jaxcp._ranks.ordering import halfway
from jaxcp._ranks.splits import splits

RootKernel = Callable[[Array, Array, Array], Array]


class _Bracket(NamedTuple):
    ends: Array
    means: Array
    is_sound: Array  # The mean was never NaN, and never seen to fall.


def roots_across(series: Series, kernel: RootKernel, level: Array) -> Array:
    """By bisection on the floats themselves, so that a jump is found exactly."""
    x, time, n = series.values, jnp.arange(len(series.values)), series.length
    largest = precision().max

    def root(split: Array) -> Array:
        is_pair = (time < split)[:, None] & (time >= split) & series.observed

        def mean_at(t: Array) -> Array:
            rows = jax.vmap(lambda a: against_all(lambda a, b: kernel(a, b, t), a, series))(x)
            return quotient(jnp.where(is_pair, rows, 0).sum(), split * (n - split))

        def is_rising(means: Array) -> Array:
            slack = jnp.sqrt(precision().eps) * jnp.minimum(jnp.abs(means[:-1]), largest)
            return (means[:-1] - slack <= means[1:]).all()

        def is_outside(bracket: _Bracket) -> Array:
            passes = jnp.stack([bracket.means[0] >= level, bracket.means[1] < level])
            return passes & (jnp.abs(bracket.ends) < largest) & bracket.is_sound

        def widen(old: _Bracket) -> _Bracket:
            wider = jnp.clip(old.ends * jnp.maximum(jnp.abs(old.ends), 2), -largest, largest)
            ends = jnp.where(is_outside(old), wider, old.ends)
            means = lax.map(mean_at, ends)
            return _Bracket(
                ends, means, is_rising(jnp.concatenate([means[:1], old.means, means[1:]]))
            )

        def halve(_: int, old: _Bracket) -> _Bracket:
            middle = halfway(*old.ends)
            mean = mean_at(middle)
            moves = jnp.stack([mean < level, mean >= level])
            is_sound = old.is_sound & is_rising(jnp.stack([old.means[0], mean, old.means[1]]))
            return _Bracket(
                jnp.where(moves, middle, old.ends), jnp.where(moves, mean, old.means), is_sound
            )

        ends = jnp.array([-1, 1]) * jnp.minimum(2 * jnp.abs(x).max() + 1, largest)
        means = lax.map(mean_at, ends)
        # Each step at least squares an end, so there are at most 12.
        found = lax.while_loop(
            lambda b: is_outside(b).any(), widen, _Bracket(ends, means, is_rising(means))
        )
        is_unbounded = found.means[0] >= level
        found = lax.fori_loop(0, 8 * x.itemsize, halve, found)
        least = jnp.where(jnp.abs(found.ends[1]) < precision().tiny, 0, found.ends[1])
        is_reached = found.is_sound & (found.means[1] >= level)
        return jnp.where(is_reached, jnp.where(is_unbounded, -jnp.inf, least), jnp.nan)

    return for_each(
        lambda split: lax.cond(split < n, root, lambda _: jnp.array(jnp.nan, float), split),
        splits(series),
    )
