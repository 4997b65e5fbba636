"""Bootstrap draws. Their blocks are rows of a batch, so they share its cores and chunks."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.checks import check_result_size
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._engine.bands import in_bands
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import pair
from jaxcp._resampling.bootstrap import BLOCK_DRAWS, key_or_default
from jaxcp._results.resampled import ResampledResult, counts_against

R = TypeVar("R", bound=ResampledResult)


def _with_block_axis(each: Input) -> Input:
    values = each.values[(..., None, slice(None), *[slice(None)] * each.features)]
    lengths = None if each.lengths is None else each.lengths[..., None]
    return Input(each.name, values, lengths=lengths, features=each.features)


@dataclasses.dataclass(frozen=True)
class _WhileWanted:
    """A block's draws, at no cost for a series that has stopped."""

    function: Callable[..., Any]

    def __call__(self, *series: Any, wanted: Array, **settings: Any) -> Any:
        skipped = jnp.full(BLOCK_DRAWS, jnp.nan, float)
        return lax.cond(wanted[0] > 0, lambda: self.function(*series, **settings), lambda: skipped)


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
    task = dataclasses.replace(task, width=BLOCK_DRAWS * task.width, joinable=False)

    def draw(task: Task, blocks: np.ndarray, fitted: dict[str, Any]) -> Any:
        def of_band(inputs: list[Input], fitted: dict[str, Any]) -> Any:
            arguments = {name: values[..., None, :] for name, values in fitted.items()}
            arguments["block"] = blocks[:, None]
            inputs = [_with_block_axis(each) for each in inputs]
            values = run(task, inputs, arguments, key=key_or_default(method.key), **settings)
            return values.reshape(*values.shape[:-2], len(blocks) * BLOCK_DRAWS)

        return in_bands(of_band, pair(inputs, share_time=task.paired)[0], fitted)

    def until_stopped() -> Any:
        sparing = dataclasses.replace(task, function=_WhileWanted(task.function))
        rounds: list[Any] = []
        done, left = 0, np.where(result.valid, method.stop_after, 0)
        while not rounds or (done < blocks and (left > 0).any()):
            now = np.arange(done, min(done + 1 + done // 4, blocks))
            rounds.append(draw(sparing, now, fitted | {"wanted": left[..., None]}))
            done += len(now)
            exceeds = counts_against(rounds[-1], result.statistic[..., None])
            left = left - np.asarray(exceeds).sum(axis=-1)
        xp, widths = rounds[0].__array_namespace__(), [(0, 0)] * np.ndim(left)
        return xp.pad(
            xp.concatenate(rounds, axis=-1),
            [*widths, (0, (blocks - done) * BLOCK_DRAWS)],
            constant_values=np.nan,
        )

    with debugging_aside():
        # A trace cannot see who has stopped, so it makes all the draws, for the same answer.
        stops = method.stop_after is not None and not under_trace(result.status, method.key)
        draws = until_stopped() if stops else draw(task, np.arange(blocks), fitted)
        return result._with_draws(draws[..., : method.draws], method.stop_after)
