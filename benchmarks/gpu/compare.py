"""Time the library on JAX's default device and on the CPU's cores, and compare their answers.

Rows compile side by side, each in its own process. While one is timed, the others are paused.
Without an accelerator, the CPU stands in for one, on smaller jobs.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from benchmarks.gpu.jobs import JOBS
from benchmarks.gpu.measure import measure
from benchmarks.gpu.table import STOOD_IN, cells, read_rows
from jaxcp._engine.threads import cpu_count

# Each process holds a context and its own arrays on the card.
_MOST_PROCESSES = 16


class _Worker:
    def __init__(self, name: str, target: Callable[[str, Connection], None], store: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self.name, (self.pipe, theirs) = name, context.Pipe()
        self.process = context.Process(target=target, args=(name, theirs))
        os.environ["JAXCP_CACHE_DIR"] = tempfile.mkdtemp(dir=store)
        self.process.start()
        theirs.close()

    def signal(self, number: int) -> None:
        # It has no group of its own until it has started up.
        for send in (os.killpg, os.kill):
            with contextlib.suppress(ProcessLookupError):
                send(self.process.pid, number)

    def receive(self) -> dict[str, Any] | None:
        try:
            return self.pipe.recv()
        except EOFError:
            self.process.join()
            return {"error": f"The process died, with exit code {self.process.exitcode}."}

    def end(self) -> None:
        self.signal(signal.SIGKILL)
        self.process.join()
        self.pipe.close()


def _seconds_awake(span: tuple[float, float], pauses: list[tuple[float, float]]) -> float:
    overlaps = (min(span[1], end) - max(span[0], start) for start, end in pauses)
    return span[1] - span[0] - sum(max(each, 0) for each in overlaps)


def rows(
    names: list[str],
    deadline: float,
    processes: int,
    target: Callable[[str, Connection], None] = measure,
) -> Iterator[dict[str, Any]]:
    """Each row as it ends. Those under way at the deadline are dropped, for a later run."""
    waiting, workers, pauses = names[::-1], {}, []

    def signal_all(number: int, but: _Worker) -> None:
        for other in workers.values():
            if other is not but:
                other.signal(number)

    with tempfile.TemporaryDirectory() as store, contextlib.ExitStack() as cleanup:
        cleanup.callback(lambda: [worker.end() for worker in workers.values()])
        while (waiting or workers) and time.monotonic() < deadline:
            while waiting and len(workers) < processes:
                worker = _Worker(waiting.pop(), target, Path(store))
                workers[worker.pipe] = worker
            if not (ready := wait(workers, deadline - time.monotonic())):
                return
            worker = workers[ready[0]]
            if (row := worker.receive()) is None:
                signal_all(signal.SIGSTOP, but=worker)
                began = time.monotonic()
                worker.pipe.send(None)
                if not wait([worker.pipe], deadline - began):
                    return
                row = worker.receive()
                signal_all(signal.SIGCONT, but=worker)
                pauses.append((began, time.monotonic()))
            workers.pop(worker.pipe).end()
            if "first_call" in row:
                row["first_call"] = _seconds_awake(row["first_call"], pauses)
            yield {"name": worker.name} | row


def main() -> None:
    began, command = time.monotonic(), argparse.ArgumentParser(description=__doc__)
    command.add_argument("--seconds", type=float, default=540, help="when to stop")
    command.add_argument("--out", type=Path, required=True, help="the rows, as lines of JSON")
    command.add_argument("--calls", nargs="+", default=[""], help="only names that hold these")
    arguments = command.parse_args()
    names = [name for name in JOBS if any(part in name for part in arguments.calls)]
    if not names:
        command.error(f"no name holds {arguments.calls}; choose from {list(JOBS)}")
    # Each process would claim three quarters of the card, and a cache would hide its first call.
    os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_ENABLE_COMPILATION_CACHE": "0"}
    found = read_rows(arguments.out) if arguments.out.exists() else {}
    missing, processes = [n for n in names if n not in found], min(cpu_count(), _MOST_PROCESSES)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    with arguments.out.open("a", encoding="utf-8") as file:
        for row in rows(missing, began + arguments.seconds, processes):
            found[row["name"]] = row
            print(json.dumps(row), file=file, flush=True)
            print(*cells(row), sep=" | ", flush=True)
    print(f"{arguments.out} has {len(found.keys() & names)} of {len(names)} rows.")
    if any(row.get("stood_in") for row in found.values()):
        print(STOOD_IN)
    sys.exit(not all(found[name].get("agrees") for name in found.keys() & names))


if __name__ == "__main__":
    main()
