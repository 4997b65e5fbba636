"""The power that is really reached at the size that `detectable` gives."""

import numpy as np

import jaxcp
from benchmarks.calibration.effects import arma
from benchmarks.report import Report, percent

# φ, θ and the innovations' degrees of freedom.
NOISES = {
    "White": (0, 0, 0),
    "φ = 0.5": (0.5, 0, 0),
    "φ = 0.8": (0.8, 0, 0),
    "φ = 0.4, t(3)": (0.4, 0, 3),
    "ARMA(0.9; -0.7)": (0.9, -0.7, 0),
}
# The length of the record in hand, and of that which is planned.
LENGTHS = [(40, 40), (150, 150), (150, 600), (600, 600)]


def _pvalues(change: str, noise: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    time = np.arange(n := noise.shape[1])
    if change == "trend":
        return jaxcp.trend_test(noise + sizes * time).pvalue
    x = noise + sizes * (time >= n // 2)
    return (
        jaxcp.cusum_test(x) if change == "step" else jaxcp.intervention_effect(x, n // 2)
    ).pvalue


def study(report: Report) -> None:
    count, rows = report.count(2000), []
    for name, model in report.some(NOISES.items()):
        for own, planned in report.some(LENGTHS):
            records = arma(count, own, *model) + 3 * (np.arange(own) >= 0.4 * own)
            fresh, cells = arma(2 * count, planned, *model)[count:], []
            for change in ("step", "effect", "trend"):
                sizes = jaxcp.detectable(records, change=change, length=planned).size
                found = (
                    _pvalues(change, fresh, each) for each in (np.median(sizes), sizes[:, None])
                )
                cells.append(", ".join(percent(np.mean(each <= 0.05), 0) for each in found))
            rows.append([name, f"{own}, {planned}", *cells])
    report.say(
        f"## What a record could have shown\n\n`detectable` is asked for a power of 80% of "
        f"{count:,} records, each with a step of its own. A change is then put into fresh noise, "
        "and tested. The cells have the power in % at the median size, and at each record's own."
    )
    report.table(["Noise", "Values in hand, and planned", "Step", "Effect", "Trend"], rows)
