"""The monitor beside a streaming peer."""

import functools

import numpy as np
from river import drift

import jaxcp
from benchmarks.calibration import noise
from benchmarks.calibration.monitors import HISTORY, WATCHED
from benchmarks.report import Report, percent
from benchmarks.speed.timing import in_turns


def _page_hinkley(x: np.ndarray) -> list[bool]:
    def alarms(series: list[float]) -> bool:
        detector, found = drift.PageHinkley(), False
        for time, value in enumerate(series):
            detector.update(value)
            found |= time >= HISTORY and detector.drift_detected
        return found

    return [alarms(series) for series in x.tolist()]


def _feed(watch: jaxcp.Monitor, blocks: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(jaxcp.Monitor.update, blocks, watch).alarm


def study(report: Report) -> None:
    count, few = report.count(10_000), report.count(400, 2)
    x = noise.ar1(count, HISTORY + WATCHED, 0.4, name="stream")
    watch, new = jaxcp.monitor(x[:, :HISTORY]), x[:, HISTORY:]
    hundreds = list(map(np.ascontiguousarray, np.split(new, WATCHED // 100, axis=1)))
    singles = list(np.ascontiguousarray(new.T[:100]))
    in_blocks, singly, peer = in_turns(
        lambda: _feed(watch, hundreds),
        lambda: _feed(watch, singles),
        lambda: _page_hinkley(x[:few]),
    )
    base = x[:few].size / peer.best
    rows = [
        [name, f"{rate / 1e6:.3g}", f"**{rate / base:.3g}×**", alarms]
        for name, rate, alarms in [
            (
                "`monitor`, 100 at a time",
                new.size / in_blocks.best,
                percent(in_blocks.result.mean()),
            ),
            ("`monitor`, one at a time", count * len(singles) / singly.best, "The same"),
            (f"river's `PageHinkley()` (on {few})", base, percent(np.mean(peer.result))),
        ]
    ]
    report.say(
        f"## Watching\n\n{count:,} unchanged AR(0.4) series, with {HISTORY} values of history and "
        f"{WATCHED} watched. The peer has its defaults."
    )
    report.table(["Fed", "Million values a second", "Speed-up", "Series that alarm (%)"], rows)
