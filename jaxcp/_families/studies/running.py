"""Computing the rows that a study lacks, here or on an executor's workers."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxcp._engine.threads import drive, progress_bar
from jaxcp._families.studies.design import Design, Form
from jaxcp._families.studies.folder import Folder
from jaxcp._families.studies.result import Study
from jaxcp._families.studies.workers import Workers, check_worker

# A task this long hides the scheduler's time, and little is lost with a worker.
_SECONDS_A_TASK = 1.0
# A cluster that restarts cancels its tasks. One cancelled this often is not wanted.
_MOST_CANCELLATIONS = 10
# Once an executor takes no more tasks, those that it has get this long to finish.
_SECONDS_TO_FINISH = 10.0


class _Batch:
    """The missing rows of some cells that share a form."""

    def __init__(self, design: Design, done: np.ndarray, form: Form, cells: list[int]) -> None:
        self.form, self.cells, self.rows = form, np.array(cells), np.argwhere(~done[cells])
        self._floats = np.array([design.cells[i].floats for i in cells])
        self.sent, self.task_size = 0, 0
        self.error: BaseException | None = None

    def columns(self, rows: slice) -> np.ndarray:
        """The rows' replicates, and then each traced factor."""
        return np.vstack([self.rows[rows, 1], self._floats[self.rows[rows, 0]].T])


_Deliver = Callable[[_Batch, slice, list[np.ndarray]], None]


def _run_here(batch: _Batch, deliver: _Deliver, mesh: Mesh | None) -> None:
    try:
        program = batch.form.program(rows := len(batch.rows), mesh)
    except Exception as error:
        batch.error = error
        return

    def work(start: int, stop: int) -> None:
        if batch.error is None:
            try:
                outputs = program(*batch.columns(slice(start, stop)))
            except Exception as error:
                batch.error = error
            else:
                deliver(batch, slice(start, stop), outputs)

    drive(work, rows, program.capacity, unit="replicates", progress=False, **program.schedule)


class _Tasks:
    """The tasks that an executor has been given."""

    def __init__(self, workers: Workers, deliver: _Deliver) -> None:
        self._workers, self._deliver = workers, deliver
        self.running: dict[Future[Any], tuple[_Batch, slice, int]] = {}
        self._cancelled: list[tuple[_Batch, slice, int]] = []

    def _submit(self, batch: _Batch, rows: slice, attempt: int) -> None:
        columns = batch.columns(rows)
        future = self._workers.submit(batch.form, len(batch.rows), columns, _SECONDS_A_TASK)
        self.running[future] = batch, rows, attempt

    def top_up(self, batches: list[_Batch]) -> None:
        """Keep two tasks in line for each thread of the workers, whose number may change."""
        while self._cancelled:
            self._submit(*self._cancelled.pop())
        most = 2 * self._workers.threads()
        for batch in batches:
            # One row first measures the speed, while other workers compile other programs.
            end = len(batch.rows) if batch.task_size else 1
            while len(self.running) < most and batch.sent < end and not batch.error:
                rows = slice(batch.sent, batch.sent + max(1, batch.task_size))
                self._submit(batch, rows, 1)
                batch.sent = rows.stop

    def collect(self) -> None:
        # `wait` does not report a task that was cancelled before it began.
        for future in [future for future in self.running if future.done()]:
            batch, rows, attempt = self.running.pop(future)
            error = CancelledError() if future.cancelled() else future.exception()
            if error is None:
                answer = future.result()
                error = check_worker(batch.form, answer)
            if error is None:
                batch.task_size = answer.next_size
                self._deliver(batch, rows, answer.outputs)
            elif not isinstance(error, CancelledError):
                batch.error = error
            elif attempt < _MOST_CANCELLATIONS:
                self._cancelled.append((batch, rows, attempt + 1))
            else:
                batch.error = CancelledError(f"The executor cancelled one task {attempt} times.")


def _run_on(
    workers: Workers, batches: list[_Batch], deliver: _Deliver, meanwhile: Callable[[], None]
) -> None:
    tasks = _Tasks(workers, deliver)
    try:
        tasks.top_up(batches)
        while tasks.running:
            wait(tasks.running, _SECONDS_A_TASK, FIRST_COMPLETED)
            tasks.collect()
            meanwhile()
            # A dead process breaks its whole pool, so no one cell can be blamed.
            for batch in batches:
                if isinstance(batch.error, BrokenExecutor):
                    raise batch.error
            tasks.top_up(batches)
    except Exception:
        wait([future for future in tasks.running if not future.done()], _SECONDS_TO_FINISH)
        raise
    finally:
        for future in tasks.running:
            future.cancel()
        tasks.collect()


def complete(
    study: Study, design: Design, folder: Folder | None, where: object, progress: bool | None
) -> dict[int, BaseException]:
    """Fill the study on an executor, a mesh or this process's device. Returns each cell's error."""
    errors, lock, groups = dict(design.errors), threading.Lock(), list(design.groups.items())
    save = folder.save if folder else lambda: None
    save_if_due: Callable[..., None] = folder.save_if_due if folder else lambda *_: None

    def deliver(batch: _Batch, rows: slice, outputs: list[np.ndarray]) -> None:
        with lock:
            for take in [study._fill, *([folder.add] if folder else [])]:
                take(batch.cells[batch.rows[rows, 0]], batch.rows[rows, 1], outputs)
            bar.update(len(outputs[0]))
            save_if_due()

    with progress_bar(int((~study.done).sum()), "replicates", progress) as bar:
        try:
            while batches := [
                _Batch(design, study.done, *g) for g in groups if not study.done[g[1]].all()
            ]:
                if where is None or isinstance(where, Mesh):
                    for batch in batches:
                        # Compiling may take long, so what is finished is saved first.
                        save_if_due(0.0)
                        _run_here(batch, deliver, where)
                else:
                    _run_on(Workers(where), batches, deliver, save_if_due)
                # Cells that failed together are tried apart, to find those at fault.
                errors |= {b.cells[0]: b.error for b in batches if b.error and len(b.cells) == 1}
                groups = [
                    (b.form, [i]) for b in batches if b.error for i in b.cells if i not in errors
                ]
        finally:
            save()
    return errors
