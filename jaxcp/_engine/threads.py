"""Feeding chunks to a compiled program from a thread a core, with a progress bar."""

import contextlib
import functools
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import jax
from tqdm import tqdm

from jaxcp._base.tracing import debugging_aside

# Calls this short keep the progress bar moving and let Ctrl-C through.
_SECONDS_A_CALL = 0.25
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def _cpu_quota(root: Path) -> float:
    """The cores that a container may use, from version 2 or 1 of Linux's control groups."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((root / f).read_text() for f in files).split())
            if quota > 0:
                return quota / period
    return math.inf


@functools.cache
def _own_quota() -> float:
    groups = [_CONTROL_GROUPS]
    with contextlib.suppress(OSError, IndexError):
        # Outside a namespace of its own, a process is limited by each group above it.
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        groups += [_CONTROL_GROUPS / group for group in (own, *own.parents)]
    return min(map(_cpu_quota, groups))


def cpu_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _own_quota()))


class _Bar(tqdm):
    """tqdm's own lock would fix multiprocessing's start method, and its monitor is a thread."""

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(total: int, unit: str, progress: bool | None) -> tqdm:
    """With `progress=None` it shows on a terminal only, and after a second."""
    hidden = None if progress is None else not progress
    hidden = True if sys.stderr is None or getattr(sys.stderr, "closed", False) else hidden
    return _Bar(total=total, unit=f" {unit}", disable=hidden, delay=not progress, leave=False)


def _together(work: Callable[[], None], workers: int, stop_now: threading.Event) -> None:
    """Work here and in further threads. A pool would refuse once the main thread has ended."""
    errors: list[BaseException] = []

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
            stop_now.set()

    helpers = [threading.Thread(target=assist) for _ in range(workers - 1)]
    try:
        for helper in helpers:
            with contextlib.suppress(RuntimeError):
                helper.start()
        work()
    finally:
        stop_now.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if errors:
        raise errors[0]


def drive(
    work: Callable[[int, int], None],
    total: int,
    capacity: int,
    *,
    workers: int,
    unit: str,
    lanes: int = 1,
    progress: bool | None = None,
    agree: Callable[[int], int] = lambda size: size,
) -> None:
    """Call `work(start, stop)` on chunks of at most `capacity` that cover `range(total)`.

    A block of `lanes` rows takes as long as one of them. So chunks are whole blocks, and grow until
    a call takes a fraction of a second. `agree` lets several processes settle on one size.
    """
    if 0 < total <= lanes and not progress:
        return work(0, total)
    x64 = jax.config.read("jax_enable_x64")
    lock, stop_now = threading.Lock(), threading.Event()
    claimed = 0

    def keep_working() -> None:
        nonlocal claimed
        blocks = 1
        # A new thread starts from the global settings, not its parent's.
        with jax.enable_x64(x64), debugging_aside():
            while not stop_now.is_set():
                with lock:
                    start = claimed
                    share = -(-(total - start) // (workers * lanes))
                    claimed = stop = min(start + lanes * min(blocks, share), total)
                if start == stop:
                    return
                began = time.perf_counter()
                work(start, stop)
                fits = blocks * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
                blocks = agree(max(1, min(capacity // lanes, 16 * blocks, int(fits))))
                with lock:
                    bar.update(stop - start)

    with progress_bar(total, unit, progress) as bar:
        _together(keep_working, min(workers, -(-total // lanes)), stop_now)
