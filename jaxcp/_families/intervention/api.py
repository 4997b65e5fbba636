"""The effect of an event whose time is known."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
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
from jaxcp._base.tracing import debugging_aside, is_traced
from jaxcp._base.types import Data, Values
from jaxcp._base.warnings import warn
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.intervention.result import TO_SYNTHETIC, InterventionResult
from jaxcp._families.intervention.simplex import MOST_POSITIVE
from jaxcp._families.intervention.statistic import FEWEST_BEFORE, Model, find_effect
from jaxcp._families.intervention.synthetic import MOST_PLACEBOS
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp._inputs.events import check_start, positions, read_mask
from jaxcp._inputs.input import Input, Ragged
from jaxcp._inputs.seasons import Period, check_periods, placed_series
from jaxcp._inputs.times import TIMES, timed
from jaxcp._inputs.weights import read_exposure
from jaxcp._noise.learned import Noise
from jaxcp._noise.options import check_assumed

# A regression's time grows as the cube of their number.
_MOST_CONTROLS, _MOST_SYNTHETIC = 50, 1000
# Harmonics that are fitted with the noise, which is all of them up to 25 seasons. Further ones are
# fitted by the seasons' means, which at those frequencies is nearly the same.
_MOST_WAVES = 24
# Beside another cycle, one with up to a month's seasons has a column for each.
_MOST_COLUMNS = 30


def _refuse_with(option: str, why: str, **others: object) -> None:
    if given := [name for name, is_given in others.items() if is_given]:
        raise ValueError(f"{option} cannot be combined with {given[0]}; {why}.")


def _controls(controls: Data | None, y: Input, is_synthetic: bool) -> list[Input]:
    if controls is None:
        if is_synthetic:
            raise ValueError("synthetic=True needs controls: other units, in y's own unit.")
        return []
    found = read_covariates("controls", controls, y, are_several=is_synthetic)
    count, most = found.values.shape[-1], _MOST_SYNTHETIC if is_synthetic else _MOST_CONTROLS
    if not 1 <= count <= most:
        other = f", or {TO_SYNTHETIC}" * (count > most and not is_synthetic)
        raise ValueError(f"controls has {count} columns; use 1 to {most}{other}.")
    is_listed = isinstance(controls, list | tuple) or (is_synthetic and count == 1)
    if is_listed and found.batch_shape and not y.batch_shape:
        warn(
            f"controls is read as a batch, so y is fitted {found.batch_shape[0]} times, with one "
            "of them each; to use them together, pass a dict, or a table with one in each column."
        )
    return [found]


def _cycles(y: Input, periods: tuple[Period, ...]) -> tuple[dict[str, Values], tuple[int, ...]]:
    """The seasons of each, and its number of waves. The first has a level for each season."""
    each = [placed_series(y, period)["seasons"] for period in periods]
    lasts = [max(int(np.max(x.flat if isinstance(x, Ragged) else x)), 0) for x in each]
    order = list(np.argsort(lasts)[::-1])
    if len(order) > 1 and lasts[order[1]] > _MOST_COLUMNS:
        # Of two with many seasons, such as the hours of a week and a year, the longer is smooth.
        order[:2] = order[1], order[0]
    waves = (
        lasts[j] if lasts[j] <= (_MOST_COLUMNS if place else _MOST_WAVES) else _MOST_WAVES
        for place, j in enumerate(order)
    )
    return {f"seasons_{place}": each[j] for place, j in enumerate(order)}, tuple(waves)


def _span(y: Data, given: Input, at: object, until: object, times: np.ndarray | None) -> Values:
    """Along a last axis, the positions of the first value affected and of the first unused."""
    names = [getattr(each, "name", None) for each in y] if isinstance(y, list | tuple) else []
    start = 0 if at is None else positions("at", at, given, "left", names, times)
    stop = given.length
    if until is not None:
        stop = positions("until", until, given, "right", names, times)
    if is_traced((start, stop)):
        return jnp.stack(jnp.broadcast_arrays(start, stop), axis=-1)
    if at is not None:
        check_start(at, np.asarray(start), given, FEWEST_BEFORE)
    is_empty = np.less_equal(stop, start)
    if is_empty.any() if given.lengths is None else is_empty.all():
        raise ValueError(f"until={until!r} comes before the event; pass the last time affected.")
    return np.stack(np.broadcast_arrays(start, stop), axis=-1).astype(float)


def _task(model: Model, inputs: list[Input], along_time: tuple[str, ...], nan_policy: str) -> Task:
    columns = sum(each.values.shape[-1] for each in inputs[1:])
    width, lanes = 4 + sum(model.waves), 2 * BLOCK // (4 + sum(model.waves) + columns)
    if model.method == "synthetic":
        size = min(columns, MOST_POSITIVE, inputs[0].length)
        width += 4 * min(columns, MOST_PLACEBOS) * size**2 // (columns * inputs[0].length)
    return Task(
        find_effect,
        "raise" if nan_policy == "raise" else "keep",
        paired=True,
        # Each input would get an origin of its own.
        relative=model.scale == "values" and model.method != "synthetic",
        width=width,
        lanes=1 if model.method == "synthetic" else max(lanes, 1),
        along_time=along_time,
    )


def _trimmed(result: InterventionResult, inputs: list[Input]) -> InterventionResult:
    names = ("counterfactual", "effects", "affected", "_spreads")
    fields = {name: getattr(result, name)[..., : inputs[0].length] for name in names}
    if result.weights is not None:
        controls = inputs[1].labels.coordinates
        fields["_labels"] = dataclasses.replace(result._labels, coordinates=controls)
    return dataclasses.replace(result, **fields)


def intervention_effect(
    y: Data,
    at: object = None,
    *,
    until: object = None,
    during: Data | None = None,
    shape: Literal["any", "step"] = "any",
    controls: Data | None = None,
    synthetic: bool = False,
    exposure: Data | float | None = None,
    trend: bool | Literal["changing"] = False,
    period: Period | Sequence[Period] | None = None,
    log: bool = False,
    skip: int = 0,
    variance: Literal["auto", "long-memory"] | Noise = "auto",
    alternative: Alternative = "two-sided",
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> InterventionResult:
    """What an event at a known time did to a series: an interrupted time series analysis.

    A level, a line, seasons and controls are fitted to the baseline, and forecast what would have
    happened. The intervals allow for dependent noise, and for not knowing its spectrum. The fit is
    by least squares, so one wild value can move it. The time must not have come from the data.

    Parameters
    ----------
    y : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    at : label, text or int
        The first time affected; a time between labels means the next. Without labels, or on an
        unnamed index of row numbers, it is a position. For a time for each series, pass an array,
        or a dict or Series by their names. It needs five values before it, and one from it on.
    until : label, text or int, optional
        The last time affected, given as `at` is. A month or a day counts whole. Later values are
        not used.
    during : array_like of bool, optional
        In place of `at`, a mask of the affected times. All others are the baseline.
    shape : "any" or "step"
        "step" assumes one lasting step, and fits all values together, which has more power.
    controls : array_like of shape (..., n) or (..., n, d), or dict, optional
        Up to 50 covariates that the event did not touch. A table has one in each column.
    synthetic : bool
        Forecast by a weighted mean of up to 1,000 controls, which are other units like y.
    exposure : float or array_like, optional
        Makes y counts of events among so many, such as people. Pass 1 if that does not change.
    trend : bool or "changing"
        True fits a line. "changing" fits all values together, with a step and a change of slope.
    period : "year", "month", "week", "day", int or list, optional
        Fit a level for each season: of the dates, or of this many rows.
    log : bool
        Model log y, for an effect and seasons that are shares of the level. Controls stay as given.
    skip : int
        Leave out this many values from each start on, as during a rollout. They keep their places.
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
    >>> round(float(result.percent)), bool(result.pvalue < 0.01)
    (-23, True)
    """
    if isinstance(trend, str):
        check_choice("trend", trend, ("changing",), or_else="True, False")
    else:
        trend = check_flag("trend", trend)
    check_choice("shape", shape, ("any", "step"))
    log, synthetic = check_flag("log", log), check_flag("synthetic", synthetic)
    skip, periods = check_integer("skip", skip, 0), check_periods(period)
    has_mask, has_counts = during is not None, exposure is not None
    if has_mask == (at is not None):
        raise ValueError("Pass either at, the first time affected, or during, a mask of them all.")
    if trend == "changing":
        _refuse_with('trend="changing"', "a bend needs one date", during=has_mask)
    _refuse_with("exposure", "counts have a log link already", log=has_counts and log)
    if synthetic:
        others = {"trend": trend, "period": periods, "shape": shape == "step"}
        _refuse_with("synthetic=True", "the controls alone make the forecast", **others)
        why = "take logs or rates of both y and the controls first"
        _refuse_with("synthetic=True", why, log=log, exposure=has_counts)

    given = read("y", y, axis)
    with debugging_aside():
        series, arguments = timed(given, times)
        inputs = [series, *_controls(controls, given, synthetic)]
        span = _span(y, given, at, until, None if times is None else series.labels.dates.values)
        along_time, waves = _cycles(given, periods)
        if during is not None:
            along_time["during"] = read_mask("during", during, given, FEWEST_BEFORE)
        if exposure is not None:
            along_time["exposure"] = read_exposure(given, exposure)
    omits = check_nan_policy(nan_policy) == "omit"
    model = Model(
        scale="counts" if has_counts else "logs" if log else "values",
        method="synthetic" if synthetic else "step" if trend == "changing" else shape,
        trend=trend,
        waves=waves,
        sign=sign_of(alternative),
        omits=omits,
        has_gaps=omits or skip > 0 or TIMES in arguments or has_mask or has_counts,
    )
    # As a setting, one span lets a block share its design and its tables.
    settings = {"span": span} if isinstance(span, np.ndarray) and span.ndim == 1 else {}
    result = run(
        _task(model, inputs, tuple(along_time), nan_policy),
        inputs,
        arguments | along_time | ({} if settings else {"span": span}),
        **settings,
        model=model,
        skip=as_data(skip),
        variance=check_assumed(variance, given, choices=("auto", "long-memory")),
    )
    with debugging_aside():
        return _trimmed(result, inputs)
