"""Which device does a job, and in what pieces. A CPU device plays the accelerator."""

import types
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp._base.staging import Staged
from jaxcp._engine import placement, programs, replicates, threads
from jaxcp._families.monitor import feeding
from jaxcp._families.studies import running

CPU, CARD = jax.devices("cpu")[:2]
KEY = jax.random.key(0)


@pytest.fixture
def devices_used(monkeypatch):
    found, call = [], programs.Program.__call__

    def spy(program, *arguments):
        output = call(program, *arguments)
        found.extend(jax.tree.leaves(output)[0].devices())
        return output

    monkeypatch.setattr(programs.Program, "__call__", spy)
    monkeypatch.setattr(placement, "default_device", lambda: CARD)
    return found


@pytest.fixture
def as_accelerator(monkeypatch):
    monkeypatch.setattr(placement, "_SEQUENTIAL_PLATFORMS", ())


@pytest.mark.parametrize(
    ("series", "chosen", "expected"), [(3, None, CPU), (3, CARD, CARD), (11_000, None, CARD)]
)
def test_a_small_job_stays_on_the_cpu_unless_a_device_was_chosen(
    devices_used, series, chosen, expected
):
    with jax.default_device(chosen):
        jaxcp.cusum_process(np.ones((series, 100)))
    assert set(devices_used) == {expected}


def test_a_monitors_small_update_stays_on_the_cpu(devices_used):
    with jax.default_device(None):
        jaxcp.monitor(np.zeros((3, 200))).update(np.ones((3, 9)))
    assert set(devices_used) == {CPU}


def test_leaving_the_cpu_out_of_the_platforms_chooses_a_device(monkeypatch):
    settings = {"jax_platforms": "cuda", "jax_default_device": None}
    monkeypatch.setattr(placement, "default_device", lambda: CARD)
    monkeypatch.setattr(jax, "config", types.SimpleNamespace(values=settings))
    assert placement.device_for(1) == CARD


def test_host_data_are_computed_on_the_cpu_if_the_default_device_lacks_float64(monkeypatch):
    monkeypatch.setattr(placement, "default_device", lambda: types.SimpleNamespace(platform="tpu"))
    assert placement.device_for(10**9) == CPU


@pytest.mark.parametrize("workers", [1, 3])
def test_chunks_are_whole_blocks_of_lanes(workers):
    chunks = []
    threads.drive(lambda *ends: chunks.append(ends), 1003, 64, workers=workers, unit="", lanes=8)
    starts, stops = np.transpose(sorted(chunks))
    assert (starts[0], list(starts[1:]), stops[-1]) == (0, list(stops[:-1]), 1003)
    assert not (starts % 8).any()
    assert (stops - starts).max() == 64


def test_a_large_experiment_gets_fewer_lanes():
    def lanes(n, rows):
        experiment = Staged(lambda k: jax.random.normal(k, (n,)), KEY)
        return replicates.automatic_lanes(experiment, rows).accelerator

    assert lanes(100, 1000) == 1024
    assert lanes(100, 10**6) >= 2**16
    assert lanes(10**7, 10**6) * 4 * 10**7 <= replicates._ACCELERATOR_BYTES
    assert lanes(2**31 - 1, 10**6) == 1


@pytest.mark.usefixtures("as_accelerator")
def test_a_studys_tasks_fill_the_lanes_however_long_a_call_takes(monkeypatch):
    sizes, call = [], replicates.Replicates.__call__
    monkeypatch.setattr(
        replicates.Replicates, "__call__", lambda *a: sizes.append(len(a[1])) or call(*a)
    )
    monkeypatch.setattr(running, "_SECONDS_A_TASK", 1e-9)
    with ThreadPoolExecutor(1) as pool:
        jaxcp.study(lambda key, n: jax.random.normal(key), KEY, 500, grid={"n": 1}, executor=pool)
    assert sizes == [1, 499]


def test_a_monitors_tile_holds_a_whole_fleet_on_an_accelerator(monkeypatch, rng):
    history, new = rng.normal(size=(2, 200, 200))
    watch, tiles, collect = jaxcp.monitor(history), [], feeding.collect
    expected = watch.update(new + 1)
    monkeypatch.setattr(placement, "_SEQUENTIAL_PLATFORMS", ())
    monkeypatch.setattr(feeding, "collect", lambda *a, **k: tiles.append(a[3]) or collect(*a, **k))
    np.testing.assert_array_equal(watch.update(new + 1).alarm_at, expected.alarm_at)
    assert tiles == [1024]
    assert feeding._lanes(CARD, 10_000, seasons=24) >= 10_000
    assert feeding._lanes(CARD, 10**6, seasons=2016) * 2016 <= feeding._ACCELERATOR_SEASONS
