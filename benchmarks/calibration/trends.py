"""`trend_test` beside pyMannKendall, and the shift tests on a line."""

import numpy as np
import pymannkendall

import jaxcp
from benchmarks.calibration import noise
from benchmarks.calibration.shifts import NAMES, TESTS
from benchmarks.report import Report, percent

OTHERS = ("ARMA(0.6; -0.25), t(3)", "Lognormal, φ = 0.3", "Rounded to 0.5 σ, φ = 0.6")


def _noises(report: Report, count: int, n: int):
    cells = [(0, np.inf), (0.4, 2)] + [(0.8, np.inf)] * (n >= 200)
    for phi, df in report.some(cells):
        yield noise.name_of(phi, df), noise.ar1(count, n, phi, df, "trend")
    for name in report.some(OTHERS):
        yield name, noise.draw(noise.OTHER[name], count, n, name)


def _trend_test(report: Report) -> None:
    count, few = report.count(10_000), report.count(400, 2)
    report.say(
        f"## Trends\n\nFalse alarms of `trend_test` in % of {count:,} series, and of "
        f"pyMannKendall's Hamed-Rao test on the first {few}. Coverage is that of the 95% interval "
        "when a rise of two interquartile ranges is added."
    )
    rows = []
    for n in report.some((70, 200)):
        for name, x in _noises(report, count, n):
            ours = [
                (jaxcp.trend_test(x, variance=v).pvalue <= 0.05).mean()
                for v in ("auto", "conservative")
            ]
            with np.errstate(invalid="ignore"):
                peer = np.mean(
                    [pymannkendall.hamed_rao_modification_test(row).h for row in x[:few]]
                )
            slope = 2 * np.ptp(np.quantile(x, (0.25, 0.75))) / n
            low, high = jaxcp.trend_test(x + slope * np.arange(n)).confidence_interval()
            rows.append(
                [name, n, *map(percent, [*ours, peer, ((low <= slope) & (slope <= high)).mean()])]
            )
    report.table(["Noise", "n", "jaxcp", "Conservative", "Hamed-Rao", "Coverage"], rows)

    rows = []
    for phi, df, rise in report.some([(0, np.inf, 1), (0.4, np.inf, 1.6), (0.4, 2, 2)]):
        x = noise.ar1(count, 100, phi, df, "rise") + np.linspace(0, rise, 100)
        found = (jaxcp.trend_test(x, variance=v) for v in ("auto", "conservative"))
        rows.append(
            [noise.name_of(phi, df), rise, *(percent((r.pvalue <= 0.05).mean()) for r in found)]
        )
    report.say("Power at n = 100:")
    report.table(["Noise", "Total rise", "Power", "Conservative"], rows)


def _step_on_a_line(report: Report) -> None:
    count, line = report.count(4000), np.linspace(0, 8, 200)
    x = noise.ar1(count, 200, 0.4, 3, "line")
    rows = []
    for place in report.some((100, 150)):
        stepped = x + line + 4 * (np.arange(200) >= place)
        interval = jaxcp.location_interval(stepped[: count // 4], trend=True)
        covered = ((interval.low <= place) & (place <= interval.high)).mean()
        for name, test in zip(NAMES, TESTS, strict=True):
            found = test(stepped, trend=True)
            shares = [
                (found.pvalue <= 0.05).mean(),
                (abs(found.location - place) <= 5).mean(),
                covered,
            ]
            rows.append([place, name, *map(percent, shares), f"{found.shift.mean():.2f}"])
    report.say(
        f"### A step on a line\n\nWith `trend=True`, in % of {count:,} series of 200 that rise "
        f"by 8 and jump by 4, for φ = 0.4 and t(3). The interval sees {count // 4:,}."
    )
    report.table(["After", "Test", "Found", "Within 5", "Interval covers", "Mean shift"], rows)


def study(report: Report) -> None:
    _trend_test(report)
    _step_on_a_line(report)
