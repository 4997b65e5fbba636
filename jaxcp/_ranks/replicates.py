"""Values that share a time."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import Series, take
from jaxcp._ranks.ordering import count_below


def earlier_times(series: Series) -> Array:
    """For each observation, how many were taken strictly before it."""
    times = jnp.where(series.observed, series.times, jnp.inf)
    return count_below(times, times)


def merge_replicates(series: Series) -> Series:
    """One value for each time, the median: replicates share their noise, and so count once."""
    place, earlier = jnp.arange(len(series.values)), earlier_times(series)
    is_first = series.observed & (earlier == place)
    count = is_first.sum(dtype=series.length.dtype)

    def merged() -> tuple[Array, Array]:
        ordered = take(series.values, jnp.lexsort((series.values, earlier)))
        starts = jnp.sort(jnp.where(is_first, place, series.length))
        stops = jnp.append(starts[1:], series.length)
        low, high = (take(ordered, (starts + stops - i) // 2) for i in (1, 0))
        return jnp.where(place < count, low / 2 + high / 2, 0), take(series.times, starts)

    values, clock = lax.cond(count < series.length, merged, lambda: (series.values, series.times))
    return series._replace(values=values, length=count, clock=clock)
