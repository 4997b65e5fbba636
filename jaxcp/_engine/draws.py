"""Bootstrap draws. Their blocks are rows of a batch, so they share its cores and chunks."""

import dataclasses
from typing import Any

import numpy as np

from jaxcp._calibration.bootstrap import BLOCK_DRAWS
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.labels import Labels
from jaxcp._results.result import Values


def draw(
    task: Task, inputs: list[Input], draws: int, fitted: dict[str, Any], /, **settings: Any
) -> Values:
    """`draws` values for each series, from a task that makes those of one `block`."""

    def with_block_axis(each: Input) -> Input:
        values = each.values[(..., None, slice(None), *[slice(None)] * each.features)]
        lengths = None if each.lengths is None else each.lengths[..., None]
        return dataclasses.replace(each, values=values, lengths=lengths, labels=Labels())

    blocks = -(-draws // BLOCK_DRAWS)
    arguments = {name: values[..., None, :] for name, values in fitted.items()}
    arguments["block"] = np.arange(blocks)[:, None]
    task = dataclasses.replace(task, width=BLOCK_DRAWS * task.width)
    values = run(task, [with_block_axis(each) for each in inputs], arguments, **settings)
    return values.reshape(*values.shape[:-2], blocks * BLOCK_DRAWS)[..., :draws]
