import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from tests import oracles


def kinds(rng, n):
    t = np.arange(n)
    normal = rng.normal(size=n)
    return np.array(
        [
            normal,
            rng.standard_cauchy(n),
            np.round(normal) / 10 + t % 2,
            t**1.5,
            2.0 * (t >= 0.7 * n),
        ]
    )


# Padding changes after 32 and 64, and the search gains a level after each power of two.
@pytest.mark.parametrize("n", [2, 3, 31, 32, 33, 64, 65, 96])
@pytest.mark.parametrize("test", oracles.CONTRASTS)
def test_processes_and_peaks_are_literal(rng, test, n):
    x = kinds(rng, n)
    x[:, -1] += np.ptp(x, axis=1) == 0
    expected = [oracles.process(each, test) for each in x]
    np.testing.assert_allclose(getattr(jaxcp, f"{test}_process")(x), expected, rtol=1e-9, atol=1e-9)
    result = getattr(jaxcp, f"{test}_test")(x, variance=1.0, min_size=1)
    peaks, heights = zip(*(oracles.peak(each, test) for each in x), strict=True)
    np.testing.assert_array_equal(result.peak, peaks)
    np.testing.assert_allclose(result.statistic * result.scale, heights, rtol=1e-9)


def test_the_splits_replace_the_time_axis(rng):
    x = rng.normal(size=(20, 2, 3))
    x[4, 0, 0] = np.nan
    process = jaxcp.cusum_process(x, axis=0)
    assert process.shape == (19, 2, 3)
    assert np.isnan(process[:, 0, 0]).all()
    np.testing.assert_allclose(process[:, 1, 2], oracles.process(x[:, 1, 2], "cusum"))
    ragged = jaxcp.cusum_process([x[:5, 1, 1], x[:, 1, 1]])
    np.testing.assert_array_equal(np.isnan(ragged[0]), np.arange(19) >= 4)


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


def test_deseasonalize_keeps_ties_and_gaps(rng):
    tenths = (rng.integers(-30, 30, (9, 6)) + 57 * np.arange(6)).ravel()[:-2].astype(float)
    tenths[5] = np.nan
    exact = tenths - [np.nanmedian(tenths[i % 6 :: 6]) for i in range(len(tenths))]
    for dtype in (np.float64, np.float32):
        result = jaxcp.deseasonalize((tenths / 10).astype(dtype), 6)
        np.testing.assert_allclose(result, exact / 10, atol=100 * np.finfo(dtype).eps)
        np.testing.assert_array_equal(result[:, None] == result, exact[:, None] == exact)


def test_deseasonalize_keeps_variation_at_the_limit_of_the_precision(rng):
    x = 1.7e9 + np.spacing(1.7e9) * rng.permutation(60)
    np.testing.assert_array_equal(jaxcp.deseasonalize(x, 1), x - np.median(x))
