"""Processes of two-sample U-statistics and U-quantiles, for any kernel."""

import math

from jaxcp._base.checks import check_number
from jaxcp._base.staging import ScalarFunction
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.u_processes.roots import RootKernel, roots_across
from jaxcp._families.u_processes.statistic import PairKernel, means_across, quantiles_across
from jaxcp._inputs.containers import read
from jaxcp._results.processes import over_splits

# All n² pairs are sorted, which takes about 2 GiB here.
_LONGEST_FOR_QUANTILES = 6000
# Each split reads all n² pairs about 70 times, which takes a minute or more here.
_LONGEST_FOR_ROOTS = 1000


def _check_kernel(kernel: object, arity: int = 2) -> ScalarFunction:
    if not callable(kernel):
        raise TypeError(f"kernel={kernel!r} must be a JAX function of {arity} values.")
    return ScalarFunction(kernel, arity)


def u_process(x: Data, kernel: PairKernel, *, axis: int | None = None) -> Values:
    """The mean of ``kernel(x_i, x_j)`` over i <= k < j, for k = 1..n-1.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    kernel : callable
        A JAX function of two scalars.

    Returns
    -------
    array
        The n - 1 splits replace the time axis. A series with missing values gives NaN.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.u_process([1, 3, 2], lambda a, b: a < b)
    array([1. , 0.5])
    """
    series = read("x", x, axis)
    means = run(
        Task(means_across, relative=False, quadratic=True), [series], kernel=_check_kernel(kernel)
    )
    return over_splits(means, series)


def u_quantile_process(x: Data, kernel: PairKernel, p: float, *, axis: int | None = None) -> Values:
    """The p-quantile of ``kernel(x_i, x_j)`` over i <= k < j, for k = 1..n-1.

    The quantile is the smallest value at which their distribution function reaches `p`
    (Remark 2.3 of Dehling, Fried and Wendler), so p = 1/2 gives the lower of two middle values.
    Memory is quadratic, and n may be at most 6000.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    kernel : callable
        A JAX function of two scalars.
    p : float
        The probability, from 0 to 1.

    Returns
    -------
    array
        The n - 1 splits replace the time axis. A series with missing values gives NaN.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.u_quantile_process([1, 3, 2], lambda a, b: b - a, 0.5)
    array([ 1., -1.])
    """
    series = read("x", x, axis)
    if series.length > _LONGEST_FOR_QUANTILES:
        raise ValueError(
            f"x has {series.length:,} values, and u_quantile_process holds all their pairs; use "
            f"at most {_LONGEST_FOR_QUANTILES}, or hodges_lehmann_process for the median."
        )
    task = Task(quantiles_across, relative=False, quadratic=True, width=series.length)
    level = check_number("p", p, 0, 1, closed=True)
    return over_splits(run(task, [series], kernel=_check_kernel(kernel), level=level), series)


def u_root_process(x: Data, kernel: RootKernel, p: float, *, axis: int | None = None) -> Values:
    """The least t at which the mean of ``kernel(x_i, x_j, t)`` over i <= k < j reaches `p`.

    This is Definition 2.2 of Dehling, Fried and Wendler, for k = 1..n-1. A split gives NaN if its
    mean never reaches `p`, is NaN, or is seen to fall, and -inf if it is never below `p`. Time is
    cubic, and n may be at most 1000.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    kernel : callable
        A JAX function of three scalars that does not decrease in t. It may jump.
    p : float
        The value that the mean must reach.

    Returns
    -------
    array
        The n - 1 splits replace the time axis. A series with missing values gives NaN.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.u_root_process([1, 3, 2], lambda a, b, t: b - a <= t, 0.5)
    array([ 1., -1.])
    """
    series = read("x", x, axis)
    if series.length > _LONGEST_FOR_ROOTS:
        raise ValueError(
            f"x has {series.length:,} values, and u_root_process takes cubic time; use at most "
            f"{_LONGEST_FOR_ROOTS}, or u_quantile_process for an indicator kernel."
        )
    task = Task(
        roots_across, relative=False, quadratic=True, width=64 * series.length, differentiable=False
    )
    level = check_number("p", p, -math.inf)
    return over_splits(run(task, [series], kernel=_check_kernel(kernel, 3), level=level), series)
