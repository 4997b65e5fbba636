"""Bootstrap draws. Their blocks are rows of a batch, so they share its cores and chunks."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from jaxcp._base.checks import check_result_size
from jaxcp._base.tracing import debugging_aside
from jaxcp._calibration.bootstrap import BLOCK_DRAWS, key_or_default
from jaxcp._engine.bands import in_bands
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import pair
from jaxcp._results.resampled import ResampledResult

R = TypeVar("R", bound=ResampledResult)


def _with_block_axis(each: Input) -> Input:
    values = each.values[(..., None, slice(None), *[slice(None)] * each.features)]
    lengths = None if each.lengths is None else each.lengths[..., None]
    return Input(each.name, values, lengths=lengths, features=each.features)


def resample(
    result: R,
    task: Task,
    inputs: list[Input],
    method: Any,
    fitted: dict[str, Any],
    /,
    **settings: Any,
) -> R:
    """The result with a bootstrap's p-value, from a task that makes the draws of one `block`."""
    blocks = -(-method.draws // BLOCK_DRAWS)
    check_result_size(8 * method.draws * np.size(result.status), "lower draws, or split the batch")
    task = dataclasses.replace(task, width=BLOCK_DRAWS * task.width)

    def draw(inputs: list[Input], fitted: dict[str, Any]) -> Any:
        arguments = {name: values[..., None, :] for name, values in fitted.items()}
        arguments["block"] = np.arange(blocks)[:, None]
        inputs = [_with_block_axis(each) for each in inputs]
        values = run(task, inputs, arguments, key=key_or_default(method.key), **settings)
        return values.reshape(*values.shape[:-2], blocks * BLOCK_DRAWS)[..., : method.draws]

    with debugging_aside():
        return result._with_draws(in_bands(draw, pair(inputs, share_time=task.paired)[0], fitted))
