"""Printing a study as Markdown, and keeping its page in the docs up to date."""

import argparse
import contextlib
import csv
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import jax


def published(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "published" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * float(share):.{digits}f}"


def machine(*packages: str) -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as file:
        processor = next(line for line in file if "model name" in line).split(":")[1].strip()
    versions = (
        f"{p} {importlib.metadata.version(p)}"
        for p in dict.fromkeys(("jax", "numpy", "scipy", *packages))
    )
    return (
        f"{processor}, {os.cpu_count()} cores; JAX device: {jax.devices()[0].device_kind}; "
        f"Python {platform.python_version()}, {', '.join(versions)}"
    )


class Report:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.quick = arguments, arguments.quick
        self.blocks: list[str] = []

    def count(self, full: int, quick: int = 20) -> int:
        return quick if self.quick else full

    def some(self, items: Iterable) -> list:
        """All the items, or the first alone in a quick run."""
        return list(items)[: 1 if self.quick else None]

    def say(self, text: str) -> None:
        self.blocks.append(text)
        print(text, end="\n\n", flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.say("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small cases, to check it runs")
    parser.add_argument("--page", type=Path, help="a Markdown page whose output to replace")
    return parser


def replace_output(page: Path, name: str, blocks: list[str]) -> None:
    start, end = f"<!-- output of {name} -->", f"<!-- end of {name} -->"
    before, found, rest = page.read_text(encoding="utf-8").partition(start)
    after = rest.partition(end)[2] if found else "\n"
    page.write_text("\n\n".join([before.rstrip(), start, *blocks, end + after]), encoding="utf-8")


def run_studies(
    command: argparse.ArgumentParser, studies: dict[str, Callable[[Report], None]], *packages: str
) -> None:
    """Run all the studies, or those that `--only` names. One that lacks its data says nothing.

    With `packages`, the page states the machine and their versions, once.
    """
    command.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    arguments = command.parse_args()
    for name in arguments.only:
        studies[name](report := Report(arguments))
        if report.blocks and arguments.page:
            replace_output(arguments.page, name, report.blocks)
    print(where := f"Measured on {machine(*packages)}.")
    if arguments.page and packages:
        replace_output(arguments.page, "machine", [where])
