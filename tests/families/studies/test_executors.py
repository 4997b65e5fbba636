"""Studies in other processes, all on this machine."""

import io
import itertools
import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from types import SimpleNamespace

import distributed
import jax
import jax.numpy as jnp
import pytest

import jaxcp
from jaxcp._base.staging import TracedFunction
from jaxcp._engine import programs
from jaxcp._families.studies import folder, running
from jaxcp._families.studies.folder import Folder
from jaxcp._families.studies.workers import Workers
from tests.cases import ROOT
from tests.families.studies.common import GRID, assert_same, experiment, run


def local_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    return distributed.Client(n_workers=2, threads_per_worker=1, processes=True, **options)


@pytest.mark.exhaustive
def test_a_cluster_compiles_once_and_survives_a_lost_worker(tmp_path, monkeypatch):
    def closure(key, n, height):
        return experiment(key, n, height)

    def add_and_kill(*arguments):
        if next(deliveries) == 2:
            os.kill(victim, signal.SIGTERM)
        add(*arguments)

    add, deliveries = Folder.add, itertools.count()
    with local_cluster() as client:
        assert_same(run(3000, closure, executor=client), run(3000))
        assert set(client.run(lambda: len(programs._kept)).values()) <= {1, 2}
        victim = min(client.run(os.getpid).values())
        monkeypatch.setattr(Folder, "add", add_and_kill)
        run(3000, closure, executor=client, path=tmp_path)
    assert_same(jaxcp.load_study(tmp_path), run(3000))


def test_workers_take_the_callers_precision():
    with ThreadPoolExecutor(2) as pool, jax.enable_x64():
        assert_same(run(grid=GRID | {"n": 3}, executor=pool), run(grid=GRID | {"n": 3}))


def test_a_worker_that_would_compute_something_else_says_so():
    traces = itertools.count()
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="on a worker"):
        run(1, lambda key, n: next(traces), grid={"n": 1}, executor=pool)


def test_a_worker_on_another_platform_is_compared_by_its_program_for_a_cpu(monkeypatch):
    def is_caller():
        return threading.current_thread() is caller

    def differs(key, n, height):
        return experiment(key, n, height if is_caller() else -height)

    def lower(function, platform):
        return lowered(function, platform or ("cpu" if is_caller() else "cuda"))

    caller, lowered, grid = threading.current_thread(), TracedFunction._lower, GRID | {"n": 3}
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu" if is_caller() else "gpu")
    monkeypatch.setattr(TracedFunction, "_lower", lower)
    with ThreadPoolExecutor(1) as pool:
        assert_same(run(grid=grid, executor=pool), run(grid=grid))
        with pytest.raises(ValueError, match="on a worker") as caught:
            run(40, differs, grid=grid, executor=pool)
    assert not caught.value.study.done.any()


class Unreliable(ThreadPoolExecutor):
    """`fault(future)` takes the place of each task whose number is among `numbers`."""

    def __init__(self, fault, numbers):
        super().__init__(1)
        self.fault, self.numbers, self.count = fault, numbers, itertools.count()

    def submit(self, task):
        if next(self.count) not in self.numbers:
            return super().submit(task)
        self.fault(future := Future())
        return future


@pytest.mark.parametrize("fault", [Future.cancel, lambda f: f.set_exception(CancelledError())])
def test_a_cancelled_task_is_sent_again_but_not_for_ever(monkeypatch, fault):
    monkeypatch.setattr(running, "_SECONDS_A_TASK", 0.01)
    with Unreliable(fault, [0, 2, 3, 5, 6]) as pool:
        assert_same(run(executor=pool), run())
    with Unreliable(fault, range(2, 999)) as pool, pytest.raises(CancelledError) as caught:
        run(executor=pool)
    assert caught.value.study.done.sum() == 2


def refuse(future):
    raise RuntimeError("cannot schedule new futures after shutdown")


@pytest.mark.parametrize("fault", [refuse, lambda f: f.set_exception(BrokenExecutor())])
def test_an_executor_that_breaks_loses_no_task_that_it_had(tmp_path, fault):
    with Unreliable(fault, range(1, 999)) as pool, pytest.raises(RuntimeError) as caught:
        run(executor=pool, path=tmp_path)
    assert caught.value.study.done.sum() == 1
    assert_same(jaxcp.load_study(tmp_path), caught.value.study)


def test_rows_are_saved_while_the_workers_are_silent(tmp_path, monkeypatch):
    def answer_once_saved(future):
        def save(self):
            saved(self)
            if list(tmp_path.glob("*.npz")) and not future.done():
                timer.cancel()
                future.set_exception(BrokenExecutor("saved"))

        timer = threading.Timer(5, future.set_exception, [BrokenExecutor("too late")])
        timer.start()
        monkeypatch.setattr(Folder, "save", save)
        monkeypatch.setattr(folder, "_SECONDS_A_SAVE", 0)

    saved = Folder.save
    monkeypatch.setattr(folder, "_SECONDS_A_SAVE", 999)
    monkeypatch.setattr(running, "_SECONDS_A_TASK", 0.01)
    with Unreliable(answer_once_saved, [1]) as pool, pytest.raises(BrokenExecutor, match="saved"):
        run(2, grid={"n": 3, "height": 0.5}, executor=pool, path=tmp_path)


def test_dasks_scheduler_meets_no_array_and_its_workers_set_the_pace(monkeypatch):
    class Scheduler(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.partition(".")[0] not in ("jax", "jaxlib", "tests")
            return super().find_class(module, name)

    def submit(task, pure):
        assert not pure
        return pool.submit(Scheduler(io.BytesIO(pickle.dumps(task))).load())

    def weighted(key, n, height):
        return experiment(key, n, height * weights.sum())

    client, weights = SimpleNamespace(nthreads=lambda: {"a": 64, "b": 36}), jnp.ones(1)
    executor, grid = distributed.cfexecutor.ClientExecutor(client), GRID | {"n": 3}
    monkeypatch.setattr(executor, "submit", submit)
    assert Workers(executor).threads() == 100
    with ThreadPoolExecutor(1) as pool:
        assert_same(run(40, weighted, grid=grid, executor=executor), run(grid=grid))


def dies_on_a_worker(key, n, height):
    if n == 5 and multiprocessing.parent_process():
        os._exit(1)
    return experiment(key, n, height)


@pytest.mark.exhaustive
def test_a_dead_process_leaves_a_study_that_resumes(tmp_path):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(BrokenExecutor) as caught:
        run(40, dies_on_a_worker, executor=pool, path=tmp_path)
    assert caught.value.study.done.any()
    assert_same(jaxcp.load_study(tmp_path), caught.value.study)
    assert_same(run(path=tmp_path), run())


@pytest.mark.exhaustive
def test_a_pool_of_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(run(executor=pool), run())


@pytest.mark.exhaustive
def test_two_hosts_resume_one_folder(tmp_path):
    script = """if True:
        import sys, jax
        address, rank, path = sys.argv[1:]
        jax.distributed.initialize(
            address, 2, int(rank), coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
        from tests.families.studies.common import run
        assert run(path=path, mesh=jax.make_mesh((jax.device_count(),), ("a",))).done.all()"""
    run(10, path=tmp_path)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        command = [sys.executable, "-c", script, f"127.0.0.1:{probe.getsockname()[1]}"]
    hosts = [subprocess.Popen([*command, rank, tmp_path], cwd=ROOT) for rank in "01"]
    try:
        assert [host.wait(180) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    assert len(list(tmp_path.glob("*.npz"))) == 2
    assert_same(jaxcp.load_study(tmp_path), run())
