"""What a user waits for in a new process."""

import tempfile

from benchmarks.report import Report
from benchmarks.speed import first_call
from benchmarks.speed.timing import duration, in_new_process


def _waits(name: str) -> list[float]:
    """Of two processes in turn, which share new folders for compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"JAXCP_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder}
        return [in_new_process(first_call.__name__, name, **caches) for _ in range(2)]


def study(report: Report) -> None:
    repeats, rows = report.count(2, 1), []
    for name in report.some(first_call.CALLS):
        runs = zip(*(_waits(name) for _ in range(repeats)), strict=True)
        rows.append([name, *(duration(min(each)) for each in runs)])
    report.say(
        "## Waiting\n\nFrom a new process to its first answer on 600 values, with all imports. "
        f"The best of {repeats}."
    )
    report.table(["Call", "The first time on a machine", "A later process"], rows)
