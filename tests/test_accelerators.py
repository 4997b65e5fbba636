"""What can be shown about accelerators and several devices on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxcp
from jaxcp._engine import schedule
from tests.cases import TESTS, assert_same, data, every_test


def lowered(function, *arguments):
    flat = jax.jit(lambda *args: jax.tree.leaves(function(*args)))
    return jax.export.export(flat, platforms=("cuda", "tpu"))(*arguments).mlir_module()


def assert_fit_for_accelerators(module):
    assert "callback" not in module
    assert "f64" not in module
    products = [line for line in module.splitlines() if "dot_general " in line]
    assert products
    assert all("HIGHEST" in line for line in products)


@every_test
def test_every_test_lowers(test):
    assert_fit_for_accelerators(lowered(test, *jnp.asarray(data())))


def test_named_recipes_and_a_simulation_lower():
    def experiment(key):
        x = jaxcp.models.ar1(key, 50, 0.4, df=3)
        recipes = (jaxcp.Subsampling(), jaxcp.Kernel("quadratic_spectral"))
        return [jaxcp.hodges_lehmann_test(x, variance=recipe).pvalue for recipe in recipes]

    assert_fit_for_accelerators(
        lowered(lambda key: jaxcp.simulate(experiment, key, 9), jax.random.key(0))
    )


@pytest.mark.parametrize("name", ["hodges_lehmann", "regression"])
def test_the_accelerators_schedule_gives_the_same_answers(name, monkeypatch):
    taken = []

    def choose_default(*, cpu, default):
        taken.append(True)
        return default()

    monkeypatch.setattr(schedule.lax, "platform_dependent", choose_default)
    # Few enough lanes that the last group is partly empty.
    monkeypatch.setattr(
        schedule, "_ACCELERATOR_VALUES", 200 if name == "hodges_lehmann" else 36_000
    )
    x, y = data((7,))
    with jax.enable_x64():
        result = jax.device_get(jax.jit(TESTS[name])(x, y))
    assert taken
    assert_same(result, TESTS[name](x, y))


def test_the_accelerators_schedule_for_host_data_and_simulations(monkeypatch):
    def experiment(key):
        return jax.random.normal(key, (2,))

    x, key = data((21,))[0], jax.random.key(0)
    expected = jaxcp.cusum_test(x), jaxcp.simulate(experiment, key, 37)
    monkeypatch.setattr(schedule, "_SEQUENTIAL_PLATFORMS", ())
    assert_same(jaxcp.cusum_test(x), expected[0])
    np.testing.assert_allclose(jaxcp.simulate(experiment, key, 37), expected[1], rtol=1e-6)


def shard(array, kind, spec):
    mesh = jax.make_mesh((4,), ("cells",), axis_types=(kind,))
    return jax.device_put(array.astype(np.float32), NamedSharding(mesh, PartitionSpec(*spec)))


@pytest.mark.parametrize("name", ["hodges_lehmann", "mann_whitney", "dominance", "regression"])
def test_a_sharded_batch_stays_sharded(name):
    x, y = data((2, 4))
    result = TESTS[name](shard(x, AxisType.Explicit, (None, "cells")), y.astype(np.float32))
    for leaf in jax.tree.leaves(result):
        assert leaf.sharding.shard_shape(leaf.shape)[:2] == (2, 1)
    assert_same(jax.device_get(result), TESTS[name](*np.float32([x, y])), 2e-3)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_either_kind_of_mesh_stays_sharded(kind, wrap):
    x = data((8,))[0]
    result = wrap(jaxcp.cusum_test)(shard(x, kind, ("cells",)))
    assert result.pvalue.sharding.shard_shape((8,)) == (2,)
    assert_same(jax.device_get(result), jaxcp.cusum_test(x), 2e-3)


def test_calls_inside_a_mesh_context():
    x, mesh = data((8,))[0], jax.make_mesh((4,), ("cells",))

    def calls(x):
        method = jaxcp.DependentBootstrap(9, jax.random.key(1))
        simulated = jaxcp.simulate(jax.random.normal, jax.random.key(2), 8, mesh=mesh)
        return jaxcp.cusum_test(x, method=method).pvalue, simulated

    expected = calls(x)
    with jax.set_mesh(mesh):
        np.testing.assert_allclose(calls(x), expected, rtol=1e-5)
        np.testing.assert_allclose(
            calls(jax.device_put(x, PartitionSpec("cells"))), expected, rtol=1e-5
        )
