"""Learning the noise from a batch of similar series."""

import math

import numpy as np

from jaxcp._base.checks import NanPolicy, check_flag, check_nan_policy
from jaxcp._base.options import as_data
from jaxcp._base.status import Status
from jaxcp._base.tracing import debugging_aside, is_traced
from jaxcp._base.types import Data, Values
from jaxcp._engine.bands import select_arguments
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.noise.statistic import learn, likelihoods_of_kinds, screen
from jaxcp._inference.seasonal import with_seasons
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input, Ragged
from jaxcp._inputs.seasons import Period
from jaxcp._inputs.times import timed
from jaxcp._noise.learned import Noise, other_steps, sampling_steps
from jaxcp._noise.model import SHORTEST
from jaxcp._noise.spectra import scales_for

# The sample of a huge batch has this many series, or fewer long ones, with this many values in all.
_MOST_SERIES, _FEWEST_SERIES, _MOST_VALUES = 4000, 20, 2**23
_CAUSES = {
    Status.MISSING: 'have NaN, infinite or masked values, which nan_policy="omit" skips',
    Status.TOO_SHORT: f"are too short, with under {SHORTEST} values besides their seasons",
    Status.CONSTANT: "are constant",
}


def _common_step(series: Input) -> float | None:
    if not len(steps := sampling_steps(series)):
        return None
    step = float(np.quantile(steps, 0.5, method="lower"))
    if len(odd := other_steps(steps, step)):
        raise ValueError(
            f"x mixes sampling steps of {step:.3g} and {odd[0]:.3g} days; call fit_noise for each."
        )
    return step


def _nothing_to_learn(status: np.ndarray) -> ValueError:
    counts = {cause: np.count_nonzero(status == flag) for flag, cause in _CAUSES.items()}
    causes = "".join(f"; {count:,} {cause}" for cause, count in counts.items() if count)
    if not status.size:
        causes = "; with apply_along, call fit_noise on the grid first, and pass it as variance"
    return ValueError(f"x has nothing to learn from. It has {status.size:,} series{causes}.")


def _usable_rows(series: Input, nan_policy: str) -> np.ndarray:
    """Under a trace, all of them: those that are void are then left out later."""
    status = run(Task(screen, nan_policy), [series])
    if is_traced(status):
        return np.arange(status.size)
    status = np.nan_to_num(np.ravel(status), nan=Status.MISSING).astype(int)
    if status.all():
        raise _nothing_to_learn(np.where(status & Status.TOO_SHORT, Status.TOO_SHORT, status))
    return np.flatnonzero(status == 0)


def _select(series: Input, rows: np.ndarray) -> Input:
    if isinstance(series.values, Ragged) or len(series.batch_shape) == 1:
        return series.select(rows)
    index = np.unravel_index(rows, series.batch_shape) if series.batch_shape else None
    lengths = series.lengths
    lengths = None if lengths is None else np.broadcast_to(lengths, series.batch_shape)[index]
    return Input(series.name, series.values[index], lengths=lengths)


def fit_noise(
    x: Data,
    *,
    changes: bool = True,
    period: Period | None = None,
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Noise:
    """Learn what the noise is like from a batch of similar series, for a test's `variance`.

    One short series cannot tell slow noise from a change, but a grid or a fleet can. The result is
    a prior over spectra, so each series keeps its own unit, and a batch of several kinds keeps
    several shapes. A few series move the default prior only a little.

    Parameters
    ----------
    x : array_like
        The series, in any container and of any lengths, with one sampling step. Those that are
        constant or too short are skipped. Of over 4,000, an even sample is used.
    changes : bool
        Whether any series may hold a step or a trend. False declares a clean reference, such as
        control runs or a quiet year, which teaches more.
    period : "year", "month", "week", "day" or int, optional
        Remove seasons first, as a test with this `period` does.
    times : array_like, optional
        When the values were taken, as numbers. By default a trend is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values skip their series, are skipped, or are an error.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> fleet = np.random.default_rng(0).normal(size=(200, 50))
    >>> noise = jaxcp.fit_noise(fleet)
    >>> shifted = fleet + (np.arange(50) >= 25)
    >>> found = [jaxcp.cusum_test(shifted, variance=each).pvalue for each in ("auto", noise)]
    >>> bool(np.mean(found[0] < 0.05) + 0.05 < np.mean(found[1] < 0.05))
    True
    """
    changes, policy = check_flag("changes", changes), check_nan_policy(nan_policy)
    given = read("x", x, axis)
    series, arguments = timed(given, times, fits_line=changes)
    task, seasons = with_seasons(
        Task(likelihoods_of_kinds, policy, width=64, lanes=32), series, period
    )
    step, scales = _common_step(series), scales_for(series.length)
    with debugging_aside():
        usable = _usable_rows(series, policy)
        most = np.clip(_MOST_VALUES // series.length, _FEWEST_SERIES, _MOST_SERIES)
        rows = usable[np.linspace(0, len(usable) - 1, min(len(usable), most)).astype(int)]
        flat = {name: _in_rows(values, series) for name, values in (arguments | seasons).items()}
        sample = [_select(series, rows)], select_arguments(flat, rows)
        found = run(task, *sample, scales=scales, changes=changes)
        batch = Input("x", found.reshape(len(rows), math.prod(found.shape[1:])), features=1)
        task = Task(learn, "omit", relative=False, differentiable=False)
        shares, count = run(task, [batch], scales=scales, longest=as_data(series.length))
        if not (is_traced(count) or count):
            raise _nothing_to_learn(np.full(len(rows), Status.TOO_SHORT))
        skipped = math.prod(series.batch_shape) - len(usable) + len(rows) - count
    return Noise(shares, count, skipped, series.length, step)


def _in_rows(values: Values, series: Input) -> Values:
    """An argument that all series share, or with one batch axis."""
    if isinstance(values, Ragged) or values.ndim == 1:
        return values
    shape = (*series.batch_shape, values.shape[-1])
    return values.__array_namespace__().broadcast_to(values, shape).reshape(-1, shape[-1])
