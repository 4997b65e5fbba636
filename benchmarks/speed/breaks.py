"""`segment_regression` beside a loop over ruptures, and with many covariates."""

import functools

import numpy as np
import ruptures

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import clock, duration, in_turns

# ruptures is timed on so many series, and its time is scaled to the batch.
_PEERS_SERIES = 10


def _ruptures(y: np.ndarray, x: np.ndarray) -> list[list[int]]:
    tables = (np.c_[a, np.ones_like(a), b] for a, b in zip(y, x, strict=True))
    return [ruptures.Binseg(model="linear", min_size=20).fit(t).predict(pen=20) for t in tables]


def study(report: Report) -> None:
    rng, rows = np.random.default_rng(0), []
    shapes = [(report.count(200, 2), 600, 1), (1, 10_000, 1), (1, 100_000, 1), (1, 2000, 30)]
    for count, n, d in report.some(shapes):
        x, few = rng.normal(size=(count, n, d)), min(count, _PEERS_SERIES)
        y = (1 + np.arange(n) * 3 // n % 2) * x[..., 0] + rng.normal(size=(count, n))
        (ours,) = in_turns(functools.partial(jaxcp.segment_regression, y, x))
        peers = [functools.partial(_ruptures, y[:few], x[:few])] * (n <= 10_000)
        theirs = [clock(each)[1] * count / few for each in peers]
        beside = [duration(theirs[0]), f"**{theirs[0] / ours.best:.3g}×**"] if peers else ["", ""]
        times = map(duration, (ours.best, max(ours.first - ours.best, 0)))
        rows.append([f"{count} × {n:,}", d, *times, *beside])
    report.say(
        "## Several changes in a regression\n\n`segment_regression` beside a loop over ruptures' "
        "binary segmentation with its linear cost, which runs on one core and tries every fifth "
        f"position. It is timed once, on at most {_PEERS_SERIES} series of a batch, and not on "
        "the longest."
    )
    report.table(["Series", "Covariates", "jaxcp", "Compiling", "ruptures", "Speed-up"], rows)
