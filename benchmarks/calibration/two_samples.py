"""`mann_whitney_test` beside SciPy's."""

import functools

import numpy as np
from scipy import stats

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent
from jaxcp import models

OTHERS = ("AR(0.4, 0.3)", "GARCH(0.1, 0.85)", "Cauchy, φ = 0.3", "Poisson(6), φ = 0.6")
SAMPLES = {
    **{f"AR({phi})": functools.partial(models.ar1, phi=phi) for phi in (-0.4, 0.0, 0.4, 0.8)},
    "AR(0.8), t(2)": functools.partial(models.ar1, phi=0.8, df=2),
    **{name: noise.OTHER[name] for name in OTHERS},
    "Intermittent map, γ = 1/4": models.intermittent_map,
    **noise.HARD,
}


def study(report: Report) -> None:
    count, rows = report.count(10_000), []
    for name, model in report.some(SAMPLES.items()):
        x, y = (noise.draw(model, count, n, name) for n in (300, 200))
        orbit = noise.draw(model, count, 500, name)
        pvalues = [
            stats.mannwhitneyu(x, y, axis=-1).pvalue,
            jaxcp.mann_whitney_test(x, y).pvalue,
            jaxcp.mann_whitney_test(orbit[:, :300], orbit[:, 300:]).pvalue,
        ]
        shifted = y + stats.iqr(y) / 2
        # Pairs from different replicates are independent, so their mean is the true effect.
        truth = np.mean(1 + np.sign(shifted - x[:, :200])) / 2
        low, high = jaxcp.mann_whitney_test(x, shifted).confidence_interval()
        coverage = ((low <= truth) & (truth <= high)).mean()
        rows.append([name, *(percent((p <= 0.05).mean()) for p in pvalues), percent(coverage)])
    report.say(
        f"## Two samples\n\nTwo-sided false alarms in % of {count:,} pairs of 300 and 200 values, "
        "and the coverage of the 95% interval when y is raised by half its interquartile range."
    )
    report.table(["Samples", "SciPy", "jaxcp", "jaxcp, adjacent stretches", "Coverage"], rows)
