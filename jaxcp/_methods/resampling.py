"""Bootstrap p-values. Blocks of draws are rows of a batch, so they share its cores and chunks."""

import dataclasses
import math
from typing import Any, Self

import jax
import numpy as np

from jaxcp._batch.containers import Input
from jaxcp._batch.labels import Labels
from jaxcp._batch.result import TestResult, Values, result_class
from jaxcp._batch.run import run
from jaxcp._batch.task import Task
from jaxcp._calibration.bootstrap import BLOCK_DRAWS
from jaxcp._core.options import check_level


def draw(
    task: Task, inputs: list[Input], draws: int, fitted: dict[str, Any], /, **settings: Any
) -> Values:
    """`draws` values for each series, from a kernel that makes those of one `block`."""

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


@result_class
class ResampledResult(TestResult):
    null_distribution: Values | None = None

    def _with_draws(self, draws: Values) -> Self:
        xp = draws.__array_namespace__()
        # Draws that equal the statistic but for rounding count against it.
        observed = self.statistic * (1 - 100 * xp.finfo(draws.dtype).eps)
        count = (~(draws < observed[..., None])).sum(axis=-1).astype(draws.dtype)
        pvalue = xp.where(self.valid, (count + 1) / (draws.shape[-1] + 1), xp.nan)[()]
        draws = xp.where(self.valid[..., None], draws, xp.nan)
        return dataclasses.replace(
            self, pvalue=pvalue, log_pvalue=xp.log(pvalue), null_distribution=draws
        )

    def _limit_quantile(self, alpha: float) -> float:
        raise NotImplementedError

    def _critical_statistic(self, alpha: float) -> Values:
        alpha = check_level("alpha", alpha)
        draws = self.null_distribution
        if draws is None:
            return self._limit_quantile(alpha)
        xp = jax.numpy if isinstance(draws, jax.Array) else np
        exceeding = math.floor(alpha * (draws.shape[-1] + 1) + 1e-9)
        # With too few draws, no statistic reaches this level.
        return xp.sort(draws, axis=-1)[..., -exceeding] if exceeding else xp.inf
