"""How small a change a record could have shown."""

import dataclasses
import statistics
from typing import Literal

from jaxcp._base.checks import (
    NanPolicy,
    check_choice,
    check_integer,
    check_level,
    check_nan_policy,
)
from jaxcp._base.options import as_data
from jaxcp._base.types import Data
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.planning.result import LENGTHS, Detectable
from jaxcp._families.planning.statistic import find_detectable, law_of, powers
from jaxcp._inference.seasonal import with_seasons
from jaxcp._inputs.containers import read
from jaxcp._inputs.seasons import Period
from jaxcp._inputs.times import timed
from jaxcp._noise.learned import Noise
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.options import check_assumed


def detectable(
    x: Data,
    *,
    change: Literal["step", "effect", "trend"] = "step",
    length: int | None = None,
    at: float = 0.5,
    power: float = 0.8,
    alpha: float = 0.05,
    period: Period | None = None,
    variance: Literal["auto", "long-memory"] | Noise = "auto",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Detectable:
    """The smallest change that a test would find in noise like that of x.

    It is a formula over the noise model. A step and a line are first taken out of x, so that a
    change of its own does not pass for noise.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    change : "step", "effect" or "trend"
        A step for `cusum_test`, one at a known time for `intervention_effect`, or a slope for
        `trend_test`.
    length : int, optional
        The number of values in the record; by default as many as x has.
    at : float
        The share of the record that comes before a step or an effect.
    power : float
        The chance of finding the change.
    alpha : float
        The level of the two-sided test.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as `deseasonalize` does.
    variance : "auto", "long-memory" or Noise
        What the noise may be, as for the test.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    Detectable

    Examples
    --------
    >>> import jaxcp
    >>> bool(80 < jaxcp.detectable(jaxcp.datasets.nile()).size < 150)
    True
    """
    check_choice("change", change, ("step", "effect", "trend"))
    at, power, alpha = map(check_level, ("at", "power", "alpha"), (at, power, alpha))
    if power <= alpha:
        raise ValueError(f"power={power:g} is reached with no change; use more than {alpha=:g}.")
    if length is not None:
        length = check_integer("length", length, SHORTEST, int(LENGTHS[-1]))
    series, arguments = timed(read("x", x, axis), None)
    task = Task(find_detectable, check_nan_policy(nan_policy), lanes=BLOCK)
    task, seasons = with_seasons(task, series, period)
    found = run(
        task,
        [series],
        arguments | seasons,
        change=change,
        length=as_data(length),
        at=at,
        critical=law_of(change).isf(alpha),
        z=statistics.NormalDist().inv_cdf(power),
        # A CUSUM is judged by the variance at the middle, wherever its step is.
        power=powers({"step": 0.5, "effect": at, "trend": None}[change]),
        variance=check_assumed(variance, series, choices=("auto", "long-memory")),
    )
    return dataclasses.replace(found, _change=change, _power=power, _alpha=alpha)
