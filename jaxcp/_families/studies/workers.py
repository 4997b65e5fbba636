"""What a study sends to an executor's workers, and what they do with it."""

import dataclasses
import functools
import pickle
import time
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcp._base.extras import is_instance, require
from jaxcp._engine.replicates import Replicates
from jaxcp._engine.threads import cpu_count
from jaxcp._families.studies.design import Form, outputs_of


@dataclasses.dataclass(frozen=True)
class _Job:
    """What the tasks of one form share. It holds no trace, which cannot be pickled."""

    token: str
    rows: int
    x64: bool
    platform: str
    # The function, the cell, and the key's type and data; or all of these, pickled.
    experiment: tuple[Any, ...] | bytes = dataclasses.field(compare=False)


class Answer(NamedTuple):
    outputs: list[np.ndarray]
    next_size: int  # The rows for a next task: whole blocks, as a part costs as much.
    on_callers_platform: bool
    digest: str


@functools.lru_cache(32)
def _prepared(job: _Job) -> tuple[Form, Replicates]:
    parts = pickle.loads(job.experiment) if isinstance(job.experiment, bytes) else job.experiment
    function, cell, impl, data = parts
    form = Form(function, jax.random.wrap_key_data(jax.device_put(data), impl=impl), cell)
    return form, form.program(job.rows)


def _task(job: _Job, columns: np.ndarray, seconds: float) -> Answer:
    with jax.enable_x64(job.x64):
        form, program = _prepared(job)
        is_alike = job.platform == jax.default_backend()
        digest = form.digest if is_alike else form.cpu_digest
        began = time.perf_counter()
        outputs = outputs_of(program, columns)
    growth = min(16, seconds / (time.perf_counter() - began))
    blocks = 1 + int(growth * -(-columns.shape[1] // program.lanes))
    return Answer(outputs, blocks * program.lanes, is_alike, digest)


def check_worker(form: Form, answer: Answer) -> ValueError | None:
    """The error, if the worker that gave this answer has another experiment than the caller."""
    if answer.digest == (form.digest if answer.on_callers_platform else form.cpu_digest):
        return None
    return ValueError(
        "The experiment computes something else on a worker; give the workers the caller's "
        "versions, JAX settings and global variables, and draw random numbers from the key."
    )


class Workers:
    """An `Executor`, or Dask's `Client`."""

    def __init__(self, executor: Any) -> None:
        if is_instance(executor, "distributed", "Client"):
            executor = executor.get_executor()
        is_dask = is_instance(executor, "distributed.cfexecutor", "ClientExecutor")
        self._executor, self._client = executor, executor._client if is_dask else None
        self._jobs: dict[tuple[Form, int], _Job] = {}

    def threads(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", cpu_count())
        return max(1, sum(self._client.nthreads().values()))

    def _job(self, form: Form, rows: int) -> _Job:
        key = jax.random.key_impl(form.key), np.asarray(jax.random.key_data(form.key))
        experiment: tuple[Any, ...] | bytes = (form.function, form.cell, *key)
        if self._client is not None:
            # Dask's scheduler unpickles each task. A JAX array in the experiment, or in a module
            # that it imports, would start a backend there and claim a GPU's memory.
            experiment = require("cloudpickle", "cluster").dumps(experiment)
        x64 = jax.config.read("jax_enable_x64")
        return _Job(form.token, rows, x64, jax.default_backend(), experiment)

    def submit(self, form: Form, rows: int, columns: np.ndarray, seconds: float) -> Future[Answer]:
        """A task for these `columns`, of the form's `rows` in all. The next may take `seconds`."""
        if (form, rows) not in self._jobs:
            self._jobs[form, rows] = self._job(form, rows)
        # Dask would take a task that is sent again for the cancelled one.
        options = {} if self._client is None else {"pure": False}
        task = functools.partial(_task, self._jobs[form, rows], columns, seconds)
        return self._executor.submit(task, **options)
