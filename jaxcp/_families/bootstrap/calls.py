"""What the bootstrap's public functions share: reading their inputs, and running the draws."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Literal

from jax import Array

from jaxcp._base.checks import check_choice, check_key, check_nan_policy
from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Data, PyTree
from jaxcp._engine.counts import most_counts
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.bootstrap.drawn import Plan
from jaxcp._families.bootstrap.layout import Layout
from jaxcp._families.bootstrap.plain import Plain
from jaxcp._families.bootstrap.quick import Quick, Routed, mean_terms
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.multivariate import Columns, read_columns
from jaxcp._inputs.seasons import Period, check_period, placed_series
from jaxcp._resampling.bootstrap import key_or_default
from jaxcp._resampling.schemes import Blocks, DefaultBlocks, Scheme

Statistic = Callable[..., PyTree]

MOST_DRAWS = 10**6
_LANES, _DRAWS_A_LANE = {"exact": 16, "shared": 32}, 2**12


def read_inputs(
    data: tuple[Data | Columns, ...], axis: int | None, paired: bool = True
) -> list[Input]:
    if not data:
        raise TypeError("There is no series; pass one for each argument of the statistic.")
    if any(inspect.isroutine(each) or isinstance(each, Quick | Routed) for each in data):
        raise TypeError("The statistic comes first, and then its series.")
    names = ["x"] if len(data) == 1 else [f"data[{i}]" for i in range(len(data))]
    inputs = [
        read_columns(name, x) if isinstance(x, Columns) else read(name, x, axis)
        for name, x in zip(names, data, strict=True)
    ]
    lengths = {each.length for each in inputs}
    for each in inputs:
        if paired and not each.features and set(each.batch_shape[-1:]) & (lengths - {each.length}):
            raise ValueError(
                f"The lengths differ: {each.name} is a batch of series of {each.length} values. If "
                "it is one matrix with a row for each time, pass jaxcp.Columns of it; for "
                "independent samples, pass paired=False."
            )
    return inputs


def route_of(
    statistic: Statistic, inputs: list[Input], **options: Any
) -> tuple[Plain | Quick, str]:
    """How the statistic is computed, and its name. The options are a plain function's."""
    quick = statistic.route if isinstance(statistic, Routed) else statistic
    if not isinstance(quick, Quick):
        name = getattr(statistic, "__name__", "<lambda>")
        name = "the statistic" if name == "<lambda>" else name
        return as_plain(statistic, inputs, **options), name
    if any(each.features for each in inputs) and getattr(quick, "form", None) is not mean_terms:
        raise TypeError(
            f"Of the quick statistics only the mean takes Columns; for {quick.name} write a plain "
            "function of the matrix, or pass the table itself for a batch."
        )
    return quick.for_inputs(len(inputs)), quick.name


def as_plain(statistic: Statistic, inputs: list[Input], **options: Any) -> Plain:
    return Plain(statistic, widths=tuple(map(_width, inputs)), **options)


def _width(given: Input) -> tuple[int, ...]:
    return given.values.shape[-1:] * given.features


def layout_of(route: Plain | Quick, inputs: list[Input], nan_policy: str) -> Layout:
    """From a trace at a length that the function will get."""
    if isinstance(route, Quick):
        return Layout(shapes=(_width(inputs[0]),)) if inputs[0].features else route.layout()
    counts = most_counts(task_of(layout_of, route, nan_policy, 1), inputs)
    return route.for_counts([max(n, route.shortest) for n in counts])[1]


def task_of(
    function: Callable[..., PyTree],
    route: Plain | Quick,
    nan_policy: str,
    width: int,
    returns: int = 0,
) -> Task:
    task = Task(function, check_nan_policy(nan_policy), route.paired, relative=False, width=width)
    counts: Literal["exact"] | None = "exact" if isinstance(route, Plain) else None
    return dataclasses.replace(task, differentiable=False, counts=counts, returns=returns)


def run_draws(
    task: Task,
    inputs: list[Input],
    key: Array | None,
    draws: int,
    scheme: Scheme | str,
    period: Period | None,
    entries: int = 1,
    **settings: object,
) -> PyTree:
    if not isinstance(scheme, Scheme):
        check_choice("scheme", scheme, ("auto",), or_else="Blocks(...), Sieve(), Multipliers(...)")
        scheme = DefaultBlocks()
    elif isinstance(scheme, Blocks) and scheme.length >= (n := min(i.length for i in inputs)):
        raise ValueError(
            f"{scheme} leaves one block in {n} values; use length <= {max(n // 2, 1)}."
        )
    samples, seasons = inputs[:1] if task.paired else inputs, {}
    if period is not None:
        for i, each in enumerate(samples):
            seasons[f"seasons_{i}"] = placed_series(each, check_period(period))["seasons"]
    counts = task.counts or "shared"
    # Entries fill the lanes first.
    lanes = max(_LANES[counts] // -(-entries * draws // _DRAWS_A_LANE), 1)
    task = dataclasses.replace(task, along_time=tuple(seasons)[:1], counts=counts, lanes=lanes)
    with debugging_aside():
        plan = Plan(scheme, key_or_default(check_key(key)), draws, len(samples))
    return run(task, inputs, seasons, plan=plan, **settings)
