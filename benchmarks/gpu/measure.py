"""One row of the comparison, in a process of its own."""

import contextlib
import multiprocessing
import os
import time
import warnings
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxcp
from benchmarks.gpu.jobs import JOBS, Job, Work
from benchmarks.report import machine
from benchmarks.speed.timing import clock
from jaxcp._base.platforms import only_forms_of
from jaxcp._engine import placement
from jaxcp._engine.threads import cpu_count

# The relative tolerance, and the share of numbers that may exceed it. In float32, rounding now and
# then decides between two splits otherwise.
_AGREEMENT = {"float64": (1e-6, 0.0), "float32": (1e-2, 0.01)}
# A CPU takes this share of a card's work for each core.
_SHARE_A_CORE = 1 / 64
# An accelerator's forms compare all pairs, which takes a CPU that stands in so many times as long.
_STAND_IN_COST = 100
_WARM_CALLS, _WARM_SECONDS = 3, 0.5


def share_that_differs(found: Any, expected: Any, tolerance: float) -> float:
    """Of all the numbers in a result. One near zero is judged by the usual size of its field.

    The expected result may be that of the first rows alone.
    """
    differs = []
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        ours = ours[: len(theirs)] if np.ndim(theirs) else ours
        if np.asarray(theirs).dtype.kind != "f":
            differs.append(np.ravel(ours != theirs))
            continue
        sizes = np.abs(theirs[np.isfinite(theirs)])
        usual = np.median(sizes) if sizes.size else 0.0
        differs.append(~np.isclose(ours, theirs, tolerance, tolerance * usual, True).ravel())
    return float(np.concatenate(differs).mean())


@contextlib.contextmanager
def _on(side: str, job: Job) -> Iterator[None]:
    """Without an accelerator, the CPU takes its schedule and its forms."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(job.dtype == "float64" and not job.is_scaled))
        stack.enter_context(jax.default_device(jax.devices(None if side == "device" else "cpu")[0]))
        if side == "device" and jax.default_backend() == "cpu":
            stack.enter_context(mock.patch.object(placement, "_SEQUENTIAL_PLATFORMS", ()))
            stack.enter_context(only_forms_of("accelerator"))
        yield


def _counts(job: Job) -> tuple[int, int]:
    """The device's, and the CPU's."""
    share = min(cpu_count() * _SHARE_A_CORE, 1)
    if jax.default_backend() == "cpu":
        count = max(int(job.count * share / _STAND_IN_COST), min(job.count, 4))
        return count, count
    return job.count, int(job.count * share) if job.is_scaled else job.count


def _device_work(job: Job) -> Work:
    return (job.under_jit or job.prepare)(_counts(job)[0])


def _fill_the_store(name: str) -> None:
    with _on("device", JOBS[name]):
        _device_work(JOBS[name])()


def _best_time(work: Work) -> float:
    times = [clock(work)[1]]
    while len(times) < _WARM_CALLS and sum(times) < _WARM_SECONDS:
        times.append(clock(work)[1])
    return min(times)


def _row(name: str, parent: Connection) -> dict[str, Any]:
    job = JOBS[name]
    if job.from_store:
        earlier = multiprocessing.get_context("spawn").Process(target=_fill_the_store, args=[name])
        earlier.start()
        earlier.join()
    count, on_cpu = _counts(job)
    with _on("device", job):
        works, began = {"device": _device_work(job)}, time.monotonic()
        found, first_call = clock(works["device"])[0], (began, time.monotonic())
    with _on("cpu", job):
        works["cpu"] = job.prepare(on_cpu)
        expected = clock(works["cpu"])[0]
    if job.rival:
        works["numba"] = job.rival(on_cpu)
        works["numba"]()
    tolerance, allowed = _AGREEMENT[job.dtype]
    differs = share_that_differs(found, expected, tolerance)
    row = {"count": count, "cpu_count": on_cpu, "length": job.length, "dtype": job.dtype}
    row |= {"differs": differs, "agrees": differs <= allowed, "first_call": first_call}
    row |= {"machine": machine(), "stood_in": jax.default_backend() == "cpu"}

    # The parent answers once it has paused every other row.
    parent.send(None)
    parent.recv()
    for side, work in works.items():
        with _on(side, job):
            row[side] = _best_time(work) * (1 if side == "device" else count / on_cpu)
    return row


def measure(name: str, parent: Connection) -> None:
    """Sends None when it is ready to be timed, and then its row."""
    # The parent's signals then reach any process that this one starts.
    os.setpgrp()
    warnings.simplefilter("ignore", jaxcp.UntestedWarning)
    try:
        parent.send(_row(name, parent))
    except Exception as error:
        parent.send({"error": f"{type(error).__name__}: {error}"[:1000]})
