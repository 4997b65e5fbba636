"""What can be shown about accelerators and several devices on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxcp
from jaxcp._base.jaxprs import equations
from jaxcp._base.platforms import only_forms_of
from jaxcp._engine import placement, run, schedule
from tests.cases import FUNCTIONS, ON_ARRAYS, TESTS, assert_same, data, needs_devices, sweep

EVERYTHING = ON_ARRAYS | FUNCTIONS


def lowered(function, *arguments):
    flat = jax.jit(lambda *args: jax.tree.leaves(function(*args)))
    return jax.export.export(flat, platforms=("cuda", "tpu"))(*arguments).mlir_module()


def assert_fit_for_accelerators(module):
    assert "callback" not in module
    assert "f64" not in module
    products = [line for line in module.splitlines() if "dot_general " in line]
    assert all("HIGHEST" in line for line in products)


def scan_lengths(jaxpr):
    """Of every scan that a GPU would run."""
    return [e.params["length"] for e in equations(jaxpr, "cuda") if e.primitive.name == "scan"]


@sweep(EVERYTHING)
def test_the_program_suits_an_accelerator(name):
    flat = jax.jit(lambda x, y: jax.tree.leaves(EVERYTHING[name](x, y)))
    series = [jax.ShapeDtypeStruct((2, 1000), jnp.float32)] * 2
    with only_forms_of("accelerator"):
        assert max(scan_lengths(flat.trace(*series).jaxpr.jaxpr), default=0) <= 128
        module = jax.export.export(flat, platforms=("cuda", "tpu"))(*series).mlir_module()
    assert_fit_for_accelerators(module)
    # Some versions of JAX take a transform's modulus from its two parts.
    modulus = ("abs", "stablehlo.real", "stablehlo.imag")
    # The last closes the choice between the two platforms' transforms.
    around_fourier = ("fft", *modulus, "convert", "func.func", "call", "return", "}) :")
    assert not [
        line
        for line in module.splitlines()
        if "complex" in line and not any(word in line for word in around_fourier)
    ]


def test_a_step_for_each_observation_is_noticed():
    stepwise = jax.jit(lambda x: jax.lax.map(jnp.sin, x))
    assert scan_lengths(jax.make_jaxpr(stepwise)(np.ones(200)).jaxpr) == [200]


@pytest.mark.usefixtures("cpu_forms")
@pytest.mark.parametrize(("n", "attempts"), [(40_000, [False]), (100_000, [False, True])])
@pytest.mark.exhaustive_but(0)
@needs_devices
def test_a_device_takes_64_bits_only_where_counts_would_overflow(monkeypatch, n, attempts):
    precisions, run_on_device = [], run.run_on_device

    def spy(*call):
        precisions.append(jax.config.jax_enable_x64)
        return run_on_device(*call)

    monkeypatch.setattr(run, "run_on_device", spy)
    x = data((4,), n)[0]
    result = jaxcp.wilcoxon_test(shard(x, AxisType.Explicit, ("cells",)))
    assert (precisions, result.shift.dtype) == (attempts, jnp.float32)
    np.testing.assert_allclose(result.shift, 1.5, atol=0.05)


def test_named_recipes_and_a_simulation_lower():
    def experiment(key):
        x = jaxcp.models.ar1(key, 50, 0.4, df=3)
        recipes = (jaxcp.Subsampling(), jaxcp.Kernel("quadratic_spectral"))
        return [jaxcp.hodges_lehmann_test(x, variance=recipe).pvalue for recipe in recipes]

    with only_forms_of("accelerator"):
        module = lowered(lambda key: jaxcp.simulate(experiment, key, 9), jax.random.key(0))
    assert_fit_for_accelerators(module)


def weighted(x, y):
    options = {"statistic": "cvm_covariate", "method": jaxcp.WildBootstrap(100)}
    return jaxcp.regression_change_test(x, y, **options)


@sweep(
    [
        "weighted",
        "hodges_lehmann",
        "bootstrap",
        "regression",
        "multivariate",
        "u_process",
        "hodges_lehmann_process",
    ]
)
def test_the_accelerators_branches_give_the_same_answers(monkeypatch, name):
    function, (x, y) = (EVERYTHING | {"weighted": weighted})[name], data((7,), 71)
    answer = function(x, y)
    # Few enough lanes that the last group is partly empty.
    monkeypatch.setattr(schedule, "_ACCELERATOR_VALUES", 43_000)
    with jax.enable_x64(), only_forms_of("accelerator"):
        traced = jax.jit(function).trace(x, y)
        found = jax.device_get(traced.lower().compile()(x, y))
    # No choice is left for the CPU to make.
    steps = equations(traced.jaxpr.jaxpr, "cpu")
    assert not any(step.params.get("branches_platforms") for step in steps)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, answer)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)


def test_the_accelerators_schedule_for_host_data_and_simulations(monkeypatch):
    def experiment(key):
        return jax.random.normal(key, (2,))

    x, key = data((21,))[0], jax.random.key(0)
    expected = jaxcp.cusum_test(x), jaxcp.simulate(experiment, key, 37)
    monkeypatch.setattr(placement, "_SEQUENTIAL_PLATFORMS", ())
    assert_same(jaxcp.cusum_test(x), expected[0])
    np.testing.assert_allclose(jaxcp.simulate(experiment, key, 37), expected[1], rtol=1e-6)


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
def test_a_traced_simulation_of_more_replicates_than_lanes(kind):
    key = jax.random.key(0)
    with only_forms_of(kind):
        found = jax.jit(lambda key: jaxcp.simulate(jax.random.bits, key, 301))(key)
    expected = jax.vmap(lambda i: jax.random.bits(jax.random.fold_in(key, i)))(np.arange(301))
    np.testing.assert_array_equal(found, expected)


def shard(array, kind, spec):
    mesh = jax.make_mesh((4,), ("cells",), axis_types=(kind,))
    return jax.device_put(array.astype(np.float32), NamedSharding(mesh, PartitionSpec(*spec)))


@sweep(["hodges_lehmann", "mann_whitney", "dominance", "regression"], always=["mann_whitney"])
@pytest.mark.usefixtures("cpu_forms")
@needs_devices
def test_a_sharded_batch_stays_sharded(name):
    x, y = data((2, 4))
    result = TESTS[name](shard(x, AxisType.Explicit, (None, "cells")), y.astype(np.float32))
    for leaf in jax.tree.leaves(result):
        assert leaf.sharding.shard_shape(leaf.shape)[:2] == (2, 1)
    assert_same(jax.device_get(result), TESTS[name](*np.float32([x, y])), 2e-3)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
@needs_devices
@pytest.mark.exhaustive_but(1, 2)
def test_either_kind_of_mesh_stays_sharded(kind, wrap):
    x = data((8,))[0]
    result = wrap(jaxcp.cusum_test)(shard(x, kind, ("cells",)))
    assert result.pvalue.sharding.shard_shape((8,)) == (2,)
    assert_same(jax.device_get(result), jaxcp.cusum_test(x), 2e-3)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.usefixtures("cpu_forms")
@pytest.mark.exhaustive_but(0)
@needs_devices
def test_a_mapped_axis_stays_sharded(kind, depth):
    x, test = data((4, 2))[0], jaxcp.wilcoxon_test
    for _ in range(depth):
        test = jax.vmap(test)
    result = jax.jit(test)(shard(x, kind, ("cells",)))
    assert result.pvalue.sharding.shard_shape((4, 2)) == (1, 2)
    assert_same(jax.device_get(result), jaxcp.wilcoxon_test(x), 2e-3)


@pytest.mark.usefixtures("cpu_forms")
@needs_devices
def test_a_call_inside_the_users_shard_map():
    x, cells = shard(data((8,))[0], AxisType.Explicit, ("cells",)), PartitionSpec("cells")
    mapped = jax.shard_map(jaxcp.cusum_test, mesh=x.sharding.mesh, out_specs=cells, check_vma=False)
    assert_same(jax.device_get(jax.jit(mapped)(x)), jaxcp.cusum_test(np.asarray(x)), 2e-3)


@needs_devices
@pytest.mark.exhaustive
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
