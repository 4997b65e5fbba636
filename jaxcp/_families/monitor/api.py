"""Watching series as their values arrive."""

import os

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_integer,
    check_level,
    check_nan_policy,
    sign_of,
)
from jaxcp._base.types import Data
from jaxcp._families.monitor.files import read_file
from jaxcp._families.monitor.result import Monitor, announced, assemble
from jaxcp._families.monitor.starting import begin
from jaxcp._families.monitor.state import Rules
from jaxcp._inputs.least_shift import check_min_shift
from jaxcp._inputs.seasons import Period, check_period


def monitor(
    history: Data,
    *,
    alpha: float = 0.05,
    horizon: int | None = None,
    alternative: Alternative = "two-sided",
    period: Period | None = None,
    min_shift: float | str = 0,
    axis: int | None = None,
    nan_policy: NanPolicy = "omit",
) -> Monitor:
    """Start to watch for a shift in level, with a bound on false alarms however often you look.

    The noise must be stationary with short memory. It may be heavy-tailed, skewed or counts. A
    history that holds a clear change is watched from its last part, and after a constant one any
    lasting departure is an alarm. A history with steady growth is flagged `TREND`. A huge shift
    takes about five values, and a spike or two is no alarm. A rise in spread can pass for a shift,
    as when a rate has fewer trials than in the history.

    Parameters
    ----------
    history : array_like
        A series, or a batch of them in any container. Aim for 100 values or more.
    alpha : float
        Bounds a series' chance of any false alarm in `horizon` new values. After that it goes on,
        at about that rate for each horizon.
    horizon : int, optional
        By default five times the history.
    alternative : "two-sided", "greater" or "less"
        "greater" watches for a rise alone, and "less" for a fall.
    period : "year", "week", "day" or int, optional
        The seasons' cycle, read from the dates or counted in rows. The history needs two or more,
        and its time zone is kept. For "day", a warning says if the days of the week differ.
    min_shift : float or str
        Levels within this distance of the history's are no alarm. It is in the unit of the data,
        or a percentage of that level, such as "2%". A larger shift takes as long to find as one of
        its size less `min_shift` would without it.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "omit", "propagate" or "raise"
        A missed reading is skipped and keeps its place, flags its series until a restart, or
        raises an error.

    Returns
    -------
    Monitor
        Before any new value. Pass those to its `update`.

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> x = np.random.default_rng(0).normal(size=400) + 3 * (np.arange(400) >= 350)
    >>> watch = jaxcp.monitor(x[:200]).update(x[200:350])
    >>> bool(watch.alarm), bool(watch.update(x[350:360]).alarm)
    (False, True)
    >>> bool(jaxcp.monitor(x[:200], min_shift=5).update(x[200:]).alarm)
    False
    """
    sign_of(alternative)
    rules = Rules(
        check_level("alpha", alpha),
        None if horizon is None else check_integer("horizon", horizon, 1, 10**15),
        alternative,
        None if period is None else check_period(period, ("year", "week", "day")),
        check_nan_policy(nan_policy),
        *check_min_shift(min_shift),
    )
    state, clock = begin(history, axis, rules)
    return announced(assemble(state, rules, clock))


def load_monitor(path: str | os.PathLike[str]) -> Monitor:
    """The monitor that `Monitor.save` wrote, in this or any earlier version. It runs no code.

    Series from a file of format 1 keep their findings and their status. Until their `restart` they
    have the detector of that version, which is slower to find a large shift.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Monitor
        Of NumPy arrays, whatever it held when it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is not a monitor's, or was written by a newer version.

    Examples
    --------
    >>> import jaxcp, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jaxcp.monitor(jaxcp.datasets.nile()[28:]).save(f"{folder}/nile.npz")
    ...     bool(jaxcp.load_monitor(f"{folder}/nile.npz").alarm)
    False
    """
    return assemble(*read_file(path))
