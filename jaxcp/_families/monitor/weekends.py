"""Pointing out a weekly pattern that a daily period would leave in the noise."""

import numpy as np
import scipy  # It loads `special` on first use, which spares every import a tenth of a second.

from jaxcp._base.warnings import warn
from jaxcp._time.calendars import DAY, Calendar

# The chance of a warning where no series has such a pattern, however many there are.
_LEVEL = 0.001
# The days of the week that may differ from the rest: any one, or any two in a row.
_DAYS_OFF = np.concatenate([np.eye(7), np.eye(7) + np.roll(np.eye(7), 1, axis=1)])


def _group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the mean of its finite values in each of the groups 0, 1, ..."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    is_there = np.isfinite(values[:, order])
    sums = np.add.reduceat(np.where(is_there, values[:, order], 0), starts, axis=1)
    return sums / np.add.reduceat(is_there, starts, axis=1, dtype=int)


def weekly_pvalues(values: np.ndarray, calendar: Calendar, seasons: np.ndarray) -> np.ndarray:
    """For each row, t tests of the daily means on days off against the rest, by Bonferroni."""
    days, day = np.unique(calendar.local // DAY, return_inverse=True)
    season = np.unique(seasons, return_inverse=True)[1]
    is_off = _DAYS_OFF[:, days.astype(int) % 7].T
    with np.errstate(all="ignore"):
        means = _group_means(values - _group_means(values, season)[:, season], day)
        is_there = np.isfinite(means)
        count, off = is_there.sum(axis=1, keepdims=True), is_there @ is_off
        means = np.where(is_there, means, 0)
        means = is_there * (means - means.sum(axis=1, keepdims=True) / count)
        means /= np.abs(means).max(axis=1, keepdims=True)
        between = (means @ is_off) ** 2 / (off * (1 - off / count))
        within = np.maximum((means**2).sum(axis=1, keepdims=True) - between, 0)
        pvalues = 2 * scipy.special.stdtr(count - 2, -np.sqrt(between / within * (count - 2)))
    # One odd day is an incident, and no pattern.
    is_tested = (np.minimum(off, count - off) >= 2) & ~np.isnan(pvalues)
    return len(_DAYS_OFF) * np.where(is_tested, pvalues, 1).min(axis=1)


def warn_of_weekends(pvalues: np.ndarray, period: int | str) -> None:
    if count := np.count_nonzero(pvalues * len(pvalues) < _LEVEL):
        warn(
            f"In {count:,} of {len(pvalues):,} series some days of the week differ from the rest. "
            f"period={period!r} leaves that in the noise, which blinds the monitor or sets it off; "
            'pass period="week", with two weeks of history or more.'
        )
