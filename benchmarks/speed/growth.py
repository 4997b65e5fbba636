"""Time and peak memory at a usual size and at ten times it, each in its own process."""

import json
import sys
from pathlib import Path

import jax
import numpy as np
from scipy import special

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_new_process, in_turns


def _wilcoxon_replicate(key):
    return jaxcp.wilcoxon_test(jaxcp.models.ar1(key, 200, 0.4)).pvalue


# Each takes two batches of noise and a number of draws.
WORK = {
    "hodges_lehmann_test": lambda x, y, draws: jaxcp.hodges_lehmann_test(x),
    "wilcoxon_test": lambda x, y, draws: jaxcp.wilcoxon_test(x),
    "cusum_test": lambda x, y, draws: jaxcp.cusum_test(x),
    "mann_whitney_test": lambda x, y, draws: jaxcp.mann_whitney_test(x, y),
    "dominance_test": lambda x, y, draws: jaxcp.dominance_test(x, special.ndtr),
    "trend_test": lambda x, y, draws: jaxcp.trend_test(x),
    "scale_change_test": lambda x, y, draws: jaxcp.scale_change_test(x),
    "correlation_change_test": lambda x, y, draws: jaxcp.correlation_change_test(x, y),
    "distribution_change_test": lambda x, y, draws: jaxcp.distribution_change_test(x),
    "multivariate_shift_test": lambda x, y, draws: jaxcp.multivariate_shift_test(
        np.stack([x, y], axis=-1)
    ),
    "segment": lambda x, y, draws: jaxcp.segment(x),
    "location_interval": lambda x, y, draws: jaxcp.location_interval(x),
    "DependentBootstrap": lambda x, y, draws: jaxcp.hodges_lehmann_test(
        x, method=jaxcp.DependentBootstrap(draws)
    ),
    "regression_change_test": lambda x, y, draws: jaxcp.regression_change_test(
        y, x[..., None], method=jaxcp.WildBootstrap(draws)
    ),
    "multivariate_segment": lambda x, y, draws: jaxcp.multivariate_segment(x.T),
    "simulate": lambda x, y, draws: jaxcp.simulate(_wilcoxon_replicate, jax.random.key(0), draws),
}
# The work, what grows, and its usual batch, length and draws.
CASES = [
    *((name, "length", 1, 10_000, 0) for name in list(WORK)[:12]),
    ("hodges_lehmann_test", "length", 1, 100_000, 0),
    ("hodges_lehmann_test", "batch", 4000, 200, 0),
    ("segment", "batch", 100, 600, 0),
    ("multivariate_segment", "batch", 100, 600, 0),
    *(
        (name, grows, 1, 500, 999)
        for name in ("DependentBootstrap", "regression_change_test")
        for grows in ("length", "draws")
    ),
    ("simulate", "draws", 1, 1, 20_000),
]


def peak_mebibytes() -> float:
    """This process's own peak. `getrusage` would include that of its parent at the fork."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def study(report: Report) -> None:
    rows = []
    for name, grows, *sizes in report.some(CASES):
        usual = dict(zip(("batch", "length", "draws"), sizes, strict=True))
        small, large = (
            in_new_process(__name__, name, *each.values())
            for each in (usual, usual | {grows: 10 * usual[grows]})
        )
        listed = ", ".join(f"{key} {value:,}" for key, value in usual.items() if value > 1)
        times = [duration(small[0]), duration(large[0]), f"{large[0] / small[0]:.1f}"]
        rows.append([f"`{name}`", listed, grows, *times, f"{small[1]:.0f}", f"{large[1]:.0f}"])
    report.say(
        "## Growth\n\nMemory is the whole process's peak on the host, with JAX and the data."
    )
    report.table(
        ["Work", "Usual size", "Ten times the", "Time", "Then", "Ratio", "MiB", "Then"], rows
    )


if __name__ == "__main__":
    work, (batch, length, draws) = WORK[sys.argv[1]], map(int, sys.argv[2:])
    x, y = np.random.default_rng(0).normal(size=(2, batch, length))
    seconds = in_turns(lambda: work(x, y, draws), seconds=1, rounds=1)[0].best
    print(json.dumps([seconds, peak_mebibytes()]))
