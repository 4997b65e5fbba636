"""Intervals and tests for a statistic of the user's own."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from jax import Array

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_choice,
    check_flag,
    check_integer,
    check_key,
    check_level,
    check_nan_policy,
    check_result_size,
    sign_of,
)
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._base.types import Data, PyTree, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.bootstrap import changes
from jaxcp._families.bootstrap.interval import Plan, interval, resamples, student_table
from jaxcp._families.bootstrap.quick import Means, Quick, Routed, by_name, mean_terms
from jaxcp._families.bootstrap.result import BootstrapResult, BootstrapTestResult, ChangeResult
from jaxcp._families.bootstrap.routes import Plain
from jaxcp._inference.one_change import run_test
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.pairing import check_same_times, pair
from jaxcp._inputs.seasons import Period, check_period, placed_series
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.options import Assumption, check_assumption
from jaxcp._ranks.splits import Search
from jaxcp._resampling.bootstrap import DependentBootstrap, Method, key_or_default
from jaxcp._resampling.schemes import GROUPS, Blocks, DefaultBlocks, Scheme

Statistic = Callable[..., PyTree]

_MOST_DRAWS = 10**6
# A jackknife evaluates the function once for each group, so a test takes about this many at most.
_TEST_GROUPS, _EVERY_VALUE = 1500, 10**9
_LANES = {"exact": 16, "shared": 32}


def _read(data: tuple[Data, ...], axis: int | None) -> list[Input]:
    if not data:
        raise TypeError("There is no series; pass one for each argument of the statistic.")
    if any(inspect.isroutine(each) or isinstance(each, Quick | Routed) for each in data):
        raise TypeError("The statistic comes first, and then its series.")
    return [read("x" if len(data) == 1 else f"data[{i}]", x, axis) for i, x in enumerate(data)]


def _route(
    statistic: Statistic, count: int, plain: Callable[[Statistic], Plain]
) -> tuple[Plain | Quick, str]:
    """How the statistic is computed, and its name."""
    quick = statistic.route if isinstance(statistic, Routed) else statistic
    if isinstance(quick, Quick):
        return quick.for_inputs(count), quick.name
    name = getattr(statistic, "__name__", "<lambda>")
    return plain(statistic), "the statistic" if name == "<lambda>" else name


def _task(
    function: Callable[..., PyTree], route: Plain | Quick, nan_policy: str, width: int
) -> Task:
    task = Task(function, check_nan_policy(nan_policy), route.paired, relative=False, width=width)
    counts: Literal["exact"] | None = "exact" if isinstance(route, Plain) else None
    return dataclasses.replace(task, differentiable=False, counts=counts)


def _run_draws(
    task: Task,
    inputs: list[Input],
    key: Array | None,
    draws: int,
    scheme: Scheme | str,
    period: Period | None,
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
    task = dataclasses.replace(
        task, along_time=tuple(seasons)[:1], counts=counts, lanes=_LANES[counts]
    )
    with debugging_aside():
        plan = Plan(scheme, key_or_default(check_key(key)), draws, len(samples))
    return run(task, inputs, seasons, plan=plan, **settings)


def bootstrap(
    statistic: Statistic,
    *data: Data,
    level: float = 0.95,
    draws: int = 999,
    key: Array | None = None,
    scheme: Scheme | Literal["auto"] = "auto",
    paired: bool = True,
    period: Period | None = None,
    keep_draws: bool = False,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> BootstrapResult:
    """A confidence interval for any statistic of dependent series.

    The series must be stationary but for their seasons, and the statistic must not depend on the
    order of the values: pass lagged values as further inputs.

    Parameters
    ----------
    statistic : callable
        A JAX function of one series of each input, which returns a number or a dict of numbers.
        Those of `jaxcp.statistics` are far quicker.
    *data : array_like
        The inputs: each one series, or a batch in any container.
    level : float
        The confidence level.
    draws : int
        The number of resamples.
    key : random key, optional
        No key means one fixed key. All series of a batch share the random numbers.
    scheme : "auto", Blocks, Sieve or Multipliers
        "auto" is the BCa interval from circular blocks, corrected for the dependence that blocks
        lose. A named scheme gives the textbook's percentile interval, which covers less.
    paired : bool
        Whether the inputs are resampled in step, or are independent samples of any lengths.
    period : "year", "month", "week", "day" or int, optional
        Replace each value by one of its own season, as `deseasonalize` finds them.
    keep_draws : bool
        Whether to return the statistic of every resample.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    BootstrapResult

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.bootstrap(lambda x: x.mean() / x.std(), jaxcp.datasets.us_gdp_growth())
    >>> [round(float(each), 1) for each in (result.low, result.estimate, result.high)]
    [0.5, 0.9, 1.2]
    """
    inputs, level = _read(data, axis), check_level("level", level)
    draws, keep = (
        check_integer("draws", draws, 2, _MOST_DRAWS),
        check_flag("keep_draws", keep_draws),
    )
    paired, is_named = check_flag("paired", paired) or len(data) == 1, isinstance(scheme, Scheme)
    if paired and len({tuple(np.unique(each.each_length)) for each in inputs}) > 1:
        raise ValueError("The inputs differ in length; pass paired=False for independent samples.")
    # Seasons are told apart only by the influence of single values.
    groups = None if is_named else GROUPS if period is None else _EVERY_VALUE
    plain = functools.partial(
        Plain, paired=paired, shortest=2 if is_named else SHORTEST, groups=groups
    )
    route, name = _route(statistic, len(data), plain)
    if isinstance(route, Quick) and not paired:
        raise ValueError(f"{name} takes its inputs in step; paired=False needs a plain function.")
    if paired and isinstance(route, Plain):
        check_same_times(inputs, "for independent samples, pass paired=False; ")
    if isinstance(route, Means) and route.lag and is_named:
        route = plain(route)
    width = (8 if isinstance(route, Means) and period is None else 32) * -(-draws // 1000)
    settings = {"statistic": route, "student": student_table(level), "keep": keep}
    found = _run_draws(
        _task(interval, route, nan_policy, width), inputs, key, draws, scheme, period, **settings
    )
    with debugging_aside():
        fields = {
            field: by_name(getattr(found, field), found._names, -1) for field in found._columns
        }
        fields["draws"] = by_name(found.draws, found._names, -2) if keep else None
    return dataclasses.replace(found, _statistic=name, _level=level, **fields)


def _check_room(inputs: list[Input], draws: int) -> None:
    """Refuse resamples that cannot be held, before their program is compiled."""
    if under_trace([each.stored for each in inputs]):
        return
    with debugging_aside():
        shapes = [each.batch_shape for each in pair(inputs, share_time=True)[0]]
    size = 8 * draws * len(inputs) * math.prod(np.broadcast_shapes(*shapes)) * inputs[0].length
    fix = "lower draws and call again with other keys, or use bootstrap, which keeps no resamples"
    check_result_size(size, fix)
    try:
        # This only asks the system for addresses, and touches no memory.
        np.empty(size, np.uint8)
    except MemoryError:
        raise ValueError(
            f"The result would take {size / 2**30:,.0f} GiB, more than there is memory for; {fix}."
        ) from None


def resample(
    key: Array,
    *data: Data,
    draws: int = 999,
    scheme: Scheme | Literal["auto"] = "auto",
    period: Period | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Values:
    """The resamples that `bootstrap` draws with this key, on a new first axis.

    Parameters
    ----------
    key : random key
        It settles the draws.
    *data : array_like
        The inputs, which are resampled in step.
    draws : int
        The number of resamples.
    scheme : "auto", Blocks, Sieve or Multipliers
        How they are drawn. "auto" gives the default's blocks, without its correction.
    period : "year", "month", "week", "day" or int, optional
        Replace each value by one of its own season.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    array, or a tuple with one for each input
        A series that is shorter than others, or has gaps omitted, ends in NaN.

    Examples
    --------
    >>> import jax, jaxcp
    >>> jaxcp.resample(jax.random.key(0), jaxcp.datasets.nile(), scheme=jaxcp.Blocks(8)).shape
    (999, 100)
    """
    inputs, draws = _read(data, axis), check_integer("draws", draws, 1, _MOST_DRAWS)
    _check_room(inputs, draws)
    route = Means("", None, mean_terms)
    task = _task(resamples, route, nan_policy, draws)
    found = _run_draws(task, inputs, key, draws, scheme, period, statistic=route)
    with debugging_aside():
        found = found.__array_namespace__().moveaxis(
            found[..., : inputs[0].length], (-2, -3), (0, 1)
        )
        each = tuple(i.restore_axis(values) for i, values in zip(inputs, found, strict=True))
    return each if len(each) > 1 else each[0]


def change_test(
    statistic: Statistic,
    *data: Data,
    variance: Assumption = "auto",
    method: Method = "asymptotic",
    min_size: int = 5,
    alternative: Alternative = "two-sided",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> ChangeResult:
    """Test for a change in any statistic, at an unknown time: the CUSUM of its influence values.

    Parameters
    ----------
    statistic : callable
        A JAX function of one series of each input, which returns a number and does not depend on
        the order of the values; or one of `jaxcp.statistics`.
    *data : array_like
        The inputs, which share their times: each one series, or a batch in any container.
    variance : "auto", "conservative", "long-memory" or "independent"
        What is assumed of the dependence of the influence values.
    method : "asymptotic" or DependentBootstrap
        Whether the p-value comes from the limit law or from resampling.
    min_size : int
        The fewest observations on either side of a split.
    alternative : "two-sided", "greater" or "less"
        "greater" looks for a rise alone, and "less" for a fall.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    ChangeResult

    Examples
    --------
    >>> import jaxcp
    >>> int(jaxcp.change_test(jaxcp.statistics.quantile(0.75), jaxcp.datasets.nile()).label)
    1899
    """
    inputs, search = (
        _read(data, axis),
        Search(check_integer("min_size", min_size, 1), sign_of(alternative)),
    )
    route, name = _route(statistic, len(data), lambda f: Plain(f, True, SHORTEST, _TEST_GROUPS))
    task = _task(changes.change, route, nan_policy, 32 if isinstance(route, Plain) else 4)
    settings = {"statistic": route, "search": search, "variance": check_assumption(variance)}
    found = run_test(task, changes.change_draws, inputs, method, {}, **settings)
    return dataclasses.replace(found, _statistic=name)


def bootstrap_test(
    statistic: Statistic,
    *data: Data,
    method: DependentBootstrap = DependentBootstrap(),  # noqa: B008
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> BootstrapTestResult:
    """The p-value of your own test statistic, from resamples that have no change.

    They are drawn as for the shift tests: from what the best step leaves, about the series' mean.

    Parameters
    ----------
    statistic : callable
        A JAX function of one series, whose large values speak against "no change". Its size is
        held best if it is studentised, as by `long_run_variance`.
    *data : array_like
        One input: a series, or a batch in any container.
    method : DependentBootstrap
        The number of draws, their key and their blocks.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    BootstrapTestResult

    Examples
    --------
    >>> import jaxcp
    >>> def highest_sum(x):
    ...     return abs((x - x.mean()).cumsum()).max()
    >>> float(jaxcp.bootstrap_test(highest_sum, jaxcp.datasets.nile()).pvalue)
    0.001
    """
    if len(data) != 1 or not isinstance(method, DependentBootstrap):
        raise TypeError("bootstrap_test takes one input, and method=DependentBootstrap(...).")
    route, name = _route(statistic, 1, lambda f: Plain(f, True, SHORTEST, None))
    task = _task(changes.observed, route, nan_policy, 1)
    found = run_test(task, changes.null_draws, _read(data, axis), method, {}, statistic=route)
    return dataclasses.replace(found, _statistic=name)
