"""Finding several changes in a regression's coefficients."""

import dataclasses
from typing import Literal

import numpy as np

from jaxcp._base.checks import (
    NanPolicy,
    check_choice,
    check_integer,
    check_nan_policy,
    check_number,
)
from jaxcp._base.labels import as_text
from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.breaks.result import RegressionSegmentation
from jaxcp._families.breaks.statistic import regression_changes
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp._inputs.input import Input
from jaxcp._partition.rules import rules_for

_MOST_COVARIATES, _MOST_CHANGES = 50, 100


def read_tables(y: Input, **tables: Data | None) -> list[Input]:
    return [read_covariates(name, each, y) for name, each in tables.items() if each is not None]


def _names(tables: list[Input]) -> tuple[str, ...]:
    """One for each coefficient. Repeats get a prime, so that `parts()` loses no column."""
    names = ["start", "end", "intercept"]
    for table in tables:
        count, given = table.values.shape[-1], table.labels.coordinates
        numbered = [f"{table.name}{j if count > 1 else ''}" for j in range(count)]
        unnamed = [table.labels.name] if table.labels.name and count == 1 else numbered
        for name in map(as_text, unnamed if given is None else given):
            while {name, f"{name}_se", name.removesuffix("_se")} & {*names}:
                name += "'"
            names.append(name)
    return tuple(names[2:])


def segment_regression(
    y: Data,
    x: Data | None,
    *,
    fixed: Data | None = None,
    alpha: float = 0.05,
    min_size: Literal["auto"] | int = "auto",
    max_changes: int = 10,
    n_changes: int | None = None,
    variance: Literal["auto", "independent"] = "auto",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> RegressionSegmentation:
    """Find when the coefficients of a linear regression changed, and what they were in each part.

    The errors may be autocorrelated and heavy-tailed, and their variance may depend on x or on
    time. A few wild values are no change, and neither is a change in the covariates alone.

    Parameters
    ----------
    y : array_like of shape (..., n)
        The response: one series or a batch, in any container.
    x : array_like of shape (..., n) or (..., n, d), or None
        The covariates whose coefficients may change, beside an intercept that is added. A table
        has one in each column, and batch axes broadcast. Lags of y may be among them.
    fixed : array_like, optional
        Covariates whose coefficients do not change, shaped like `x`. Both together may have 50.
    alpha : float
        Bounds the chance of reporting any change where there is none. That holds for errors with an
        effective sample size of 50 or more.
    min_size : "auto" or int
        The fewest values in a part. By default 8 more than the coefficients that change, and down
        to 3 more in a short series.
    max_changes : int
        The most changes to fit, up to 100. A series that reaches it is flagged `MAX_CHANGES`.
    n_changes : int, optional
        Fit just so many changes, significant or not.
    variance : "auto" or "independent"
        "independent" assumes independent errors with one variance. With `n_changes` it is plain
        least squares: without `fixed` and up to 2,000 values, Bai and Perron's exact dates.
    axis : int, optional
        The time axis of y.
    nan_policy : "propagate", "omit" or "raise"
        "omit" drops a time that is missing in y or in any covariate.

    Returns
    -------
    RegressionSegmentation

    References
    ----------
    Bai and Perron (2003), Computation and analysis of multiple structural change models.

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> found = jaxcp.segment_regression(np.repeat([1, 3], 100) * x + 0.2 * noise, x)
    >>> found.locations[: found.count], found.parts().x.round(1).tolist()
    (array([100]), [1.0, 3.0])
    """
    check_choice("variance", variance, ("auto", "independent"))
    capacity = check_integer("max_changes", max_changes, 1, _MOST_CHANGES)
    wanted = -1 if n_changes is None else check_integer("n_changes", n_changes, 0, _MOST_CHANGES)
    if isinstance(min_size, str):
        check_choice("min_size", min_size, ("auto",), or_else="an integer")
    least = 0 if min_size == "auto" else check_integer("min_size", min_size, 1)
    rules = rules_for(check_number("alpha", alpha, 0, 1), wanted, variance)
    response = read("y", y, axis)
    tables = read_tables(response, x=x, fixed=fixed)
    counts = [each.values.shape[-1] for each in tables]
    if sum(counts) > _MOST_COVARIATES:
        raise ValueError(
            f"x and fixed have {sum(counts)} covariates, and the limit is {_MOST_COVARIATES}; use "
            "fewer, such as their first principal components."
        )
    changing = 1 + (0 if x is None else counts[0])
    if 0 < least < changing:
        raise ValueError(
            f"min_size={min_size} is too few values for {changing} coefficients; use min_size >= "
            f"{changing}, or move covariates from x to fixed."
        )
    task = Task(
        regression_changes,
        check_nan_policy(nan_policy),
        paired=True,
        relative=False,
        is_large=True,
        width=(sum(counts) + 1) ** 2 // 2 + 1,
        differentiable=False,
    )
    found = run(
        task,
        [response, *(each for each in tables if each.values.shape[-1])],
        changing=changing,
        rules=rules._replace(min_size=np.array(least)),
        capacity=max(capacity, wanted),
        is_exact=variance == "independent" and n_changes is not None,
    )
    return dataclasses.replace(found, names=_names(tables))
