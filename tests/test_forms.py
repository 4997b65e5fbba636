"""Each primitive's form for an accelerator, run on a CPU, beside the CPU's and a literal answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal, stats

from jaxcp._base.platforms import by_platform, only_forms_of
from jaxcp._base.scans import for_each, fused_scan, recurrence, running_sum, running_sums, scattered
from jaxcp._base.series import Series
from jaxcp._base.tracing import plain_settings
from jaxcp._noise.dependence import _partial_autocorrelations, autocovariances
from jaxcp._ranks import median_loops
from jaxcp._ranks.all_pairs import ALL_PAIRS_UP_TO
from jaxcp._ranks.earlier import earlier_counts
from jaxcp._ranks.pair_counts import counts_at_most, window_counts_at_most
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.slopes import theil_sen

pytestmark = pytest.mark.gpu

short_and_long = pytest.mark.parametrize("size", [40, ALL_PAIRS_UP_TO + 1])


def in_both_forms(function, *batches, tolerance=0):
    """The function of each row, once the two forms have agreed on it."""
    found = []
    for kind in ("cpu", "accelerator"):
        with only_forms_of(kind), plain_settings():
            found.append(jax.device_get(jax.jit(jax.vmap(function))(*batches)))
    for theirs, ours in zip(*map(jax.tree.leaves, found), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)
    return found[1]


def hard_series(rng, size):
    """Padded rows and their lengths. The offset leaves float32 no digit after the point."""
    e = rng.normal(size=size)
    wild = np.where(e > 1, 1e30 * e, np.where(e < -1, -1e9, 1e-20 * e))
    rows = [e, np.round(e), 2**23 + np.round(9 * e), wild, np.sign(e) * 0.0, np.sort(e), e]
    lengths = np.array([size, size - 7, size, size - 1, size - 2, size, 2])
    return np.where(np.arange(size) < lengths[:, None], np.float32(rows), 0), lengths


def ranked(values, length):
    return rank(Series(values, length, 0.0))


def test_the_platform_chooses_a_form_unless_one_is_asked_for():
    @jax.jit
    def wave(x):
        return by_platform(cpu=lambda: jnp.sin(x), accelerator=lambda: jnp.cos(x))

    assert wave(0.0) == (jax.default_backend() != "cpu")
    for platform in ("cuda", "rocm", "tpu"):
        module = jax.export.export(wave, platforms=[platform])(0.0).mlir_module()
        assert "stablehlo.cosine" in module
        assert "stablehlo.sine" not in module
    for kind, expected in [("accelerator", 1), ("cpu", 0)]:
        with only_forms_of(kind):
            assert wave(0.0) == expected


@short_and_long
def test_ranks_and_counts_of_pairs(rng, size):
    def counts(values, length):
        ranks = ranked(values, length)
        earlier = earlier_counts(ranks.order)
        at_most = jax.vmap(lambda t: counts_at_most(ranks, earlier, t))(thresholds)
        return ranks[1:], jnp.where(ranks.series.observed, at_most, 0)

    thresholds, (rows, lengths) = np.float32([-1, 0, 0.3, 1e9]), hard_series(rng, size)
    (ordered, below, through, order), at_most = in_both_forms(counts, rows, lengths)
    for i, n in enumerate(lengths):
        x = rows[i, :n]
        np.testing.assert_array_equal(ordered[i, :n], np.sort(x))
        np.testing.assert_array_equal(below[i, :n], stats.rankdata(x, "min") - 1)
        np.testing.assert_array_equal(through[i, :n], stats.rankdata(x, "max"))
        np.testing.assert_array_equal(order[i], [*np.argsort(x, kind="stable"), *range(n, size)])
        for k in range(1, n, 1 + size // 64):
            literal = (x[k:, None] - x[:k] <= thresholds[:, None, None]).sum(axis=(1, 2))
            np.testing.assert_array_equal(at_most[i, :, k - 1], literal)


def test_counts_in_a_window(rng):
    def counts(values, length):
        ranks = ranked(values, length)
        return window_counts_at_most(ranks, earlier_counts(ranks.order), 1.0, jnp.array(22), 5)

    rows, lengths = (each[:-1] for each in hard_series(rng, 40))
    for x, n, found in zip(rows, lengths, in_both_forms(counts, rows, lengths), strict=True):
        assert list(found) == [(x[k:n, None] - x[:k] <= 1).sum() for k in range(23, 28)]


@pytest.mark.parametrize("probes", [1, median_loops._PROBES_A_TURN])
def test_a_loop_gets_each_median_before_its_step(rng, monkeypatch, probes):
    """With one probe a turn, nearly every median is carried over several turns."""
    monkeypatch.setattr(median_loops, "_PROBES_A_TURN", probes)

    def medians_at_odd_splits(values, length):
        return median_loops.while_with_medians(
            ranked(values, length),
            (1, jnp.zeros(len(values))),
            goes_on=lambda state: state[0] < length,
            wanted=lambda state: state[0] * (state[0] % 2),
            accept=lambda state, median: (state[0], state[1].at[state[0]].add(median)),
            step=lambda state: (state[0] + 1, state[1]),
        )[1]

    rows, lengths = hard_series(rng, 40)
    found = in_both_forms(medians_at_odd_splits, rows, lengths)
    for x, n, medians in zip(rows, lengths, found, strict=True):
        literal = [np.median(x[k:n, None] - x[:k]) if k % 2 and k < n else 0 for k in range(40)]
        np.testing.assert_array_equal(medians, np.float32(literal))


def test_the_median_slope(rng):
    rows, lengths = hard_series(rng, 40)
    found = in_both_forms(lambda x, n: theil_sen(ranked(x, n), None), rows, lengths, tolerance=1e-6)
    literal = [stats.theilslopes(np.float64(x[:n]))[0] for x, n in zip(rows, lengths, strict=True)]
    np.testing.assert_allclose(found, literal, rtol=1e-5, atol=1e-12)


def test_autocovariances_and_partial_autocorrelations(rng):
    def fit(x):
        gamma = autocovariances(x, 50, 9)
        return gamma, _partial_autocorrelations(gamma)

    rows = np.pad(rng.normal(size=(2, 50)), ((0, 0), (0, 3)))
    for x, gamma, partials in zip(rows, *in_both_forms(fit, rows, tolerance=1e-5), strict=True):
        literal = np.correlate(x, x, "full")[52:62] / 50
        last = [linalg.solve_toeplitz(literal[:p], literal[1 : p + 1])[-1] for p in range(1, 10)]
        np.testing.assert_allclose([*gamma, *partials], [*literal, *last], atol=1e-5)


def test_sums_and_recurrences(rng):
    def sums(x, places):
        return (
            running_sum(x),
            scattered(x, places),
            recurrence(jnp.full_like(x, 0.7), x),
            fused_scan(lambda state, each: (0.7 * state + each,) * 2, 0.0, x)[1],
            for_each(jnp.square, x, 8),
        )

    x, places = rng.normal(size=(1, 19)), rng.integers(0, 19, (1, 19))
    filtered = signal.lfilter([1], [1, -0.7], x)
    literal = x.cumsum(axis=1), [np.bincount(places[0], x[0], 19)], filtered, filtered, x**2
    np.testing.assert_allclose(in_both_forms(sums, x, places, tolerance=1e-5), literal, atol=1e-5)


def test_running_sums_of_a_table_and_their_gradient():
    tables = np.random.default_rng(0).normal(size=(2, 50, 3)).astype(np.float32)
    sums = in_both_forms(running_sums, tables, tolerance=1e-5)
    np.testing.assert_allclose(sums, tables.cumsum(axis=1), atol=1e-5)
    slopes = in_both_forms(jax.grad(lambda table: running_sums(table).sum()), tables)
    np.testing.assert_array_equal(slopes[0, :, 0], np.arange(50, 0, -1))
