"""What a user waits for in a new process."""

import tempfile

import numpy as np

from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_new_process

STEPS = (
    "Importing JAX",
    "Importing jaxcp",
    "First Hodges-Lehmann test",
    "Then 50 lengths, 301 to 350",
    "Then 50 batch sizes",
)


def median_waits(repeats: int, **environment: str) -> np.ndarray:
    runs = [in_new_process("benchmarks.speed.first_call", **environment) for _ in range(repeats)]
    return np.median(runs, axis=0)


def study(report: Report) -> None:
    repeats = report.count(3, 1)
    cold = median_waits(repeats)
    with tempfile.TemporaryDirectory() as folder:
        cache = {
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        median_waits(1, **cache)
        cached = median_waits(repeats, **cache)
    report.say(f"## Waiting\n\nThe median of {repeats} new processes.")
    rows = zip(STEPS, map(duration, cold), map(duration, cached), strict=True)
    report.table(["Step", "Without a cache", "With the persistent cache"], rows)
    report.say(
        f"The first three steps take {cold[:3].sum() / cold[0]:.1f} times as long as the first "
        f"alone, or {cached[:3].sum() / cached[0]:.1f} with the cache."
    )
