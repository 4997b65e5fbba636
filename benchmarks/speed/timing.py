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


def measure(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """The first call's time, which includes compiling, and the best of the next few."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        result = jax.device_get(work())
        seconds.append(time.perf_counter() - began)
    return Timing(result, seconds[0], min(seconds[1:] or seconds))


def in_new_process(module: str, *arguments: object, **environment: str) -> Any:
    """What a module prints as JSON, so that neither caches nor peak memory carry over."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * factor:.3g}'):g} {unit}"
