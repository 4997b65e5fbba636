"""Testing a series whose seasons are fitted first."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, take
from jaxcp._base.types import PyTree, Values
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.seasons import Period, Placed, check_period, placed_series
from jaxcp._seasons.anomalies import anomalies


@dataclasses.dataclass(frozen=True)
class OfAnomalies:
    """The function of a series less its seasons. It is told how many `seasons` were fitted."""

    function: Callable[..., PyTree]

    def __call__(
        self, series: Series, *, seasons: Array, phases: Array, cycles: Array, **settings: object
    ) -> PyTree:
        seasons, phases, cycles = (take(each, series.rows) for each in (seasons, phases, cycles))
        values = anomalies(series, seasons=seasons, phases=phases, cycles=cycles)
        held = jnp.where(series.observed, seasons.astype(int), seasons[0].astype(int))
        count = 1 + jnp.count_nonzero(jnp.diff(jnp.sort(held)))
        # With a value for each season nothing is left, and the series counts as too short.
        length = jnp.where((seasons[0] >= 0) & (count < series.length), series.length, 0)
        series = series._replace(length=length, baseline=0.0)
        series = series._replace(values=jnp.where(series.observed, values, 0))
        return self.function(series, seasons=count, **settings)


def with_seasons(
    task: Task, series: Input, period: Period | None
) -> tuple[Task, dict[str, Values]]:
    """The task on the anomalies, and the arguments that it then needs."""
    if period is None:
        return task, {}
    changes = {"along_time": Placed._fields, "lanes": 1}
    task = dataclasses.replace(task, function=OfAnomalies(task.function), **changes)  # type: ignore[arg-type]
    return task, placed_series(series, check_period(period))
