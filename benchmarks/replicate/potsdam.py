"""Section 4 of Dehling, Fried and Wendler: minimum temperatures in Potsdam, 1893 to 2010."""

import numpy as np

import jaxcp
from benchmarks.replicate.common import Figures
from benchmarks.replicate.shifts import NAMES, RECIPES, paper_test
from benchmarks.report import Report

PUBLISHED_PEAKS = {"cusum": 1136, "wilcoxon": 595, "hodges_lehmann": 1136}


def split_repeatedly(test: str, block: str, x: np.ndarray, start: int = 0) -> list[int]:
    result = paper_test(test, block, x)
    if not result.pvalue <= 0.05:
        return []
    k = int(result.peak)
    left, right = (
        split_repeatedly(test, block, x[:k], start),
        split_repeatedly(test, block, x[k:], start + k),
    )
    return [*left, start + k, *right]


def analyse(report: Report, figures: Figures) -> None:
    if (path := report.arguments.potsdam) is None:
        return
    months, values = np.loadtxt(path, str, delimiter=",", skiprows=1, max_rows=1416, unpack=True)
    name, times = "anomaly of the minimum temperature (°C)", months.astype("datetime64[s]")
    series = jaxcp.deseasonalize(jaxcp.datasets.Dataset(values.astype(float), times, name, ""), 12)
    x, rows = series.values, []
    for test, block in report.some(RECIPES.values()):
        whole, early = paper_test(test, block, x), paper_test(test, block, x[:1136])
        process = np.abs(getattr(jaxcp, f"{test}_process")(x))
        share = process[PUBLISHED_PEAKS[test] - 1] / process.max()
        rows.append(
            [
                f"{NAMES[test]}, {block}",
                f"{whole.pvalue:.1g}",
                f"{whole.peak} ({PUBLISHED_PEAKS[test]})",
                f"{share:.0%}",
                f"{early.peak}, p = {early.pvalue:.3f}",
                ", ".join(map(str, split_repeatedly(test, block, x))),
            ]
        )
    report.say("### Potsdam\n\nData: Deutscher Wetterdienst, station 03987 (CC BY 4.0).")
    header = ["Test", "p-value", "Peak (published)", "Process at the published peak"]
    report.table([*header, "Peak in the first 1136", "Repeated splitting at 5%"], rows)
    first, second = (
        jaxcp.hodges_lehmann_shift(x[a:b], x[b:c])
        for a, b, c in ((0, 380, 1136), (380, 1136, 1416))
    )
    report.say(
        f"At the published changes, 380 and 1136, the shifts are {first:.3f} and {second:.3f} °C "
        "(published: 0.355 and 0.765)."
    )
    figures.save(jaxcp.plot.segments(series), "potsdam", "Figure 4, with the changes of `segment`.")
