"""JAX's own promises: gradients, closures, baselines and the debugging switches."""

import functools
import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from tests.cases import FUNCTIONS, PATHS, TESTS, assert_same, data, every_test, sweep

X, Y = data(())
EVERYTHING = PATHS | FUNCTIONS
SWITCHES = [
    jax.disable_jit,
    functools.partial(jax.transfer_guard, "disallow"),
    functools.partial(jax.debug_nans, True),
]
# These may refuse. Any other gradient must go on working.
SEARCHES = ("segment", "interval", "bootstrap", "regression", "u_root_process", "adjust")
SEARCHES += (
    "joint_segments",
    "breaks",
    "quick_statistic",
    "own_statistic",
    "own_change",
    "own_test",
)


def floats(output):
    leaves = [leaf for leaf in jax.tree.leaves(output) if leaf.dtype.kind == "f"]
    return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves] or [jnp.zeros(1)])


JOINT = {"joint": lambda x, y: jaxcp.bootstrap(jaxcp.statistics.mean, x, draws=99, null=0)}


@sweep(PATHS | JOINT, always=[])
def test_a_trace_in_float32_leaves_no_rounded_constant_behind(name, cpu_forms):
    def traced():
        return jax.jit(lambda x, y: (PATHS | JOINT)[name](x, y)).trace(X, Y)

    def wide_program():
        with jax.enable_x64():
            return hash(traced().lower().as_text())

    jax.clear_caches()
    expected = wide_program()
    jax.clear_caches()
    narrow = traced()  # JAX remembers a constant for as long as its trace lives.
    assert wide_program() == expected
    del narrow


@sweep(EVERYTHING, always=("cusum", "adjust"))
def test_a_gradient_is_right_or_refused(name, rng):
    # The regression's draws carry float32's rounding, which would swamp the finer difference.
    size, tolerance = (1e-4, 2e-3) if name == "regression" else (1e-7, 1e-4)
    function, step = EVERYTHING[name], size * rng.normal(size=(2, 60))
    with jax.enable_x64():
        high, low = (floats(function(*(np.array([X, Y]) + s))) for s in (step, -step))
        weights = np.where(np.isfinite(high), rng.normal(size=len(high)), 0)
        try:
            pull = jax.jit(lambda xy: jax.vjp(lambda xy: floats(function(*xy)), xy)[1](weights)[0])
            gradient = pull(np.array([X, Y]))
        except (TypeError, ValueError) as error:
            assert name in SEARCHES
            assert "gradient" in str(error) or "differentiation" in str(error)  # noqa: PT017
            return
        expected = np.nansum(weights * (high - low)) / 2
        assert float((gradient * step).sum()) == pytest.approx(expected, rel=tolerance, abs=1e-13)


@sweep(["cusum", "hodges_lehmann_shift", "trend"], always=["hodges_lehmann_shift"])
@pytest.mark.usefixtures("cpu_forms")
def test_the_gradient_of_a_batch_is_that_of_each_series(name):
    def gradient(x):
        return jax.grad(lambda x: floats(EVERYTHING[name](x, Y)).sum())(x)

    batch = data()[0]
    with jax.enable_x64():
        np.testing.assert_allclose(gradient(batch)[1], gradient(batch[1]), atol=1e-10)


def test_a_changed_closure_is_seen_and_an_unchanged_one_does_not_compile(caplog):
    scale = [1.0]
    calls = [
        lambda: jaxcp.u_process(X, lambda a, b: scale[0] * (b - a)),
        lambda: jaxcp.u_quantile_process(X, lambda a, b: scale[0] * (b - a), 0.5),
        lambda: jaxcp.simulate(lambda key: scale[0] * jax.random.normal(key), key, 4),
    ]
    key = jax.random.key(0)
    first = [np.asarray(call()) for call in calls]
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for call in calls:
            call()
    assert "Finished XLA compilation" not in caplog.text
    scale[0] = 2.0
    for call, before in zip(calls, first, strict=True):
        np.testing.assert_allclose(call(), 2 * before, rtol=1e-6)


def test_a_callable_may_close_over_a_mapped_value():
    def effect(mean):
        return jaxcp.dominance_test(X, lambda v: jax.scipy.stats.norm.cdf(v, mean)).effect

    def process(scale):
        return jaxcp.u_process(X, lambda a, b: scale * (b - a))

    for function in (effect, process):
        expected = [function(1.0), function(2.0)]
        np.testing.assert_allclose(jax.vmap(function)(jnp.array([1.0, 2.0])), expected, atol=1e-4)


@sweep(["hodges_lehmann", "mann_whitney", "segment"], always=["mann_whitney"])
@pytest.mark.usefixtures("cpu_forms")
def test_host_rows_under_jit_keep_their_own_digits(name):
    x, y = np.array(data()) + np.array([[1.7e9], [0], [-3e7]])
    assert_same(jax.jit(lambda: TESTS[name](x, y))(), TESTS[name](x, y), 2e-3)


@every_test
def test_the_debugging_switches_work(test):
    for x, y in ((X, Y), jax.device_put((X, Y))):
        expected = test(x, y)
        has_nan = np.isnan(floats(expected)).any()
        for switch in SWITCHES[: 2 if has_nan else 3]:
            with switch():
                found = test(x, y)
            assert_same(found, expected, 0)
