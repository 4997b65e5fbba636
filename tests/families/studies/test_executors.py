"""Studies in other processes, all on this machine."""

import itertools
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import jax
import pytest

import jaxcp
from jaxcp._engine import programs
from jaxcp._families.studies.folder import Folder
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
