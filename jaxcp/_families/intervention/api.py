"""The effect of an event whose time is known."""

import dataclasses
from typing import Literal

import numpy as np

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_choice,
    check_flag,
    check_integer,
    check_nan_policy,
    sign_of,
)
from jaxcp._base.options import as_data
from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.intervention.dates import positions
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._families.intervention.statistic import FEWEST_BEFORE, MOST_WAVES, find_effect
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp._inputs.input import Ragged
from jaxcp._inputs.seasons import Period, check_period, placed_series
from jaxcp._inputs.times import TIMES, timed
from jaxcp._noise.learned import Noise
from jaxcp._noise.options import check_assumed

# Time grows as the cube of their number.
_MOST_CONTROLS = 50


def intervention_effect(
    y: Data,
    at: object,
    *,
    controls: Data | None = None,
    trend: bool | Literal["changing"] = False,
    period: Period | None = None,
    log: bool = False,
    skip: int = 0,
    variance: Literal["auto", "long-memory"] | Noise = "auto",
    alternative: Alternative = "two-sided",
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> InterventionResult:
    """What an event at a known time did to a series: an interrupted time series analysis.

    The event, a line, seasons and controls are fitted together by generalised least squares, so
    one wild value can move the fit. It is averaged over the spectra that the noise may have, and
    the intervals allow for not knowing which. The time must not have been chosen from the data.

    Parameters
    ----------
    y : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    at : label, text or int
        The first time affected; a time between labels means the next. Without labels, or on an
        unnamed index of row numbers, it is a position. For a time for each series, pass an array,
        or a dict or Series by their names. It needs five values before it, and one from it on.
    controls : array_like of shape (..., n) or (..., n, d), optional
        Up to 50 covariates that the event did not touch. A table has one in each column.
    trend : bool or "changing"
        True fits one line throughout, and "changing" lets its slope change at the event.
    period : "year", "month", "week", "day" or int, optional
        Fit a level for each season: of the dates, or of this many rows.
    log : bool
        Model log y, for an effect and seasons that are shares of the level. Controls stay as given.
    skip : int
        Leave out this many values from `at` on, as during a rollout. They keep their places.
    variance : "auto", "long-memory" or Noise
        What the noise may be. A `Noise` from `fit_noise` knows it from similar series.
    alternative : "two-sided", "greater" or "less"
        "greater" tests for a positive mean effect alone, and "less" for a negative one.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    InterventionResult

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.intervention_effect(jaxcp.datasets.nile(), 1899)
    >>> round(float(result.percent)), bool(result.pvalue < 0.001)
    (-23, True)
    """
    if isinstance(trend, str):
        check_choice("trend", trend, ("changing",), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    log, skip = check_flag("log", log), check_integer("skip", skip, 0)
    inputs = [given := read("y", y, axis)]
    if controls is not None:
        inputs.append(read_covariates("controls", controls, given))
        if not 1 <= (count := inputs[1].values.shape[-1]) <= _MOST_CONTROLS:
            raise ValueError(f"controls has {count} columns; use 1 to {_MOST_CONTROLS}.")
    with debugging_aside():
        start = positions(given, at, FEWEST_BEFORE)
        inputs[0], arguments = timed(given, times)
        arguments["at"], waves = start[..., None], 0
    if period is not None:
        seasons = arguments["seasons"] = placed_series(given, check_period(period))["seasons"]
        last = np.max(seasons.flat if isinstance(seasons, Ragged) else seasons)
        waves = int(np.clip(last, 0, MOST_WAVES))
    omits = check_nan_policy(nan_policy) == "omit"
    # The counterfactual is wanted in the gaps too, so the function closes them itself.
    task = Task(
        find_effect,
        "keep" if omits else nan_policy,
        paired=True,
        relative=not log,
        width=4 + waves,
        lanes=max(1, 2 * BLOCK // (4 + waves + (len(inputs) > 1) * inputs[-1].values.shape[-1])),
        along_time=("seasons",),
    )
    result = run(
        task,
        inputs,
        arguments,
        skip=as_data(skip),
        waves=waves,
        trend=trend,
        log=log,
        sign=sign_of(alternative),
        variance=check_assumed(variance, given, choices=("auto", "long-memory")),
        has_gaps=omits or skip > 0 or TIMES in arguments,
    )
    with debugging_aside():
        trimmed = result.counterfactual[..., : given.length]
    return dataclasses.replace(result, counterfactual=trimmed)
