"""The monitor that users hold."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any, ClassVar

import jax
import numpy as np

from jaxcp._base.labels import Labels, as_text
from jaxcp._base.status import EXPLANATIONS, Status
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import refuse_gaps
from jaxcp._families.monitor.arrivals import read_arrivals
from jaxcp._families.monitor.clock import Clock
from jaxcp._families.monitor.counting import cycle_after
from jaxcp._families.monitor.dates import check_follows
from jaxcp._families.monitor.feeding import feed
from jaxcp._families.monitor.files import write_file
from jaxcp._families.monitor.matching import places_among
from jaxcp._families.monitor.restarts import restarted
from jaxcp._families.monitor.state import Calibration, Findings, Progress, Rules, State
from jaxcp._inputs.groups import is_groupby
from jaxcp._inputs.input import Input
from jaxcp._results.result import Result, result_class, static
from jaxcp._results.untested import warn_untested


@result_class
class Monitor(Result):
    """Watches series for a shift in level. Each number has the shape of the batch.

    It is immutable, and its size does not grow. `monitor` and `load_monitor` make one.

    Attributes
    ----------
    alarm
        Whether it has gone off. It stays set until a restart, whatever follows.
    statistic
        The evidence now, over the threshold, so 1 sets it off. It ranks a fleet.
    alarm_at, alarm_label
        The value that set it off, counted from the start of that series' history; else -1.
    location, label, shift
        Where the change is thought to have begun, and its size from the history's level, as known
        at the alarm.
    history_start
        Where the last part of the history begins, if it holds a clear change; else 0.
    last_label
        The newest date that was seen, in the history's time zone, or None.
    valid, status
        See `Status`. A series that is not valid is not watched.

    Examples
    --------
    >>> import jaxcp
    >>> watch = jaxcp.monitor([0] * 200).update([0, 1, 0, 0] + [40] * 10)
    >>> bool(watch.alarm), int(watch.location), int(watch.alarm_at), float(watch.shift)
    (True, 204, 208, 40.0)
    """

    statistic: Values
    alarm_at: Values
    location: Values
    shift: Values
    _calibration: Calibration
    _progress: Progress
    _rules: Rules = static(None)
    _clock: Clock = static(None)

    _columns: ClassVar[tuple[str, ...]] = (
        "alarm",
        "statistic",
        "alarm_at",
        "alarm_label",
        "location",
        "label",
        "shift",
    )

    _explanations: ClassVar[dict[Status, str]] = EXPLANATIONS | {
        Status.TOO_SHORT: "too little history since its last change; restart once there is more",
        Status.PERSISTENT: "too dependent to see any but large shifts; restart from more history",
        Status.TREND: "steady growth or decline will set it off; watch differences or growth rates",
    }

    @property
    def alarm(self) -> Values:
        return self.alarm_at >= 0

    @property
    def alarm_label(self) -> Values:
        return self._clock.at(self.alarm_at, self._progress.seen)

    @property
    def label(self) -> Values:
        return self._clock.at(self.location, self._progress.seen)

    @property
    def last_label(self) -> Any:
        return self._clock.last

    @property
    def history_start(self) -> Values:
        return self._calibration.start

    @property
    def _state(self) -> State:
        return State(
            self._calibration,
            self._progress,
            Findings(*(getattr(self, name) for name in Findings._fields)),
        )

    def update(self, new: Data) -> "Monitor":
        """The monitor after some new values. How they are cut into pieces changes nothing.

        Parameters
        ----------
        new : array, table or any other container that `monitor` takes
            Shaped like the history, with any length in time. Without a time axis it is one step.
            Columns, named series and a grid's labels are matched by name. Dates must be later than
            all that were seen, and may be in any time zone.

        Returns
        -------
        Monitor

        Examples
        --------
        >>> import jaxcp, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(2, 220))
        >>> jaxcp.monitor(x[:, :200]).update(x[:, 200:] + [[0], [100]]).alarm_at
        array([ -1, 204])
        """
        state, clock, rules = self._state, self._clock, self._rules
        traced = is_traced((state, new if not is_groupby(new) else None))
        if traced and clock.is_labelled:
            raise TypeError(
                "This monitor has labels, which live on the host; for jit or scan, make one from "
                "bare arrays, such as history.to_numpy().T."
            )
        if (arrivals := read_arrivals(new, clock, np.shape(self.status))) is None:
            return self
        values, lengths, dates, places = arrivals
        if rules.nan_policy == "raise":
            is_due = np.arange(values.shape[-1]) < np.asarray(lengths)[..., None]
            refuse_gaps([Input("new", values if traced else np.where(is_due, values, 0))], traced)
        if dates is not None:
            check_follows(dates, clock.last)
        if isinstance(rules.period, int) and dates is not None and np.ptp(lengths):
            raise ValueError(
                f"period={rules.period} counts rows, and the series of new have different numbers; "
                'put absent rows back as NaN, or watch with period="year", "week" or "day".'
            )
        cycle = cycle_after(clock.cycle, dates, places, rules.period)
        state = feed(state, rules, values, lengths, clock.seasons_at(dates, places))
        if clock.last is not None or dates is not None:
            clock = clock.after(lengths, dates, places, _ages(state))
            clock = dataclasses.replace(clock, cycle=cycle)
        return assemble(state, rules, clock)

    def restart(self, history: Data, *, where: Values = None) -> "Monitor":
        """The monitor with some series begun afresh from a new history, and new names added.

        Parameters
        ----------
        history : array, table or any other container that `monitor` takes
            It should end where the next update begins. A table restarts the series that it names,
            and adds those that are new. An array holds all series, or those that `where` picks.
        where : array of bool, optional
            The series to restart, in the batch's shape; by default all that `history` holds.
            Labels, on either argument, are matched by name.

        Returns
        -------
        Monitor
            With the same options. A restarted series counts positions from its new history.

        Examples
        --------
        >>> import jaxcp, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(2, 400))
        >>> x[1, 200:] += 100
        >>> watch = jaxcp.monitor(x[:, :200]).update(x[:, 200:])
        >>> watch.alarm, watch.restart(x[:, 200:], where=watch.alarm).alarm
        (array([False,  True]), array([False, False]))
        """
        state, clock = restarted(self._state, self._rules, self._clock, history, where)
        return announced(assemble(state, self._rules, clock))

    def drop(self, names: Any) -> "Monitor":
        """The monitor without some series of a batch with one axis.

        Parameters
        ----------
        names : label or list of labels
            Positions, if the series have no names.

        Returns
        -------
        Monitor

        Examples
        --------
        >>> import jaxcp, numpy as np
        >>> jaxcp.monitor(np.zeros((3, 200))).drop([0, 2]).alarm
        array([False])
        """
        if np.ndim(self.status) != 1:
            raise ValueError(
                f"drop needs a batch with one axis, and this has shape {np.shape(self.status)}."
            )
        clock, known = self._clock, self._clock.names
        known = range(len(self.status)) if known is None else known
        is_one = (
            isinstance(names, str)
            or not isinstance(names, Iterable)
            or (isinstance(names, tuple) and names in known)
        )
        gone = places_among(
            known, list(dict.fromkeys([names] if is_one else names)), "names", complete=False
        )
        kept = np.delete(np.arange(len(known)), gone)
        if clock.names is not None:
            index = tuple(known[i] for i in kept) if isinstance(known, tuple) else known[kept]
            clock = dataclasses.replace(clock, axes=(clock.axes[0]._replace(index=index),))
        if clock.has_own_dates:
            clock = dataclasses.replace(clock, dates=tuple(clock.dates[i] for i in kept) or ({},))
        return assemble(jax.tree.map(lambda each: each[kept], self._state), self._rules, clock)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file, which `load_monitor` reads. A failed save leaves the old file.

        Parameters
        ----------
        path : str or path
            A file that is there is replaced. It keeps its mode, and its owner and group as far as
            this process may set them.

        Examples
        --------
        >>> import jaxcp, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jaxcp.monitor([0] * 200).update([9] * 5).save(f"{folder}/errors.npz")
        ...     int(jaxcp.load_monitor(f"{folder}/errors.npz").alarm_at)
        204
        """
        write_file(path, jax.device_get(self._state), self._rules, self._clock)

    def _title(self) -> str:
        return "Monitor for a level shift"

    def _details(self) -> list[tuple[str, str]]:
        watched = self._progress.seen - self._calibration.history
        lines = [("watched", f"{watched:,} values"), ("statistic", f"{self.statistic:.3g}")]
        if self.history_start:
            lines.insert(0, ("history", f"from its change at {self.history_start}"))
        if not self.alarm:
            return [*lines, ("alarm", "none")]
        at, since = (
            f"{place} ({as_text(label)})" if self._clock.last is not None else str(place)
            for place, label in ((self.alarm_at, self.alarm_label), (self.location, self.label))
        )
        return [*lines, ("alarm", f"at {at}"), ("location", since), ("shift", f"{self.shift:+.4g}")]

    def _summary(self) -> list[tuple[str, str]]:
        return [("alarms", f"{self.alarm.sum():,}")]


def _ages(state: State) -> np.ndarray:
    """The ages in steps of past alarms, and of the values at which a change could be placed."""
    progress, found = jax.device_get(state[1:])
    named = np.stack([found.alarm_at, found.location], axis=-1)
    is_off, seen = found.alarm_at[..., None] >= 0, progress.seen[..., None]
    starts = np.concatenate([progress.run_starts, progress.excursion_start[..., None]], axis=-1)
    return np.concatenate([((seen - named) * is_off), (seen - starts) * ~is_off], axis=-1)


def assemble(state: State, rules: Rules, clock: Clock) -> Monitor:
    return Monitor(
        **state.findings._asdict(),
        _calibration=state.calibration,
        _progress=state.progress,
        _rules=rules,
        _clock=clock,
        _labels=Labels(series=clock.names, name=clock.name),
    )


def announced(watch: Monitor) -> Monitor:
    if not isinstance(watch.status, jax.Array):
        warn_untested(watch)
    return watch
