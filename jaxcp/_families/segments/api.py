"""Finding several changes in one series."""

import dataclasses
from collections.abc import Callable, Sequence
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
from jaxcp._engine.run import refuse_gaps, run
from jaxcp._engine.task import Stage, Task
from jaxcp._families.segments.multivariate import find_joint_changes
from jaxcp._families.segments.preparation import (
    MOST_CYCLES,
    Reading,
    has_pending_cycle,
    look_for_seasons,
    take_out_seasons,
)
from jaxcp._families.segments.result import MultivariateSegmentation, Periods, Segmentation
from jaxcp._families.segments.shapes import Shapes
from jaxcp._families.segments.statistic import (
    LeastShift,
    find_changes,
    find_seasons,
)
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.least_shift import check_min_shift
from jaxcp._inputs.multivariate import read_multivariate
from jaxcp._inputs.seasons import Period, calendar_cycles, check_periods, placed_series
from jaxcp._inputs.times import TIMES, timed
from jaxcp._inputs.weights import WEIGHTS, read_weights
from jaxcp._noise.learned import Noise
from jaxcp._noise.options import Assumed, AutomaticVariance, check_assumed, check_variance
from jaxcp._partition.rules import rules_for
from jaxcp._seasons.backfit import FEWEST_CYCLES

# With min_size="auto", a part has an eighth of the series, within these limits.
_AUTO_SIZES = (3, 5)
_MOST_CHANGES, _MOST_COORDINATES = 10_000, 10_000
# Results are computed with one of these capacities, so that values of max_changes share a program.
_CAPACITIES = (128, 1024, _MOST_CHANGES)
# The search for changes in the seasons tries every count up to its limit.
_MOST_BREAKS = 100
# Up to this length, calls with and without gaps, times or a calendar share a program.
_LONGEST_SHARED = 2**14


def _check_periods(period: Literal["auto"] | Period | Sequence[Period] | None) -> Periods:
    if period is None or (isinstance(period, str) and period == "auto"):
        return period
    periods = check_periods(period)
    if len(periods) > MOST_CYCLES:
        raise ValueError(
            f"period={period!r} has {len(periods)} cycles; name at most {MOST_CYCLES}."
        )
    return periods or None


def _reading(min_size: str | int, period: Periods = None, log: bool = False) -> Reading:
    if isinstance(min_size, str):
        check_choice("min_size", min_size, ("auto",), or_else="an integer")
    sizes = _AUTO_SIZES if min_size == "auto" else [check_integer("min_size", min_size, 1)] * 2
    return Reading(np.array(sizes), np.array(period == "auto"), check_flag("log", log))


def _run_without_seasons(
    function: Callable[..., PyTree],
    series: Input,
    reading: Reading,
    period: Periods,
    nan_policy: str,
    times: Data | None = None,
    weights: Data | None = None,
    **settings: object,
) -> PyTree:
    """`function`, after the stages that take out the named cycles and any that are found."""
    dated, arguments = timed(series, times)
    if isinstance(period, str):
        cycles = calendar_cycles(series, FEWEST_CYCLES)
    else:
        cycles = [placed_series(series, each) for each in period or ()]
    is_named, counts = np.array(bool(cycles)), np.asarray(series.each_length)
    if weights is not None:
        arguments[WEIGHTS], counts = read_weights(series, weights)
    # Gaps are closed wherever a program is shared, and a series that then falls short is flagged.
    least_length = counts[..., None] * (nan_policy != "omit")
    is_shared = series.length <= _LONGEST_SHARED and not is_traced(series.stored)
    if is_shared:
        absent = dict.fromkeys(("seasons", "cycles"), np.full(series.length, -1))
        cycles += [absent] * (MOST_CYCLES - len(cycles))
        arguments.setdefault(TIMES, np.arange(series.length, dtype=float))
    if is_shared or weights is not None:
        if nan_policy == "raise":
            refuse_gaps([series], is_traced([series.stored, arguments]))
        nan_policy = "omit"
    names = ("seasons", "cycles")
    calendar = {f"{name}_{j}": each[name] for j, each in enumerate(cycles) for name in names}
    shared = "reading", "least_length"
    stages = (
        Stage(look_for_seasons, (*shared, "is_named")),
        Stage(take_out_seasons, (*shared, *calendar), has_pending_cycle),
        Stage(function, (*shared, *settings)),
    )
    task = Task(
        function,
        nan_policy,
        relative=not reading.is_log,
        width=2,
        is_large=True,
        along_time=(*calendar, WEIGHTS),
        differentiable=False,
        stages=stages,
    )
    arguments |= calendar | {"least_length": least_length}
    return run(task, [dated], arguments, **settings, reading=reading, is_named=is_named)


def _settings(
    alpha: float, max_changes: int, variance: Assumed, n_changes: int = -1
) -> dict[str, Any]:
    max_changes = check_integer("max_changes", max_changes, 1, _MOST_CHANGES)
    return {
        "rules": rules_for(check_number("alpha", alpha, 0, 1), n_changes, variance),
        "max_changes": np.array(max_changes),
        "capacity": next(each for each in _CAPACITIES if each >= max_changes),
    }


def _check_fit(kind: str, trend: str | bool, **of_level: object) -> None:
    """Refuse options that do not go together. Those `of_level` are false unless they were given."""
    check_choice("kind", kind, ("level", "spread", "distribution", "season"))
    if isinstance(trend, str):
        check_choice("trend", trend, ("auto", "joined"), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    if of_level["min_shift"] and (kind != "level" or trend == "joined"):
        other = f"kind={kind!r}" if kind != "level" else "joined lines have none"
        raise ValueError(
            f"min_shift is a size of a jump in level, but {other}; leave it out, and filter the "
            "table from changes()."
        )
    if kind != "level":
        for option, is_given in (of_level | {'trend="joined"': trend == "joined"}).items():
            if is_given:
                raise ValueError(f'{option} is for kind="level", and not {kind!r}; leave one out.')
    if kind == "distribution" and trend is True:
        raise ValueError(
            'kind="distribution" fits no lines, so trend=True does not apply; leave it out, or use '
            'kind="level" or "spread".'
        )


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
    trend: Literal["auto", "joined"] | bool = "auto",
    log: bool = False,
    weights: Data | None = None,
    variance: AutomaticVariance | Noise = "auto",
    period: Literal["auto"] | Period | Sequence[Period] | None = "auto",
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
        of 50 or more. Half that is enough, unless slow noise hides beneath fast noise.
    min_size : "auto" or int
        The fewest observations in a part: by default 5, and down to 3 in a short series.
    max_changes : int
        The most changes to report. A series that reaches it keeps its strongest, and is flagged
        `MAX_CHANGES`.
    n_changes : int, optional
        Report just so many, the likeliest, whatever their p-values. A series with no room for them
        is flagged `TOO_SHORT`.
    min_shift : float or str
        Parts merge across smaller jumps, one at a time, so small steps that add up are reported;
        bends stay. It is in the data's unit, or a percentage of the level before, such as ``"2%"``.
        Where that level is zero, or the levels differ in sign, the change is reported and flagged
        `NO_PERCENT`.
    trend : "auto", "joined" or bool
        Whether each part is a line or a level; "auto" chooses for each series. "joined" fits one
        continuous line, and each change is the value at which it bends.
    log : bool
        Fit the logs, for noise, seasons and growth that are shares of the level. Levels and shifts
        are still in the unit of x. A series with a value of 0 or less is flagged `NOT_POSITIVE`.
    weights : array_like, optional
        Each value's variance is in proportion to 1 / weight, as for a rate of so many trials or a
        mean of so many runs. Levels are then weighted means, with no clipping. A value whose weight
        is 0 is skipped.
    variance : "auto", "conservative", "independent" or Noise
        With "conservative", a unit root is noise too, so a random walk changes only where it jumps.
        "independent" assumes independent noise with one variance, and then finds smaller changes.
        A `Noise` from `fit_noise` knows the level's noise from similar series.
    period : "auto", None, int, str or list
        "auto" finds the seasons, from the calendar first, and None has none. Otherwise a number of
        rows, or "year", "month", "week" or "day" by the dates, or a list of up to four of those.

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
    series, period = read("x", x, axis), _check_periods(period)
    least, is_relative = check_min_shift(min_shift)
    is_learned = isinstance(variance, Noise)
    _check_fit(kind, trend, min_shift=least, weights=weights is not None, Noise=is_learned)
    if kind == "season" and period is None:
        raise ValueError('kind="season" needs seasons, and period=None has none; leave period out.')
    count = -1 if n_changes is None else check_integer("n_changes", n_changes, 0, _MOST_CHANGES)
    if least and count >= 0:
        raise ValueError(
            f"n_changes={n_changes} fixes the count, so min_shift cannot; leave one out."
        )
    max_changes = max(check_integer("max_changes", max_changes, 1, _MOST_CHANGES), count)
    assumed = check_assumed(variance, series, choices=("auto", "conservative", "independent"))
    shapes = Shapes(
        levels=np.array(trend == "auto" or not trend),
        lines=np.array(bool(trend)),
        turns=np.array(assumed == "auto"),
    )
    # A trace shares no program, so it need not hold a loop that has nothing to do.
    merges = kind == "level" and trend != "joined" and (least or not is_traced(series.stored))
    found = _run_without_seasons(
        find_changes,
        series,
        _reading(min_size, period, log),
        period,
        check_nan_policy(nan_policy),
        times,
        weights,
        **_settings(alpha, max_changes, assumed, count),
        kind=kind,
        shapes=None if trend == "joined" else shapes,
        least_shift=LeastShift(np.array(least), np.array(is_relative and least > 0))
        if merges
        else None,
        most_breaks=min(max_changes, _MOST_BREAKS) * (kind == "season"),
    )
    if (
        kind == "season"
        and not is_traced(found)
        and (bare := np.sum(found.valid & np.isnan(found.periods[..., 0])))
    ):
        warn(f"{bare:,} series of x show no seasons, so none can change; name them with period.")
    return dataclasses.replace(_trimmed(found, max_changes), _period=period)


def removed_seasons(series: Input, period: Periods, log: bool) -> np.ndarray:
    """The seasons that `segment` takes out of one series or its logs, with its gaps omitted."""
    reading = _reading("auto", period, log)
    seasons = _run_without_seasons(find_seasons, series, reading, period, "omit")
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
        Bounds the chance of reporting any change in stationary noise, as in `segment`.
    min_size : "auto" or int
        The fewest observations in a part: by default 5, and down to 3 in a short series.
    max_changes : int
        The most changes to report. A series that reaches it is flagged `MAX_CHANGES`.
    variance : "auto", "conservative" or "independent"
        The noise may be dependent; or near a unit root too; or is independent.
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
    settings = _settings(alpha, max_changes, check_variance(variance))
    series = read_multivariate("x", x, axis)
    if (count := series.values.shape[-1]) > _MOST_COORDINATES:
        raise ValueError(
            f"x has {count:,} coordinates, and the limit is {_MOST_COORDINATES:,}. If its rows are "
            "the coordinates, pass axis=-1; otherwise segment them in groups."
        )
    task = Task(
        find_joint_changes,
        check_nan_policy(nan_policy),
        width=2,
        is_large=True,
        differentiable=False,
    )
    return _trimmed(run(task, [series], {}, reading=_reading(min_size), **settings), max_changes)
