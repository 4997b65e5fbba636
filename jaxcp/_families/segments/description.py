"""A partition's changes and parts, in the data's units."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.series import take
from jaxcp._families.segments.cost import Cost
from jaxcp._families.segments.evidence import jumps
from jaxcp._families.segments.partitions import Partition
from jaxcp._families.segments.preparation import Prepared
from jaxcp._ranks.seasons import season_medians


def _medians(data: Prepared, partition: Partition) -> Array:
    series = data.adjusted
    parts = jnp.where(series.observed, partition.parts(len(series.values)), -1)
    return season_medians(series.values, parts, len(partition.bounds))


def describe(
    data: Prepared, cost: Cost, partition: Partition, log_pvalues: Array, most: Array, room: int
) -> dict[str, Any]:
    """The fields of a `Segmentation`, with the `most` strongest changes."""
    series, index = data.adjusted, jnp.arange(len(partition.bounds))
    logs = jnp.where(partition.is_cut, log_pvalues, jnp.inf)
    is_stronger = (logs < logs[:, None]) | ((logs == logs[:, None]) & (index < index[:, None]))
    reported = partition.keeping(is_stronger.sum(axis=1) < most)

    def of_changes(values: Array, blank: Any) -> Array:
        return jnp.where(
            jnp.arange(room) < reported.count, take(values, jnp.arange(room) + 1), blank
        )

    def of_parts(values: Array) -> Array:
        return jnp.where(
            jnp.arange(room + 1) <= reported.count, take(values, jnp.arange(room + 1)), jnp.nan
        )

    own = (partition.bounds < reported.bounds[:, None]).sum(axis=1)
    lines = cost._replace(rho=0.0).lines_of(reported)
    starts = data.offset + data.unit * lines.at(take(cost.times, reported.bounds))
    levels = lax.cond(cost.lines, lambda: starts, lambda: _medians(data, reported))
    return {
        "count": reported.count,
        "locations": of_changes(reported.bounds, -1).astype(int),
        "shifts": of_changes(data.unit * jumps(cost, partition)[own], jnp.nan),
        "pvalues": of_changes(jnp.exp(log_pvalues[own]), jnp.nan),
        "trend": cost.lines,
        "levels": of_parts(series.baseline + levels),
        "slopes": of_parts(data.unit * lines.slope / series.step),
        "_span": jnp.stack([0, series.length - 1]),
    }
