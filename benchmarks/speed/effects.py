"""`intervention_effect` beside a loop over statsmodels' regression with AR(1) errors."""

import functools

import numpy as np
import statsmodels.api as sm
from scipy import signal

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_turns


def _ours(y: np.ndarray, at: int) -> np.ndarray:
    return jaxcp.intervention_effect(y, at, trend=True).pvalue


def _theirs(y: np.ndarray, at: int) -> list[float]:
    t = np.arange(y.shape[1])
    design = np.c_[np.ones(len(t)), t / len(t), t >= at]
    return [sm.GLSAR(row, design, 1).iterative_fit().pvalues[-1] for row in y]


def study(report: Report) -> None:
    rows = []
    for count, n in report.some([(report.count(2000), 200), (200, 2000), (20, 20_000)]):
        y = signal.lfilter([1], [1, -0.4], np.random.default_rng(0).normal(size=(count, n)))
        calls = (functools.partial(each, y, 3 * n // 4) for each in (_ours, _theirs))
        ours, theirs = in_turns(*calls, seconds=report.count(2, 0), rounds=report.count(2, 1))
        times = map(duration, (ours.first, ours.best, theirs.best))
        rows.append([f"{count:,} × {n:,}", *times, f"{theirs.best / ours.best:.1f}"])
    report.say(
        "## An effect at a known time\n\nA step on a line, in AR(1) noise. The peer is a loop over "
        "statsmodels' `GLSAR(y, design, 1).iterative_fit()`, which fits one spectrum."
    )
    report.table(["Series × length", "First call", "jaxcp", "`GLSAR`", "Times faster"], rows)
