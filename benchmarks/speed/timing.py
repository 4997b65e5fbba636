"""Clocks. Every result is fetched to the host before its clock stops."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    result: Any
    first: float
    best: float


def clock(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    result = jax.device_get(work())
    return result, time.perf_counter() - began


def in_turns(*works: Callable[[], Any], seconds: float = 2, rounds: int = 3) -> list[Timing]:
    """Each side's first call, which includes compiling, and its best warm one.

    The sides take turns for about `seconds` each, so that they meet the same load.
    """
    firsts = [clock(work) for work in works]
    warm = [[clock(work)[1]] for work in works]
    turn = max(times[0] for times in warm)
    for _ in range(max(rounds, int(seconds / turn))):
        for work, times in zip(works, warm, strict=True):
            times += [clock(work)[1] for _ in range(max(1, int(turn / min(times))))]
    return [Timing(*first, min(times)) for first, times in zip(firsts, warm, strict=True)]


def in_new_process(module: str, *arguments: object, **environment: str) -> Any:
    """What a module prints as JSON, so that neither caches nor peak memory carry over."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{three_digits(seconds * factor)} {unit}"
