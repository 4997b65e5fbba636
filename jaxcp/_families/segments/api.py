"""Finding several changes in one series."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from jaxcp._base.checks import (
    NanPolicy,
    check_choice,
    check_flag,
    check_integer,
    check_nan_policy,
    check_number,
)
from jaxcp._base.tracing import debugging_aside, is_traced
from jaxcp._base.types import Data, PyTree
from jaxcp._base.warnings import warn
from jaxcp._engine.run import run
from jaxcp._engine.task import Stage, Task
from jaxcp._families.segments.choice import Shapes
from jaxcp._families.segments.preparation import (
    has_pending_cycle,
    look_for_seasons,
    take_out_seasons,
)
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.segments.statistic import find_changes, find_joint_changes, find_seasons
from jaxcp._families.segments.tuning import Options, Tuning
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.least_shift import check_min_shift
from jaxcp._inputs.multivariate import read_multivariate
from jaxcp._inputs.seasons import Period, calendar_cycles, check_period, placed_series
from jaxcp._inputs.times import TIMES, timed
from jaxcp._noise.options import AutomaticVariance, check_variance
from jaxcp._seasons.backfit import FEWEST_CYCLES

# With min_size="auto", a part has an eighth of the series, within these limits.
_AUTO_SIZES = (3, 5)
_MOST_CHANGES, _MOST_COORDINATES = 10_000, 10_000
# Results are computed with one of these capacities, so that values of max_changes share a program.
_CAPACITIES = (128, 1024, _MOST_CHANGES)
# The search for changes in the seasons tries every count up to its limit.
_MOST_BREAKS = 100
_TUNING = Tuning()
# Up to this length, calls with and without gaps, times or the three calendars share a program.
_LONGEST_SHARED, _CALENDAR_CYCLES = 2**14, 3


def _run_without_seasons(
    function: Callable[..., PyTree],
    series: Input,
    period: Literal["auto"] | Period | None,
    times: Data | None,
    nan_policy: str,
    **settings: object,
) -> PyTree:
    """`function`, after the stages that take out the named cycles and any that are found."""
    dated, arguments = timed(series, times)
    if period == "auto":
        cycles = calendar_cycles(series, FEWEST_CYCLES)
    else:
        cycles = [] if period is None else [placed_series(series, check_period(period))]
    flags = {"is_named": np.array(bool(cycles)), "seeks_seasons": np.array(period == "auto")}
    least_length = np.asarray(series.each_length)[..., None] * (nan_policy == "propagate")
    if series.length <= _LONGEST_SHARED and not is_traced(series.stored):
        absent = dict.fromkeys(("seasons", "cycles"), np.full(series.length, -1))
        cycles += [absent] * (_CALENDAR_CYCLES - len(cycles))
        arguments = arguments or {TIMES: np.arange(series.length, dtype=float)}
        nan_policy = "omit" if nan_policy == "propagate" else nan_policy
    names = ("seasons", "cycles")
    calendar = {f"{name}_{j}": each[name] for j, each in enumerate(cycles) for name in names}
    shared = "options", "seeks_seasons", "least_length"
    stages = (
        Stage(look_for_seasons, (*shared, "is_named")),
        Stage(take_out_seasons, (*shared, *calendar), has_pending_cycle),
        Stage(function, (*shared, *settings)),
    )
    task = Task(
        function,
        nan_policy,
        width=2,
        along_time=tuple(calendar),
        differentiable=False,
        stages=stages,
    )
    arguments |= calendar | {"least_length": least_length}
    return run(task, [dated], arguments, **settings, **flags)


def _settings(
    alpha: float,
    min_size: str | int,
    max_changes: int,
    variance: AutomaticVariance,
    n_changes: int = -1,
) -> dict[str, Any]:
    if isinstance(min_size, str):
        check_choice("min_size", min_size, ("auto",), or_else="an integer")
    sizes = _AUTO_SIZES if min_size == "auto" else [check_integer("min_size", min_size, 1)] * 2
    max_changes = check_integer("max_changes", max_changes, 1, _MOST_CHANGES)
    options = Options(
        alpha=check_number("alpha", alpha, 0, 1),
        min_sizes=np.array(sizes),
        is_dependent=np.array(check_variance(variance) != "independent"),
        is_conservative=np.array(variance == "conservative"),
        max_changes=np.array(max_changes),
        n_changes=np.array(n_changes),
        tuning=_TUNING,
    )
    capacity = next(each for each in _CAPACITIES if each >= max_changes)
    return {"options": options, "capacity": capacity}


def _trimmed(found: Any, max_changes: int) -> Any:
    """The result with its arrays cut from their capacity to `max_changes`."""
    with debugging_aside():
        batch, fields = (slice(None),) * np.ndim(found.count), {}
        for name, values in vars(found).items():
            if np.ndim(values) > len(batch) and name not in ("_span", "periods"):
                spare = found.locations.shape[-1] - max_changes
                fields[name] = values[(*batch, slice(values.shape[len(batch)] - spare))].copy()
        return dataclasses.replace(found, **fields)


def segment(
    x: Data,
    *,
    kind: Literal["level", "spread", "distribution", "season"] = "level",
    alpha: float = 0.05,
    min_size: Literal["auto"] | int = "auto",
    max_changes: int = 10,
    n_changes: int | None = None,
    min_shift: float | str = 0,
    trend: Literal["auto"] | bool = "auto",
    variance: AutomaticVariance = "auto",
    period: Literal["auto"] | Period | None = "auto",
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Segmentation:
    """Find the number, dates and sizes of the changes in a dependent series.

    A trend, seasons and spikes are no changes, and the noise may be heavy-tailed. A series near
    a unit root, such as a price, is described by its main turns and flagged `PERSISTENT`.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    kind : "level", "spread", "distribution" or "season"
        What changes: the level or line; the spread, whatever the level does; anything in the
        distribution; or the size or timing of the strongest seasons, whatever the level does.
    alpha : float
        Bounds the chance of reporting any change in stationary noise with an effective sample size
        of 25 or more.
    min_size : "auto" or int
        The fewest observations in a part: by default 5, and down to 3 in a short series.
    max_changes : int
        The most changes to report. A series that reaches it keeps its strongest, and is flagged
        `MAX_CHANGES`.
    n_changes : int, optional
        Report just so many, the likeliest, whatever their p-values. A series with no room for them
        is flagged `TOO_SHORT`.
    min_shift : float or str
        Smaller jumps are fitted but not reported, and parts merge across them; bends stay. It is
        in the data's unit, or a percentage of the level before, such as ``"2%"``. Where that level
        is zero, or the levels differ in sign, the change is reported and flagged `NO_PERCENT`.
    trend : "auto" or bool
        Whether each part is a line or a level; "auto" chooses for each series.
    variance : "auto", "conservative" or "independent"
        With "conservative", a unit root is noise too, so a random walk changes only where it jumps.
        "independent" assumes independent noise with one variance, and then finds smaller changes.
    period : "auto", None, int or str
        "auto" finds the seasons, from the calendar too, and None has none. Otherwise a number of
        rows, or "year", "week" or "day" by the dates.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> import jaxcp
    >>> found = jaxcp.segment(jaxcp.datasets.nile().values)
    >>> found.locations[: found.count]
    array([28])
    """
    check_choice("kind", kind, ("level", "spread", "distribution", "season"))
    if isinstance(trend, str):
        check_choice("trend", trend, ("auto",), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    least, is_relative = check_min_shift(min_shift)
    if least and kind != "level":
        raise ValueError(
            f"min_shift={min_shift!r} is a size of a change in level, but kind={kind!r}; leave it "
            "out, and filter the table from changes()."
        )
    if kind == "distribution" and trend is True:
        raise ValueError(
            'kind="distribution" fits no lines, so trend=True does not apply; leave it out, or use '
            'kind="level" or "spread".'
        )
    if kind == "season" and period is None:
        raise ValueError('kind="season" needs seasons, and period=None has none; leave period out.')
    count = -1 if n_changes is None else check_integer("n_changes", n_changes, 0, _MOST_CHANGES)
    if least and count >= 0:
        raise ValueError(
            f"n_changes={n_changes} fixes the count, so min_shift cannot; leave one out."
        )
    max_changes = max(check_integer("max_changes", max_changes, 1, _MOST_CHANGES), count)
    settings = _settings(alpha, min_size, max_changes, variance, count)
    found = _run_without_seasons(
        find_changes,
        read("x", x, axis),
        period,
        times,
        check_nan_policy(nan_policy),
        **settings,
        kind=kind,
        shapes=Shapes(
            levels=np.array(trend is not True),
            lines=np.array(trend is not False and kind != "distribution"),
        ),
        min_shift=np.array(least),
        is_relative=np.array(is_relative and least > 0),
        most_breaks=min(max_changes, _MOST_BREAKS) * (kind == "season"),
    )
    if (
        kind == "season"
        and not is_traced(found)
        and (bare := np.sum(found.valid & np.isnan(found.periods[..., 0])))
    ):
        warn(f"{bare:,} series of x show no seasons, so none can change; name them with period.")
    return dataclasses.replace(_trimmed(found, max_changes), _period=period)


def removed_seasons(series: Input, period: Literal["auto"] | Period | None) -> np.ndarray:
    """The seasons that `segment` takes out of one series, with its gaps omitted."""
    options = _settings(0.05, "auto", 1, "auto")["options"]
    seasons = _run_without_seasons(find_seasons, series, period, None, "omit", options=options)
    return np.ravel(seasons)[: series.length]


def multivariate_segment(
    x: Data,
    *,
    alpha: float = 0.05,
    min_size: Literal["auto"] | int = "auto",
    max_changes: int = 10,
    variance: AutomaticVariance = "auto",
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> MultivariateSegmentation:
    """Find the changes in the levels of one, some or all coordinates, and name those that moved.

    Units and correlations do not matter, and constant or repeated coordinates do no harm. A
    coordinate that drifts counts only where it jumps. Take seasons out first, with `deseasonalize`.

    Parameters
    ----------
    x : array_like
        A row for each time and a column for each of at most 10,000 coordinates, or a batch of such.
    alpha : float
        Bounds the chance of reporting any change in stationary noise.
    min_size : "auto" or int
        The fewest observations in a part: by default 5, and down to 3 in a short series.
    max_changes : int
        The most changes to report. A series that reaches it is flagged `MAX_CHANGES`.
    variance : "auto", "conservative" or "independent"
        The noise is an autoregression; or may be a random walk too; or is independent.
    axis : int, optional
        The axis of time; by default the one before the coordinates.
    nan_policy : "propagate", "omit" or "raise"
        Whether a time with a missing coordinate voids the series, is skipped, or is an error.

    Returns
    -------
    MultivariateSegmentation

    Examples
    --------
    >>> import jaxcp
    >>> import numpy as np
    >>> sensors = np.random.default_rng(0).normal(size=(200, 5))
    >>> sensors[60:, :2] += 3
    >>> sensors[120:, 3] -= 6
    >>> found = jaxcp.multivariate_segment(sensors)
    >>> found.locations[: found.count]
    array([ 60, 120])
    """
    settings = _settings(alpha, min_size, max_changes, variance)
    series = read_multivariate("x", x, axis)
    if (count := series.values.shape[-1]) > _MOST_COORDINATES:
        raise ValueError(
            f"x has {count:,} coordinates, and the limit is {_MOST_COORDINATES:,}. If its rows are "
            "the coordinates, pass axis=-1; otherwise segment them in groups."
        )
    task = Task(find_joint_changes, check_nan_policy(nan_policy), width=2, differentiable=False)
    return _trimmed(run(task, [series], {}, **settings), max_changes)
