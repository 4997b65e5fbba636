"""False alarms in climate models' control runs, and what a batch teaches of simulated noise."""

import numpy as np
import pandas as pd
import pymannkendall
from scipy import signal

import jaxcp
from benchmarks.calibration import noise
from benchmarks.calibration.changes import PEERS
from benchmarks.calibration.shifts import pettitt_pvalues
from benchmarks.calibration.tails import fractional_noise
from benchmarks.report import Report, percent

TESTS = {
    "`hodges_lehmann_test`": jaxcp.hodges_lehmann_test,
    "`wilcoxon_test`": jaxcp.wilcoxon_test,
    "`cusum_test`": jaxcp.cusum_test,
    "`trend_test`": jaxcp.trend_test,
    "`intervention_effect`": lambda x, **options: jaxcp.intervention_effect(
        x, 3 * x.shape[1] // 5, **options
    ),
}
# Whether each series gets an alarm, from methods that cannot be taught.
OTHERS = {
    "`segment`": lambda x: jaxcp.segment(x).count > 0,
    "Pettitt": lambda x: pettitt_pvalues(x) <= 0.05,
    "Mann-Kendall": lambda x: [pymannkendall.original_test(row).h for row in x],
    "Hamed-Rao": lambda x: [pymannkendall.hamed_rao_modification_test(row).h for row in x],
    "fastcpd": lambda x: [len(PEERS["fastcpd"](row)) > 0 for row in x],
}


def _rate(result) -> str:
    return percent((result.pvalue <= 0.05).mean(), 0)


def _windows(runs: list[np.ndarray], n: int) -> np.ndarray:
    views = (np.lib.stride_tricks.sliding_window_view(run, n)[:: n // 4] for run in runs)
    return np.concatenate(list(views))


def _by_other_models(test, runs: list[np.ndarray], n: int) -> str:
    """Each half of the models is tested with the noise of the other."""
    pvalues = [
        test(_windows(own, n), variance=jaxcp.fit_noise(others, changes=False)).pvalue
        for own, others in [(runs[::2], runs[1::2]), (runs[1::2], runs[::2])]
    ]
    return percent((np.concatenate(pvalues) <= 0.05).mean(), 0)


def study(report: Report) -> None:
    if (path := report.arguments.control_runs) is None:
        return
    table = pd.read_csv(path, index_col=0)
    runs = [signal.detrend(table[name].dropna()) for name in table]
    batches = {n: _windows(runs, n) for n in (50, 100)}
    learned = {n: jaxcp.fit_noise(x) for n, x in batches.items()}
    rows = []
    for name, test in report.some(TESTS.items()):
        cells = [
            [
                _rate(test(x)),
                _rate(test(x, variance="long-memory")),
                _rate(test(x, variance=learned[n])),
                _by_other_models(test, runs, n),
            ]
            for n, x in batches.items()
        ]
        rows.append([name, *map(", ".join, zip(*cells, strict=True))])
    for name, alarms in report.some(OTHERS.items()):
        with np.errstate(invalid="ignore"):
            rates = (percent(np.mean(alarms(x)), 0) for x in batches.values())
            rows.append([name, ", ".join(rates), "", "", ""])
    report.say(
        "## Real noise\n\nNothing changes in a climate model's control run, so every alarm is "
        f"false. These are the alarms in % of {len(batches[50])} and {len(batches[100])} "
        f"overlapping windows, of 50 and 100 years, from the global temperature of {len(runs)} "
        "CMIP6 models (as processed by J. Tsutsui), each less its drift. **These runs were in "
        "view while the priors were chosen.** The noise is learned from the windows themselves, "
        "or from the whole runs of the other half of the models, with `changes=False`."
    )
    header = ["Method", "Default", "Long memory", "Learned from itself", "From other models"]
    report.table(header, rows)


def learned_study(report: Report) -> None:
    count, rng = report.count(2000), np.random.default_rng(noise.ROOT_SEED)
    fleets = {
        "White": lambda: (noise.ar1(count, 40, 0, name="fleet"), 1.1),
        "AR(0.5), t(3)": lambda: (noise.ar1(count, 40, 0.5, 3, "fleet"), 2.2),
        "AR(0.7)": lambda: (noise.ar1(count, 80, 0.7, name="fleet"), 2.4),
        "Slow under fast": lambda: (noise.slow_under_fast(count, 150, 0.93, 0.8), 2.0),
        "Hurst 0.85": lambda: (fractional_noise(rng, (count, 150), 0.85), 1.6),
    }
    rows = []
    for name, draw in report.some(fleets.items()):
        x, height = draw()
        n = x.shape[1]
        steps = height * (np.arange(n) >= rng.integers(n // 4, 3 * n // 4, (count, 1)))
        learned = jaxcp.fit_noise(x + steps * (rng.random((count, 1)) < 0.2))
        tried = [(jaxcp.wilcoxon_test, x), (jaxcp.trend_test, x), (jaxcp.wilcoxon_test, x + steps)]
        cells = (f"{_rate(test(y))}, {_rate(test(y, variance=learned))}" for test, y in tried)
        rows.append([name, n, height, *cells])
    report.say(
        f"### Learned noise\n\nRejections in % of {count:,} simulated series: by default, and with "
        "the noise learned from the same batch, in which a fifth had a step in the middle half."
    )
    report.table(["Noise", "n", "Step", "False shifts", "False trends", "Steps found"], rows)
