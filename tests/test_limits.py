"""Limits on options, and leaving the host process as it was."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp._engine import programs, threads

X, KEY = np.arange(60.0) % 7, jax.random.key(0)
PAST_A_LIMIT = {
    "max_changes=": lambda: jaxcp.segment(X, max_changes=10**9),
    "draws=": lambda: jaxcp.DependentBootstrap(10**10),
    "draws=1": lambda: jaxcp.WildBootstrap(10**10),
    "min_size=": lambda: jaxcp.cusum_test(X, min_size=2**63),
    "replicates=": lambda: jaxcp.simulate(jax.random.normal, KEY, 10**10),
    "lower replicates": lambda: jaxcp.simulate(lambda k: jax.random.normal(k, 1000), KEY, 10**9),
    "batch_size=": lambda: jaxcp.simulate(jax.random.normal, KEY, 9, batch_size=10**9),
    "lower draws": lambda: jaxcp.cusum_test([X] * 2000, method=jaxcp.DependentBootstrap(10**7)),
    "n=": lambda: jaxcp.models.ar1(KEY, 10**12, 0.5),
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_a_limit_is_named(message):
    with pytest.raises(ValueError, match=message):
        PAST_A_LIMIT[message]()


def test_resamples_that_cannot_be_held_are_refused_before_any_work(monkeypatch):
    def no_memory(shape, dtype, empty=np.empty):
        if np.prod(shape) > 2**30:
            raise MemoryError
        return empty(shape, dtype)

    monkeypatch.delattr("jaxcp._families.bootstrap.calls.run")
    with pytest.raises(ValueError, match="89 GiB, and the limit"):
        jaxcp.resample(KEY, np.tile(X, (100, 1)), X, draws=10**6)
    monkeypatch.setattr(np, "empty", no_memory)
    with pytest.raises(ValueError, match="more than there is memory"):
        jaxcp.resample(KEY, np.tile(X, (100, 1)), draws=10**6)


def test_the_start_method_stays_free_and_stderr_may_be_absent():
    code = """if True:
        import multiprocessing, sys, jax, jaxcp
        sys.stderr = None
        jaxcp.simulate(jax.random.normal, jax.random.key(0), 100, progress=True)
        multiprocessing.set_start_method("spawn")
        print("done")"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "done\n"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_containers_quota_is_kept(tmp_path, monkeypatch, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert threads._cpu_quota(tmp_path) == cores
    monkeypatch.setattr(threads, "_own_quota", lambda: 0.5)
    assert threads.cpu_count() == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxcp.resample(KEY, X, draws=5000, scheme=jaxcp.Blocks(8)),
        lambda: jaxcp.bootstrap(jaxcp.statistics.mean, X, draws=50_000, keep_draws=True).draws,
    ],
    ids=["resamples", "draws"],
)
@pytest.mark.exhaustive_but(0)
def test_many_draws_of_one_series_do_not_fill_a_chunk_for_thousands(call, monkeypatch):
    sizes, run = [], programs.Program.__call__

    def measured(*arguments):
        output = run(*arguments)
        sizes.append(output.nbytes)
        return output

    monkeypatch.setattr(programs.Program, "__call__", measured)
    assert call().nbytes <= max(sizes) <= 2**25
