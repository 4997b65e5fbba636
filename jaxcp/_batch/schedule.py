"""How a function of one row is run over many rows: in a compiled loop, and from host threads."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from tqdm import tqdm

from jaxcp._core.options import is_key

_SEQUENTIAL_PLATFORMS = ("cpu",)
# An accelerator works on this many values at once.
_ACCELERATOR_VALUES = 2**22
# Calls this short keep the progress bar moving and let Ctrl-C through.
_SECONDS_A_CALL = 0.25


def accelerator_lanes(row_size: int) -> int:
    return max(1, _ACCELERATOR_VALUES // row_size)


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def outside_mesh() -> contextlib.AbstractContextManager[Any]:
    """Set aside the caller's `jax.set_mesh`, for a program that names its own devices."""
    return (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )


def detached(leaf: Any) -> Any:
    """The value, free of the device or mesh that it was made on."""
    if not is_key(leaf):
        return np.array(leaf) if isinstance(leaf, Array) else leaf
    data = jnp.asarray(np.array(jax.random.key_data(leaf)))
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))


def is_sequential(device: Any) -> bool:
    """Whether a device takes one row at a time: under `vmap` each search waits for the slowest."""
    return device.platform in _SEQUENTIAL_PLATFORMS


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_leading(function: Callable[[Array], Any], capacity: int, count: Array, lanes: int) -> Any:
    """`function(i)` for i < count, stacked to `capacity` rows, `lanes` at a time.

    `count` is traced, so one program serves every batch size. Rows past it mean nothing.
    """
    # The jit lets the loop reuse the trace that found the shapes.
    block = jax.jit(function if lanes == 1 else jax.vmap(function))
    offsets = jnp.zeros((), int) if lanes == 1 else jnp.arange(lanes)
    blocks = -(-capacity // lanes)

    def fill(index: Array, stacked: Any) -> Any:
        values = block(jnp.minimum(index * lanes + offsets, capacity - 1))
        return jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), stacked, values
        )

    shapes = jax.eval_shape(block, offsets)
    empty = jax.tree.map(lambda row: jnp.zeros((blocks, *row.shape), row.dtype), shapes)
    stacked = lax.fori_loop(jnp.zeros((), int), -(-count.astype(int) // lanes), fill, empty)
    if lanes == 1:
        return stacked
    return jax.tree.map(
        lambda rows: rows.reshape(blocks * lanes, *rows.shape[2:])[:capacity], stacked
    )


def map_rows(function: Callable[[Array], Any], count: int, lanes: int) -> Any:
    """`function(i)` for i < count, in the schedule of the platform that it is lowered for."""
    function = jax.jit(function)
    if count == 0:
        shapes = jax.eval_shape(function, 0)
        return jax.tree.map(lambda row: jnp.zeros((0, *row.shape), row.dtype), shapes)
    if count == 1:
        return jax.tree.map(lambda row: row[None], function(0))
    return lax.platform_dependent(
        cpu=lambda: map_leading(function, count, jnp.array(count), 1),
        default=lambda: map_leading(function, count, jnp.array(count), min(lanes, count)),
    )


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
