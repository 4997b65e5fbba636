"""Feeding chunks to a compiled program from a thread a core, with a progress bar."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import jax
from tqdm import tqdm

# Calls this short keep the progress bar moving and let Ctrl-C through.
_SECONDS_A_CALL = 0.25


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def drive(
    work: Callable[[int, int], None],
    total: int,
    capacity: int,
    *,
    workers: int,
    unit: str,
    adaptive: bool = True,
    progress: bool | None = None,
    agree: Callable[[int], int] = lambda size: size,
) -> None:
    """Call `work(start, stop)` on chunks of at most `capacity` that cover `range(total)`.

    Adaptive chunks grow until a call takes a fraction of a second. `progress=None` shows a bar
    on a terminal only. `agree` lets several processes settle on one chunk size.
    """
    if total == 1 and not progress:
        return work(0, 1)
    x64 = jax.config.read("jax_enable_x64")
    lock, stop_now = threading.Lock(), threading.Event()
    claimed = 0

    def keep_working() -> None:
        nonlocal claimed
        size = 1 if adaptive else capacity
        # A new thread starts from the global precision, not its parent's.
        with jax.enable_x64(x64):
            while not stop_now.is_set():
                with lock:
                    start = claimed
                    claimed = stop = start + min(size, -(-(total - start) // workers))
                if start == stop:
                    return
                began = time.perf_counter()
                work(start, stop)
                if adaptive:
                    fits = size * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
                    size = agree(max(1, min(capacity, 16 * size, int(fits))))
                with lock:
                    bar.update(stop - start)

    hidden = None if progress is None else not progress
    bar = tqdm(total=total, unit=f" {unit}", disable=hidden, delay=not progress, leave=False)
    with bar, ThreadPoolExecutor(workers) as pool:
        try:
            running = [pool.submit(keep_working) for _ in range(min(workers, total))]
            # A wait without a timeout cannot be interrupted on every system.
            while (state := wait(running, _SECONDS_A_CALL, FIRST_EXCEPTION)).not_done:
                if any(future.exception() for future in state.done):
                    break
        finally:
            stop_now.set()
    for future in running:
        future.result()
