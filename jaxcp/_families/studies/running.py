"""Computing the rows that a study lacks, here or on an executor's workers."""

import dataclasses
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxcp._engine.replicates import Replicates
from jaxcp._engine.threads import cpu_count, drive, progress_bar
from jaxcp._families.studies.design import Design, Form
from jaxcp._families.studies.folder import Folder
from jaxcp._families.studies.result import Study

# A task this long hides the scheduler's time, and little is lost with a worker.
_SECONDS_A_TASK = 1.0


class _Batch:
    """The missing rows of some cells that share a form."""

    def __init__(self, design: Design, done: np.ndarray, form: Form, cells: list[int]) -> None:
        self.form, self.cells, self.rows = form, np.array(cells), np.argwhere(~done[cells])
        floats = [[design.cells[i].values[name] for name in form.cell.traced] for i in cells]
        self._floats, self.sent, self.task_size = np.array(floats, float), 0, 0
        self.error: BaseException | None = None

    def columns(self, rows: slice) -> np.ndarray:
        """The rows' replicates, and then each traced factor."""
        return np.vstack([self.rows[rows, 1], self._floats[self.rows[rows, 0]].T])


_Deliver = Callable[[_Batch, slice, list[np.ndarray]], None]


def _run_here(batch: _Batch, deliver: _Deliver, mesh: Mesh | None) -> None:
    form, rows = batch.form, len(batch.rows)
    program = Replicates(form.trace[0], form.key, rows, mesh, factors=len(form.cell.traced))

    def work(start: int, stop: int) -> None:
        if batch.error is None:
            try:
                outputs = program(*batch.columns(slice(start, stop)))
            except Exception as error:
                batch.error = error
            else:
                deliver(batch, slice(start, stop), outputs)

    drive(work, rows, program.capacity, unit="replicates", progress=False, **program.schedule)


@functools.lru_cache(32)
def _workers_program(form: Form, digest: str, platform: str, rows: int) -> Replicates:
    if platform == jax.default_backend() and form.digest != digest:
        raise ValueError(
            "The experiment computes something else on a worker; give the workers the caller's "
            "versions, JAX settings and global variables, and draw random numbers from the key."
        )
    return Replicates(form.trace[0], form.key, rows, None, factors=len(form.cell.traced))


def _task(x64: bool, *job: Any, columns: np.ndarray) -> tuple[list[np.ndarray], int]:
    """The outputs, and the rows for a next task: whole blocks, as a part costs as much."""
    with jax.enable_x64(x64):
        program, began = _workers_program(*job), time.perf_counter()
        calls = np.array_split(columns, -(-columns.shape[1] // program.capacity), axis=1)
        chunks = [program(*each) for each in calls]
    growth = min(16, _SECONDS_A_TASK / (time.perf_counter() - began))
    blocks = 1 + int(growth * -(-columns.shape[1] // program.lanes))
    return list(map(np.concatenate, zip(*chunks, strict=True))), blocks * program.lanes


def _run_on(executor: Any, batches: list[_Batch], deliver: _Deliver) -> None:
    """Keep two tasks in line for each thread of the workers, whose number may change."""
    pool = executor if isinstance(executor, Executor) else executor.get_executor(pure=False)
    x64, platform = jax.config.read("jax_enable_x64"), jax.default_backend()
    running: dict[Future[Any], tuple[_Batch, slice]] = {}
    try:
        while True:
            own = getattr(pool, "_max_workers", cpu_count())
            threads = own if pool is executor else max(1, sum(executor.nthreads().values()))
            for batch in batches:
                # One row first measures the speed, while other workers compile other programs.
                end = len(batch.rows) if batch.task_size else 1
                while len(running) < 2 * threads and batch.sent < end and not batch.error:
                    rows = slice(batch.sent, batch.sent + max(1, batch.task_size))
                    # A copy of the form lacks its trace, which cannot be pickled.
                    job = dataclasses.replace(batch.form), batch.form.digest, platform
                    task = functools.partial(_task, x64, *job, len(batch.rows))
                    running[pool.submit(task, columns=batch.columns(rows))] = batch, rows
                    batch.sent = rows.stop
            if not running:
                return
            for future in wait(running, _SECONDS_A_TASK, FIRST_COMPLETED).done:
                batch, rows = running.pop(future)
                batch.error = future.exception() or batch.error
                if future.exception() is None:
                    outputs, batch.task_size = future.result()
                    deliver(batch, rows, outputs)
    finally:
        for future in running:
            future.cancel()


def complete(
    study: Study, design: Design, folder: Folder | None, where: object, progress: bool | None
) -> dict[int, BaseException]:
    """Fill the study on an executor, a mesh or this process's device. Returns each cell's error."""
    errors, lock, groups = dict(design.errors), threading.Lock(), list(design.groups.items())
    save = folder.save if folder else lambda: None

    def deliver(batch: _Batch, rows: slice, outputs: list[np.ndarray]) -> None:
        with lock:
            for take in [study._fill, *([folder.add] if folder else [])]:
                take(batch.cells[batch.rows[rows, 0]], batch.rows[rows, 1], outputs)
            bar.update(len(outputs[0]))

    with progress_bar(int((~study.done).sum()), "replicates", progress) as bar:
        try:
            while batches := [
                _Batch(design, study.done, *g) for g in groups if not study.done[g[1]].all()
            ]:
                if where is None or isinstance(where, Mesh):
                    for batch in batches:
                        save()
                        _run_here(batch, deliver, where)
                else:
                    _run_on(where, batches, deliver)
                # Cells that failed together are tried apart, to find those at fault.
                errors |= {b.cells[0]: b.error for b in batches if b.error and len(b.cells) == 1}
                groups = [
                    (b.form, [i]) for b in batches if b.error for i in b.cells if i not in errors
                ]
        finally:
            save()
    return errors
