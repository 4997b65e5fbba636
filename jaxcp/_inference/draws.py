"""Bootstrap draws. Their blocks are rows of a batch, so they share its cores and chunks."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.checks import check_result_size
from jaxcp._base.series import Series
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._base.types import Values
from jaxcp._engine.bands import in_bands
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import pair
from jaxcp._resampling.bootstrap import (
    DependentBootstrap,
    WildBootstrap,
    draws_a_block,
    key_or_default,
)
from jaxcp._results.resampled import ResampledResult, counts_against

R = TypeVar("R", bound=ResampledResult)


def _with_block_axis(each: Input) -> Input:
    values = each.values[(..., None, slice(None), *[slice(None)] * each.features)]
    lengths = None if each.lengths is None else each.lengths[..., None]
    return Input(each.name, values, lengths=lengths, features=each.features)


@dataclasses.dataclass(frozen=True)
class _OfBlock:
    """A block's draws, at no cost for a series that has stopped, and so is no longer `wanted`."""

    function: Callable[..., Array]

    def __call__(
        self, *series: Series, block: Array, wanted: Array | None = None, **settings: Any
    ) -> Array:
        draws = functools.partial(self.function, *series, block=block[0], **settings)
        if wanted is None:
            return draws()
        return lax.cond(wanted[0] > 0, draws, lambda: jnp.full(settings["count"], jnp.nan, float))


def resample(
    result: R,
    task: Task,
    inputs: list[Input],
    method: DependentBootstrap | WildBootstrap,
    fitted: dict[str, Values],
    /,
    **settings: Any,
) -> R:
    """The result with a bootstrap's p-value, from a task that makes `count` draws of a `block`."""
    count = settings["count"] = draws_a_block(method.draws)
    blocks = -(-method.draws // count)
    check_result_size(8 * method.draws * np.size(result.status), "lower draws, or split the batch")
    task = dataclasses.replace(
        task,
        function=_OfBlock(task.function),
        width=count * task.width,
        lanes=max(task.lanes // count, 1),  # Draws fill the lanes first.
        unit="blocks of draws",
    )

    def draw(blocks: np.ndarray, fitted: dict[str, Values]) -> Values:
        def of_band(inputs: list[Input], fitted: dict[str, Values]) -> Values:
            arguments = {name: values[..., None, :] for name, values in fitted.items()}
            arguments["block"] = blocks[:, None]
            inputs = [_with_block_axis(each) for each in inputs]
            values = run(task, inputs, arguments, key=key_or_default(method.key), **settings)
            return values.reshape(*values.shape[:-2], len(blocks) * count)

        return in_bands(of_band, pair(inputs, share_time=task.paired)[0], fitted)

    def until_stopped() -> Values:
        rounds: list[Values] = []
        done, left = 0, np.where(result.valid, method.stop_after or 0, 0)
        while not rounds or (done < blocks and (left > 0).any()):
            now = np.arange(done, min(done + 1 + done // 4, blocks))
            rounds.append(draw(now, fitted | {"wanted": left[..., None]}))
            done += len(now)
            exceeds = counts_against(rounds[-1], result.statistic[..., None])
            left = left - np.asarray(exceeds).sum(axis=-1)
        xp, widths = rounds[0].__array_namespace__(), [(0, 0)] * np.ndim(left)
        return xp.pad(
            xp.concatenate(rounds, axis=-1),
            [*widths, (0, (blocks - done) * count)],
            constant_values=np.nan,
        )

    with debugging_aside():
        # A trace cannot see who has stopped, so it makes all the draws, for the same answer.
        stops = method.stop_after is not None and not under_trace(result.status, method.key)
        draws = until_stopped() if stops else draw(np.arange(blocks), fitted)
        return result._with_draws(draws[..., : method.draws], method.stop_after)
