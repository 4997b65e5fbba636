"""The sizes of a segmentation's parts and changes, in the data's units."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take
from jaxcp._families.segments.evidence import jumps
from jaxcp._families.segments.fits import Model
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.preparation import Prepared
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.seasons import season_medians
from jaxcp._ranks.selection import median_across

# Past this correlation, whole parts say less about a jump than the values beside it.
_WANDERING = 0.9


def describe_parts(
    data: Prepared, model: Model, partition: Partition, places: int
) -> tuple[Array, Array]:
    """Each part's level at its start, and its slope. A level without a slope is a median."""
    index, series = jnp.arange(places), data.adjusted
    start, stop = take(partition.bounds, index), take(partition.bounds, index + 1)
    line = model.fit(start, stop)
    medians = season_medians(series.values, jnp.where(series.observed, partition.part, -1), places)
    levels = jnp.where(
        model.lines, data.offset + data.unit * line.at(take(model.times, start)), medians
    )
    exists = index <= partition.cuts
    return jnp.where(exists, series.baseline + levels, jnp.nan), jnp.where(
        exists, data.unit * line.slope, jnp.nan
    )


def measure_shifts(data: Prepared, model: Model, partition: Partition, cuts: Array) -> Array:
    """The jumps at these cuts: between levels, the Hodges-Lehmann estimate."""

    def measure(place: Array, shifts: Array) -> Array:
        start, cut, stop = take(partition.bounds, cuts[place] + jnp.arange(-1, 2)).astype(int)
        return shifts.at[place].set(
            median_across(rank(data.adjusted.stretch(start, stop)), cut - start)
        )

    by_medians = ~model.lines & (model.rho < _WANDERING)
    count = by_medians * jnp.minimum(partition.cuts, len(cuts))
    return lax.fori_loop(0, count, measure, data.unit * take(jumps(model, partition), cuts))
