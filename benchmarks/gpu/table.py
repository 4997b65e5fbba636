"""Turn the rows that `benchmarks.gpu.compare` wrote into the table of the speed page."""

import argparse
import json
from pathlib import Path
from typing import Any

from benchmarks.gpu.jobs import JOBS, MAIN_JOBS
from benchmarks.report import Report, replace_output
from benchmarks.speed.timing import duration, three_digits

STOOD_IN = "JAX found no accelerator, so the CPU stood in. The times say nothing of a GPU."
_COLUMNS = ["Work", "Size", "Type", "GPU", "CPU", "Speed-up", "Numba", "First call", "Answers"]


def read_rows(path: Path) -> dict[str, dict[str, Any]]:
    rows = map(json.loads, filter(str.strip, path.read_text(encoding="utf-8").splitlines()))
    return {row["name"]: row for row in rows}


def cells(row: dict[str, Any]) -> list[str]:
    if "error" in row:
        cause = row["error"].splitlines()[0][:120].replace("|", "/")
        return [row["name"], *[""] * (len(_COLUMNS) - 2), f"FAILS: {cause}"]
    verdict = "agree" if row["agrees"] else "DIFFER"
    return [
        row["name"],
        f"{row['count']:,} × {row['length']:,}",
        row["dtype"],
        duration(row["device"]),
        duration(row["cpu"]),
        f"**{three_digits(row['cpu'] / row['device'])}×**",
        duration(row["numba"]) if "numba" in row else "",
        duration(row["first_call"]),
        f"{verdict} ({100 * row['differs']:.2g}% differ)" if row["differs"] else verdict,
    ]


def describe(report: Report, rows: dict[str, dict[str, Any]]) -> None:
    machines = {row["machine"] for row in rows.values() if "machine" in row}
    report.say(f"Measured on {', and on '.join(sorted(machines))}.")
    report.table(_COLUMNS, [cells(rows[name]) for name in MAIN_JOBS if name in rows])
    others = [name for name in JOBS if name not in MAIN_JOBS]
    ran = [rows[name] for name in others if name in rows]
    wrong = [cells(row) for row in ran if not row.get("agrees")]
    report.say(
        f"Of {len(others)} further rows, which cover every function, {len(ran)} ran and "
        f"{len(ran) - len(wrong)} agree."
    )
    if wrong:
        report.table(_COLUMNS, wrong)


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("rows", type=Path)
    command.add_argument("--page", type=Path, help="a Markdown page whose table to replace")
    arguments = command.parse_args(namespace=argparse.Namespace(quick=False))
    describe(report := Report(arguments), rows := read_rows(arguments.rows))
    if any(row.get("stood_in") for row in rows.values()):
        command.exit(bool(arguments.page), f"{STOOD_IN} No page was changed.\n")
    if arguments.page:
        replace_output(arguments.page, "gpu_times", report.blocks)


if __name__ == "__main__":
    main()
