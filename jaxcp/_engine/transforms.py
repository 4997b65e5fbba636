"""Running a task that turns each series into another of the same length."""

from typing import Any

from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Values
from jaxcp._engine.bands import bands, select_arguments
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input, Ragged


def transformed(task: Task, inputs: list[Input], arguments: dict[str, Values]) -> Any:
    """The new series, in the container of the first input."""
    series = inputs[0]
    with debugging_aside():
        if not isinstance(series.values, Ragged):
            return series.restore(run(task, inputs, arguments)[..., : series.length])
        # Each band keeps its own padding, so that short series take no room for the longest.
        rows: dict[int, Values] = {}
        for band in bands(inputs):
            part = [each.select(band) for each in inputs]
            rows |= zip(band, run(task, part, select_arguments(arguments, band)), strict=True)
        return series.restore([rows[row] for row in range(len(rows))])
