"""Properties of the exact searches, on inputs chosen to break them."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcp
from jaxcp._base.series import Series
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.pair_counts import window_counts_at_most
from jaxcp._ranks.ranks import rank
from tests import oracles

tied = st.integers(-3, 3).map(float)
spread = st.integers(-(10**6), 10**6).map(lambda i: i / 1024)
wild = st.sampled_from([-1e100, -1e9, 1e-30, 1e9, 1e100])


def samples(values, min_size):
    return st.one_of(st.lists(each, min_size=min_size, max_size=32) for each in values).map(
        np.array
    )


@given(samples([tied, spread, tied | spread | wild], 1), samples([tied, spread | wild], 1))
def test_the_shift_is_the_median_difference(x, y):
    assert jaxcp.hodges_lehmann_shift(x, y) == np.median(y[:, None] - x)


@given(samples([tied, spread, tied | spread], 2).filter(np.ptp), st.booleans())
def test_the_peak_is_the_first_maximum(x, ordered):
    x = np.sort(x) if ordered else x
    result = jaxcp.hodges_lehmann_test(x, variance=1.0, min_size=1)
    peak, height = oracles.peak(x, "hodges_lehmann")
    assert result.peak == peak
    np.testing.assert_allclose(result.statistic * result.scale, height, rtol=1e-12)


@given(samples([tied, spread], 2))
def test_reversing_time_mirrors_the_process(x):
    forward, backward = jaxcp.hodges_lehmann_process([x, x[::-1]])
    np.testing.assert_allclose(forward, -backward[::-1], rtol=1e-13)


@pytest.mark.parametrize("n", [1024, 1025])  # Beyond 1024, late passes use a window.
@pytest.mark.usefixtures("cpu_forms")
@pytest.mark.exhaustive
def test_the_peak_of_long_hard_series(rng, n):
    t, e = np.linspace(0, 1, n + 2)[1:-1], rng.normal(size=n)
    x = [
        e,
        e + 3 * (t > 0.75),
        e - 3 * (t > 0.25),
        np.round(4 * e + 12 * (t > 0.75)),
        e + 100 * (t > 0.9),
        np.tan(np.pi * (t - 0.5)),
        e.cumsum(),
        1.0 * (e > 2),
    ]
    heights = np.abs(jaxcp.hodges_lehmann_process(x))
    result = jaxcp.hodges_lehmann_test(x, variance=1.0, min_size=1)
    np.testing.assert_allclose(result.statistic * result.scale, heights.max(axis=1), rtol=1e-12)
    np.testing.assert_array_equal(result.peak, heights.argmax(axis=1) + 1)
    in_float32 = jax.vmap(lambda x: jaxcp.hodges_lehmann_test(x, variance=1.0, min_size=1))
    traced = jax.jit(in_float32)(np.float32(x))
    np.testing.assert_allclose(traced.statistic * traced.scale, heights.max(axis=1), rtol=1e-4)


@jax.jit
def window_counts(padded, length, threshold, start):
    ranks = rank(Series(padded, length, 0.0))
    return window_counts_at_most(ranks, earlier_counts(ranks.order), threshold, start, 5)


@given(samples([tied], 2), tied, st.integers(0, 28))
def test_counts_in_a_window_are_literal(x, threshold, start):
    start %= len(x)
    counts = window_counts(np.pad(x, (0, 33 - len(x))), len(x), threshold, start)
    for k, count in zip(range(start + 1, len(x)), counts, strict=False):
        assert count == (x[k:, None] - x[:k] <= threshold).sum()


@pytest.mark.exhaustive
def test_pair_counts_past_32_bits_stay_exact(rng):
    x = rng.integers(0, 2, 200_000) + (np.arange(200_000) >= 120_000)
    result = jaxcp.hodges_lehmann_test(x)
    assert (result.peak, result.shift) == (100_000, 1)
    assert abs(result.location - 120_000) < 20
    assert result.pvalue == 0
    assert np.isfinite(result.log_pvalue)
