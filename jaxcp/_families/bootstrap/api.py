"""Intervals and tests for a statistic of the user's own."""

import dataclasses
from typing import Literal

import numpy as np
from jax import Array

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_flag,
    check_integer,
    check_level,
    sign_of,
)
from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Data, PyTree
from jaxcp._families.bootstrap import changes
from jaxcp._families.bootstrap.calls import (
    MOST_DRAWS,
    Statistic,
    as_plain,
    layout_of,
    read_inputs,
    route_of,
    run_draws,
    task_of,
)
from jaxcp._families.bootstrap.interval import interval, student_table
from jaxcp._families.bootstrap.plain import Plain
from jaxcp._families.bootstrap.quick import Means, Quick
from jaxcp._families.bootstrap.result import BootstrapResult, BootstrapTestResult, ChangeResult
from jaxcp._families.bootstrap.sides import with_exact_sides
from jaxcp._inference.one_change import run_test
from jaxcp._inputs.input import Input
from jaxcp._inputs.multivariate import Columns
from jaxcp._inputs.pairing import check_same_times
from jaxcp._inputs.seasons import Period
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.options import Assumption, check_assumption
from jaxcp._ranks.splits import Search
from jaxcp._resampling.bootstrap import DependentBootstrap, Method
from jaxcp._resampling.schemes import GROUPS, Scheme

# A jackknife evaluates the function once for each group, so a test takes about this many at most.
_TEST_GROUPS, _EVERY_VALUE = 1500, 10**9


def bootstrap(
    statistic: Statistic,
    *data: Data | Columns,
    level: float = 0.95,
    simultaneous: bool = False,
    null: PyTree = None,
    alternative: Alternative = "two-sided",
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
        A JAX function of one series of each input, which returns a number, an array, or any pytree
        of them. Those of `jaxcp.statistics` are far quicker.
    *data : array_like or Columns
        The inputs: each one series, a matrix as `Columns`, or a batch of either in any container.
    level : float
        The confidence level.
    simultaneous : bool
        Whether a series' intervals and p-values hold for all its entries at once.
    null : float or pytree, optional
        Adds a p-value for each entry being this: one number, or one for each entry.
    alternative : "two-sided", "greater" or "less"
        "greater" tests for an entry above its `null` alone, and "less" for one below.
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
        Whether to return the statistic of every resample, as drawn and as corrected.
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
    paired, is_named = check_flag("paired", paired) or len(data) == 1, isinstance(scheme, Scheme)
    inputs, level = read_inputs(data, axis, paired), check_level("level", level)
    draws, sign = check_integer("draws", draws, 2, MOST_DRAWS), sign_of(alternative)
    is_joint, keep = check_flag("simultaneous", simultaneous), check_flag("keep_draws", keep_draws)
    if sign and null is None:
        raise ValueError(f"alternative={alternative!r} is that of a p-value; pass null too.")
    if paired and len({tuple(np.unique(each.each_length)) for each in inputs}) > 1:
        raise ValueError("The inputs differ in length; pass paired=False for independent samples.")
    # Seasons are told apart only by the influence of single values.
    groups = None if is_named else GROUPS if period is None else _EVERY_VALUE
    plain = {"paired": paired, "shortest": 2 if is_named else SHORTEST, "groups": groups}
    route, name = route_of(statistic, inputs, **plain)
    if isinstance(route, Quick) and not paired:
        raise ValueError(f"{name} takes its inputs in step; paired=False needs a plain function.")
    if paired and isinstance(route, Plain):
        check_same_times(inputs, "for independent samples, pass paired=False; ")
    if isinstance(route, Means) and route.lag and is_named:
        route = as_plain(route, inputs, **plain)
    with debugging_aside():
        layout = layout_of(route, inputs, nan_policy)
        null = None if null is None else layout.vector("null", null)
    width = (8 if isinstance(route, Means) and period is None else 32) * -(-draws // 1000)
    width += 4 * (layout.size - 1) * (draws + 6 * layout.size) // inputs[0].length
    task = task_of(interval, route, nan_policy, width, returns=keep * 2 * draws * layout.size)
    settings = {"student": student_table(level), "null": null, "sign": sign, "is_joint": is_joint}
    found = run_draws(
        task,
        inputs,
        key,
        draws,
        scheme,
        period,
        layout.size,
        statistic=route,
        keep=keep,
        **settings,
    )
    with debugging_aside():
        return found._in_layout(layout, _statistic=name, _level=level, _is_joint=is_joint)


def _of_one_number(
    statistic: Statistic, inputs: list[Input], nan_policy: str, groups: int | None
) -> tuple[Plain | Quick, str]:
    route, name = route_of(statistic, inputs, paired=True, shortest=SHORTEST, groups=groups)
    with debugging_aside():
        layout = layout_of(route, inputs, nan_policy)
    if not layout.is_number:
        raise TypeError("A test needs a statistic that returns one number; test each by itself.")
    return route, name


def change_test(
    statistic: Statistic,
    *data: Data | Columns,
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
    *data : array_like or Columns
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
        read_inputs(data, axis),
        Search(check_integer("min_size", min_size, 1), sign_of(alternative)),
    )
    route, name = _of_one_number(statistic, inputs, nan_policy, _TEST_GROUPS)
    task = task_of(changes.change, route, nan_policy, 32 if isinstance(route, Plain) else 4)
    settings = {"statistic": route, "search": search, "variance": check_assumption(variance)}
    found = run_test(task, changes.change_draws, inputs, method, {}, **settings)
    if isinstance(route, Plain):
        found = with_exact_sides(found, route, inputs)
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
    if isinstance(data[0], Columns):
        raise TypeError("bootstrap_test takes one series; for Columns use change_test.")
    inputs = read_inputs(data, axis)
    route, name = _of_one_number(statistic, inputs, nan_policy, None)
    task = task_of(changes.observed, route, nan_policy, 1)
    found = run_test(task, changes.null_draws, inputs, method, {}, statistic=route)
    return dataclasses.replace(found, _statistic=name)
