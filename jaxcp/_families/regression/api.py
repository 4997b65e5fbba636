"""The test of Mohr and Neumeyer for a change in a regression function."""

import dataclasses
import functools
from typing import Any, Literal

import numpy as np

from jaxcp._base.checks import NanPolicy, check_choice, check_flag, check_nan_policy, check_number
from jaxcp._base.extras import is_instance
from jaxcp._base.labels import check_same
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.regression.result import RegressionResult
from jaxcp._families.regression.routes import choose_route
from jaxcp._families.regression.smoothing import LocalLinear, NadarayaWatson
from jaxcp._families.regression.statistic import (
    Box,
    Form,
    regression_draws,
    regression_heights,
    regression_test,
)
from jaxcp._families.regression.weights import check_weight
from jaxcp._inference.draws import resample
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp._inputs.input import Input
from jaxcp._resampling.bootstrap import WildBootstrap
from jaxcp._results.processes import over_splits

Smoother = Literal["auto"] | NadarayaWatson | LocalLinear
Support = Literal["auto"] | tuple[Data, Data] | None

_MOST_COVARIATES = 10
_DEFAULT_BOOTSTRAP = WildBootstrap()
_task = functools.partial(Task, paired=True, relative=False, width=64, quadratic=True)


def _read(y: Data, x: Data) -> list[Input]:
    response = read("y", y, None)
    covariates = read_covariates("x", x, response)
    d = covariates.values.shape[-1]
    if not 1 <= d <= _MOST_COVARIATES:
        raise ValueError(
            f"x has {d} covariates; use 1 to {_MOST_COVARIATES}, beyond which a kernel smoother "
            "finds no neighbours."
        )
    return [response, covariates]


def _check_count(name: str, values: object, d: int) -> None:
    if isinstance(values, tuple) and len(values) not in (1, d):
        raise ValueError(f"{name} has {len(values)} values for {d} covariates; give 1 or {d}.")


def _check_support(support: Any, x: Input) -> Box:
    if support is None:
        return None
    if isinstance(support, str) or not hasattr(support, "__len__") or len(support) != 2:
        check_choice("support", support, ("auto",), or_else="(low, high), None")
        return support
    for end in support:
        if is_instance(end, "pandas", "Series"):
            check_same("covariates' names", ["x", "support"], [x.labels.coordinates, end.index])
    ends = (end if isinstance(end, tuple | list) or np.ndim(end) else [end] for end in support)
    box = tuple(
        tuple(check_number("support", v, -np.inf, closed=True) for v in end) for end in ends
    )
    for end in box:
        _check_count("An end of support", end, x.values.shape[-1])
    if not is_traced(box) and not np.less(*box).all():
        raise ValueError(f"support={support!r} is empty; pass (low, high) with low < high.")
    return box


def _settings(
    inputs: list[Input], smoother: Smoother, support: Support, form: Form, omits: bool = False
) -> dict[str, object]:
    y, x = inputs
    if is_auto := not isinstance(smoother, NadarayaWatson | LocalLinear):
        others = "NadarayaWatson(...), LocalLinear(...)"
        check_choice("smoother", smoother, ("auto",), or_else=others)
    chosen = LocalLinear() if isinstance(smoother, str) else smoother
    _check_count("bandwidth", chosen.bandwidth, x.values.shape[-1])
    route = choose_route(y, x, is_auto and form.name == "sup" and form.marked, omits)
    return {"smoother": chosen, "support": _check_support(support, x), "form": form, "route": route}


def regression_change_test(
    y: Data,
    x: Data,
    *,
    statistic: Literal["sup", "cvm_time", "cvm_covariate", "cvm"] = "sup",
    marked: bool = True,
    smoother: Smoother = "auto",
    method: WildBootstrap | Literal["asymptotic"] = _DEFAULT_BOOTSTRAP,
    support: Support = "auto",
    centered: bool = True,
    weight: tuple[Data, Data] | None = None,
    nan_policy: NanPolicy = "propagate",
) -> RegressionResult:
    """Test whether the mean of y given x, of any shape, changed at an unknown time.

    The errors must have mean zero given x and the past. If they are autocorrelated, add lags of
    y to the covariates. With the bootstrap, their variance may change.

    Parameters
    ----------
    y : array_like of shape (..., n)
        Up to a million values with the default smoother and statistic and one or two covariates,
        which are binned beyond 1,000 values. Otherwise time grows as n², up to 50,000 values.
    x : array_like of shape (..., n) or (..., n, d)
        Up to 10 covariates; a DataFrame has one in each column. Batch axes broadcast.
    statistic : "sup", "cvm_time", "cvm_covariate" or "cvm"
        The paper's T1 to T4.
    marked : bool
        False gives the plain residual CUSUM: KS for "sup" and CM for "cvm_time".
    smoother : "auto", NadarayaWatson or LocalLinear
        "auto" is a cross-validated `LocalLinear`.
    method : WildBootstrap or "asymptotic"
        "asymptotic" needs one covariate and a variance function that does not change.
    support : "auto", (low, high) or None
        The box of covariates whose residuals count. "auto" is each one's central 90%.
    centered : bool
        Whether to subtract (k / n) T(n, z) from the process T(k, z). That removes most of the
        smoother's bias, and leaves the limit as it is.
    weight : (points, weights), optional
        The measure that "cvm_covariate" and "cvm" integrate over: m points in the covariates'
        units, of shape (m,) or (m, d), and m weights. The statistic is then not normalised, and
        needs the bootstrap.
    nan_policy : "propagate", "omit" or "raise"
        "omit" drops a time point that is missing in y or in x.

    Returns
    -------
    RegressionResult

    References
    ----------
    Mohr and Neumeyer (2020), Consistent nonparametric change point detection combining CUSUM
    and marked empirical processes.

    Examples
    --------
    >>> import jax, jaxcp
    >>> y, x = jaxcp.models.switching_ar(jax.random.key(0), 300, change=1.4)
    >>> bool(jaxcp.regression_change_test(y, x).pvalue < 0.01)
    True
    """
    inputs = _read(y, x)
    check_choice("statistic", statistic, ("sup", "cvm_time", "cvm_covariate", "cvm"))
    measure = () if weight is None else check_weight(weight, inputs[1], statistic, method)
    form = Form(statistic, check_flag("marked", marked), check_flag("centered", centered), *measure)
    settings = _settings(inputs, smoother, support, form, check_nan_policy(nan_policy) == "omit")
    if not marked and statistic in ("cvm_covariate", "cvm"):
        raise ValueError(
            f'statistic="{statistic}" integrates over the marks; with marked=False use "sup" or '
            '"cvm_time".'
        )
    if not isinstance(method, WildBootstrap):
        check_choice("method", method, ("asymptotic",), or_else="WildBootstrap(...)")
        if (d := inputs[1].values.shape[-1]) > 1:
            raise ValueError(
                f'method="asymptotic" needs one covariate, and x has {d}; use WildBootstrap().'
            )
    task = _task(regression_test, nan_policy)
    result = run(task, inputs, **settings)
    fitted = {
        "bandwidth": result.bandwidth,
        "fitted": result._fitted,
        "observed": result.statistic[..., None],
    }
    result = dataclasses.replace(result, _fitted=None)
    if method == "asymptotic":
        return result
    settings |= {"multipliers": method.multipliers}
    task = dataclasses.replace(task, function=regression_draws, width=1, along_time=("fitted",))
    return resample(result, task, inputs, method, fitted, **settings)


def regression_process(
    y: Data,
    x: Data,
    *,
    marked: bool = True,
    smoother: Smoother = "auto",
    support: Support = "auto",
    centered: bool = True,
) -> Values:
    """The largest absolute value of the marked residual process over z, for k = 1..n-1.

    The `location` of `regression_change_test` is where this peaks.

    Parameters
    ----------
    y, x : array_like
        The response, of shape (..., n), and its covariates, of shape (..., n) or (..., n, d).
    marked : bool
        False gives the plain residual CUSUM.
    smoother : "auto", NadarayaWatson or LocalLinear
        What fits y given x; "auto" is a cross-validated `LocalLinear`.
    support : "auto", (low, high) or None
        The box of covariates whose residuals count. "auto" is each one's central 90%.
    centered : bool
        Whether to subtract (k / n) T(n, z) from the process T(k, z).

    Returns
    -------
    array
        The n - 1 splits replace the time axis.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.regression_process(*jaxcp.lagged(jaxcp.datasets.nile().values, 1)).shape
    (98,)
    """
    inputs = _read(y, x)
    form = Form("sup", check_flag("marked", marked), check_flag("centered", centered))
    settings = _settings(inputs, smoother, support, form)
    return over_splits(run(_task(regression_heights), inputs, **settings), inputs[0])
