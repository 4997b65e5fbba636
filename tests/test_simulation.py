import json
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcp
from tests.cases import ROOT, needs_devices

pytestmark = pytest.mark.gpu

KEY = jax.random.key(11)


def experiment(key, phi):
    x = jaxcp.models.ar1(key, 30, phi)
    return {"ends": x[::29], "result": jaxcp.cusum_test(x, variance=1.0)}


def assert_equal(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


def test_a_replicate_depends_on_the_key_and_its_index_alone():
    full = jaxcp.simulate(experiment, KEY, 101, args=(0.4,))
    np.testing.assert_allclose(
        full["ends"][77], jaxcp.models.ar1(jax.random.fold_in(KEY, 77), 30, 0.4)[::29], rtol=1e-5
    )
    # Blocks of another size add in another order.
    apart = jaxcp.simulate(experiment, KEY, 101, args=(0.4,), batch_size=7)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-5, 1e-6), apart, full)
    for count in (1, 13):
        first = jax.tree.map(lambda leaf, count=count: leaf[:count], full)
        assert_equal(jaxcp.simulate(experiment, KEY, count, args=(0.4,)), first)


@needs_devices
@pytest.mark.exhaustive
def test_a_mesh_changes_no_replicate():
    full = jaxcp.simulate(experiment, KEY, 101, args=(0.4,))
    mesh = jax.make_mesh((2, 2), ("a", "b"))
    sharded = jaxcp.simulate(experiment, KEY, 101, args=(0.4,), mesh=mesh)
    assert_equal(sharded["ends"], full["ends"])
    # A sharded program is compiled apart, and may round its last digit differently.
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), sharded, full)


def test_new_arguments_keys_and_counts_do_not_compile(caplog):
    jaxcp.simulate(experiment, KEY, 5, args=(0.1,))
    other = jax.random.key(1)
    with jax.log_compiles():
        jaxcp.simulate(experiment, other, 50, args=(0.7,))
    assert "XLA compilation" not in caplog.text


@pytest.mark.usefixtures("cpu_forms")
@pytest.mark.exhaustive
def test_an_experiment_may_hold_a_bootstrap_in_64_bits():
    def with_bootstrap(key):
        data, draws = jax.random.split(key)
        method = jaxcp.WildBootstrap(19, draws)
        return jaxcp.regression_change_test(
            *jaxcp.models.switching_ar(data, 40), method=method
        ).pvalue

    with jax.enable_x64():
        pvalues = jaxcp.simulate(with_bootstrap, KEY, 200)
    assert pvalues.dtype == np.float64
    assert 0.4 < np.mean(np.asarray(pvalues)) < 0.65


@pytest.mark.exhaustive
def test_the_docs_study_gives_the_same_numbers_in_two_processes():
    page = (ROOT / "docs" / "simulation.md").read_text("utf-8")
    script = page.split('```python title="study.py"')[1].split("```")[0]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-c", script, address, "2"]
    workers = [
        subprocess.Popen([*command, rank], cwd=ROOT, stdout=subprocess.PIPE) for rank in "01"
    ]
    try:
        outputs = [worker.communicate(timeout=180)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()

    def alone(key):
        return jaxcp.cusum_test(jaxcp.models.ar1(key, 100, phi=0.4)).pvalue

    expected = jaxcp.simulate(alone, jax.random.key(0), 1001)
    for output in outputs:
        np.testing.assert_allclose(json.loads(output.splitlines()[-1]), expected, rtol=1e-5)


def test_wrong_calls():
    with pytest.raises(TypeError, match="key"):
        jaxcp.simulate(experiment, 0, 10)
    with pytest.raises(ValueError, match="replicates=0"):
        jaxcp.simulate(experiment, KEY, 0)
    with pytest.raises(TypeError, match="tuple"):
        jaxcp.simulate(experiment, KEY, 10, args=0.4)


@pytest.mark.usefixtures("cpu_forms")
def test_a_bootstrap_without_a_key_is_named():
    def keyless(key, phi=0.4):
        x = jaxcp.models.ar1(key, 30, phi)
        return jaxcp.cusum_test(x, variance=1.0, method=jaxcp.DependentBootstrap(1)).pvalue

    # Warnings are errors here, so nothing is compiled.
    with pytest.raises(UserWarning, match="without a key"):
        jaxcp.simulate(keyless, KEY, 2)
    with pytest.raises(UserWarning, match="without a key"):
        jaxcp.study(keyless, KEY, 2, grid={"phi": [0.4]})
