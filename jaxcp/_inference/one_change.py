"""Running a test for one change, with either kind of p-value."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from jax import Array

from jaxcp._base.checks import check_choice, check_integer, check_nan_policy, sign_of
from jaxcp._base.options import as_data
from jaxcp._base.types import Values
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._inference.draws import resample
from jaxcp._inputs.input import Input
from jaxcp._noise.options import check_assumption
from jaxcp._noise.recipes import check_block_fits
from jaxcp._noise.spectra import Learned
from jaxcp._ranks.splits import Search
from jaxcp._resampling.bootstrap import DependentBootstrap, Method

R = TypeVar("R")


def run_test(
    test: Task,
    draws: Callable[..., Array],
    inputs: list[Input],
    method: Method,
    arguments: dict[str, Values],
    /,
    **settings: object,
) -> Any:
    """A test for one change, with the p-value that `method` asks for."""
    if not isinstance(method, DependentBootstrap):
        check_choice("method", method, ("asymptotic",), or_else="DependentBootstrap(...)")
        return run(test, inputs, arguments, **settings)
    if isinstance(variance := settings.get("variance"), str) and variance == "long-memory":
        raise ValueError(
            'Resampled blocks lose long memory; use method="asymptotic" with "long-memory".'
        )
    if isinstance(variance, Learned):
        raise ValueError('Resampled blocks ignore a Noise; use method="asymptotic" with it.')
    check_block_fits(method.block, inputs[0].length, "auto")
    result = run(test, inputs, arguments, **settings)
    task = dataclasses.replace(test, function=draws)
    return resample(
        result, task, inputs, method, arguments, block_length=as_data(method.block), **settings
    )


def run_score_test(
    test: Callable[..., R],
    draws: Callable[..., Array],
    inputs: list[Input],
    variance: str,
    method: Method,
    min_size: int,
    nan_policy: str,
    alternative: str = "two-sided",
) -> R:
    """Check the options that all CUSUMs of scores have, and run one."""
    check_assumption(variance)
    search = Search(check_integer("min_size", min_size, 1), sign_of(alternative))
    task = Task(test, check_nan_policy(nan_policy), paired=len(inputs) > 1, width=4, lanes=BLOCK)
    return run_test(task, draws, inputs, method, {}, variance=variance, search=search)
