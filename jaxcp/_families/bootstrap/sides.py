"""A plain function on each side of its change. It is compiled for each length."""

import dataclasses

import jax
import numpy as np

from jaxcp._base.series import Series
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.bootstrap.plain import Plain
from jaxcp._families.bootstrap.result import ChangeResult
from jaxcp._families.bootstrap.routes import Route
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import pair

# With more lengths than this, a batch keeps the values from repeating each side.
_MOST_LENGTHS = 20


def _value(*series: Series, statistic: Route) -> jax.Array:
    return statistic.value(statistic.samples(series, {}))[0]


def with_exact_sides(found: ChangeResult, route: Plain, inputs: list[Input]) -> ChangeResult:
    if under_trace(found) or len(np.unique(found.location)) > _MOST_LENGTHS // 2:
        return found
    with debugging_aside():
        inputs, location = pair(inputs, share_time=True)[0], np.asarray(found.location)
        time, values = np.arange(inputs[0].length), [np.asarray(i.values, float) for i in inputs]
        is_there = time < np.asarray(inputs[0].each_length)[..., None]
        for x, each in zip(values, inputs, strict=True):
            is_there = is_there & np.isfinite(x).all(axis=(-1,) * each.features)
        is_after = time >= location[..., None]
        is_kept = np.stack([~is_after, is_after]) & is_there & (location >= 0)[..., None]
        counts = is_kept.sum(axis=-1)
        if len(np.unique(counts)) > _MOST_LENGTHS or not counts.any():
            return found
        sides = [
            Input(
                i.name,
                np.where(is_kept[(..., *[None] * i.features)], x, np.nan),
                features=i.features,
            )
            for x, i in zip(values, inputs, strict=True)
        ]
        task = Task(_value, "omit", paired=True, relative=False, counts="exact")
        statistic = dataclasses.replace(route, shortest=int(counts[counts > 0].min()), groups=None)
        try:
            exact = run(task, sides, statistic=statistic)
        except TypeError:  # The function cannot take so few values.
            return found
        before, after = np.where(counts > 0, exact, np.nan).astype(found.before.dtype)
        if isinstance(found.before, jax.Array):
            place = found.before.sharding if found.before.committed else None
            before, after = jax.device_put((before, after), place)
        return dataclasses.replace(found, before=before, after=after)
