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


def measure(work: Callable[[], Any], seconds: float = 4) -> Timing:
    """The first call's time, which includes compiling, and the best of `seconds` of warm calls.

    The same span for each side gives both the same chance of a quiet moment on a shared machine.
    """
    (result, first), warm = clock(work), [clock(work)[1]]
    deadline = time.perf_counter() + seconds - warm[0]
    while time.perf_counter() < deadline:
        warm.append(clock(work)[1])
    return Timing(result, first, min(warm))


def in_new_process(module: str, *arguments: object, **environment: str) -> Any:
    """What a module prints as JSON, so that neither caches nor peak memory carry over."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * factor:.3g}'):g} {unit}"
