"""Processes of any kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxcp
from tests.cases import is_at_most

pytestmark = pytest.mark.gpu


def skewed(a, b):
    return b**2 - a


@pytest.mark.parametrize("p", [0, 0.25, 0.5, 0.9, 1])
def test_general_processes(rng, p):
    x = np.round(rng.normal(size=23), 1) + 5
    values = [skewed(x[:k, None], x[k:]) for k in range(1, 23)]
    np.testing.assert_allclose(jaxcp.u_process(x, skewed), [v.mean() for v in values])
    expected = [np.quantile(v, p, method="inverted_cdf") for v in values]
    np.testing.assert_allclose(jaxcp.u_quantile_process(x, skewed, p), expected)


def test_an_undefined_kernel_value_is_not_skipped():
    process = jaxcp.u_quantile_process([1.0, 3.0, 2.0, 4.0], lambda a, b: jnp.sqrt(b - a), 0.1)
    np.testing.assert_array_equal(np.isnan(process), [False, True, False])


def test_processes_under_a_trace(rng):
    x = rng.normal(size=(2, 15))
    for function in (
        jaxcp.hodges_lehmann_process,
        lambda x: jaxcp.u_quantile_process(x, skewed, 0.5),
    ):
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(x), function(x), atol=1e-5)


def test_wrong_calls():
    with pytest.raises(ValueError, match=r"p=1\.5"):
        jaxcp.u_quantile_process([1, 2], skewed, 1.5)
    with pytest.raises(ValueError, match="at most 6000"):
        jaxcp.u_quantile_process(np.zeros(7000), skewed, 0.5)
    with pytest.raises(TypeError, match="kernel"):
        jaxcp.u_process([1, 2], "sign")


def test_a_smooth_kernels_root(rng):
    x = 100 * rng.normal(size=60)
    found = jaxcp.u_root_process(x, lambda a, b, t: jax.nn.sigmoid((t - b + a) / 9), 0.2)
    for k in (1, 17, 59):
        root = optimize.brentq(
            lambda t, k=k: special.expit((t - x[k:, None] + x[:k]) / 9).mean() - 0.2, -1e4, 1e4
        )
        assert found[k - 1] == pytest.approx(root, abs=1e-9)


def test_an_indicator_kernels_root_is_the_quantile(rng):
    def process(x):
        return jaxcp.u_root_process(x, is_at_most, 0.3)

    x = np.round(rng.normal(size=(3, 60)), 1)
    expected = [
        [np.quantile(each[k:, None] - each[:k], 0.3, method="inverted_cdf") for k in range(1, 60)]
        for each in x
    ]
    np.testing.assert_array_equal(process(x), expected)
    np.testing.assert_allclose(jax.jit(jax.vmap(process))(x), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", [lambda a, b, t: 0.2 * (b - a <= t), lambda a, b, t: b - a > t])
def test_a_kernel_that_falls_or_falls_short_has_no_root(rng, kernel):
    assert np.isnan(jaxcp.u_root_process(rng.normal(size=20), kernel, 0.5)).all()
