"""`change_test` and `bootstrap_test` against the CUSUM test, which they generalise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import jaxcp
from jaxcp import statistics
from tests.families.bootstrap.test_intervals import ar

X = ar(5, 1, 60)[0] + 2 * (np.arange(60) >= 25)


@pytest.mark.parametrize("mean", [statistics.mean, jnp.mean])
@pytest.mark.exhaustive_but(0)
def test_a_change_in_the_mean_is_the_cusum_test(mean):
    found, expected = jaxcp.change_test(mean, X), jaxcp.cusum_test(X)
    assert found.pvalue == pytest.approx(expected.pvalue)
    parts = np.split(X, [found.location])
    np.testing.assert_allclose([found.before, found.after], [part.mean() for part in parts])
    assert "before to after" in jaxcp.plot.intervals(found).get_xlabel()


@pytest.mark.exhaustive
def test_its_bootstrap_is_the_cusum_tests():
    method = jaxcp.DependentBootstrap(99)
    found, expected = (
        jaxcp.change_test(jnp.mean, X, method=method),
        jaxcp.cusum_test(X, method=method),
    )
    np.testing.assert_allclose(found.null_distribution, expected.null_distribution)


@pytest.mark.exhaustive
@pytest.mark.parametrize("statistic", [jnp.std, statistics.quantile(0.9)])
def test_a_long_series_is_dated(statistic):
    x = ar(6, 1, 7001)[0] * (1 + 2 * (np.arange(7001) >= 5000))
    found = jaxcp.change_test(statistic, x)
    assert abs(found.location - 5000) < 40
    assert found.pvalue < 1e-6
    assert found.after > 2 * found.before


def test_the_sides_are_the_statistic_itself_and_their_difference_is_covered():
    x = ar(7, 300, 120, 0.3) * (1 + 2 * (np.arange(120) >= 60))
    found = jaxcp.change_test(statistics.std, x)
    sides = [
        [part.std() for part in np.split(row, [k])]
        for row, k in zip(x, found.location, strict=True)
    ]
    np.testing.assert_allclose(np.c_[found.before, found.after], sides)
    (low, high), truth = found.confidence_interval(), 2 / np.sqrt(1 - 0.3**2)
    assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.995
    lower = jaxcp.plot.change(x[0], jax.tree.map(lambda each: each[0], found))[1]
    assert [line.get_ydata()[0] for line in lower.lines[:2]] == pytest.approx(sides[0])
    pyplot.close("all")


@pytest.mark.exhaustive
def test_a_plain_functions_sides_are_exact_on_the_host_and_close_under_a_trace():
    def correlation(x):
        return jnp.corrcoef(x.T)[0, 1]

    x = ar(8, 2, 120).T
    x[60:, 1] += 3 * x[60:, 0]
    gappy = np.insert(x, 5, np.nan, axis=0)
    found = jaxcp.change_test(correlation, jaxcp.Columns(gappy), nan_policy="omit")
    expected = [np.corrcoef(part.T)[0, 1] for part in np.split(x, [found.location - 1])]
    np.testing.assert_allclose([found.before, found.after], expected)
    traced = jax.jit(lambda x: jaxcp.change_test(correlation, x))(jaxcp.Columns(x))
    np.testing.assert_allclose([traced.before, traced.after], expected, atol=0.005)


@pytest.mark.parametrize("median", [statistics.median, jnp.median])
@pytest.mark.exhaustive_but(0)
def test_amid_ties_a_median_changes_only_if_it_moves(rng, median):
    is_after = np.arange(120) >= 60
    stays = 2 + rng.choice([-1, 0, 0, 0, 1], (300, 120))
    stays = np.where(is_after, np.maximum(stays, 2), np.minimum(stays, 2))
    assert np.mean(jaxcp.change_test(median, stays).pvalue < 0.05) < 0.05
    moves = rng.poisson(2 + 4 * is_after, (300, 120))
    assert np.mean(jaxcp.change_test(median, moves).pvalue < 0.05) > 0.9


@pytest.mark.exhaustive
@pytest.mark.parametrize("statistic", [jnp.mean, lambda x: x.mean() - 1013])
def test_rounding_in_32_bits_is_no_change(statistic):
    x = (1013 + 0.1 * ar(9, 150, 1000, 0)).astype(np.float32)
    assert np.mean(jax.jit(lambda x: jaxcp.change_test(statistic, x).pvalue)(x) < 0.05) < 0.1


def test_a_statistic_without_influence_is_not_tested():
    with pytest.warns(jaxcp.UntestedWarning):
        assert not jaxcp.change_test(lambda x: 0 * x.sum(), X).valid


def test_the_null_draws_have_the_level_and_noise_but_no_change():
    def step(x):
        return x[25:].mean() - x[:25].mean() + x.mean()

    found = jaxcp.bootstrap_test(step, X, method=jaxcp.DependentBootstrap(199))
    assert found.statistic == pytest.approx(step(X))
    assert found.pvalue == (1 + (found.null_distribution >= found.statistic).sum()) / 200 < 0.02
    assert found.null_distribution.mean() == pytest.approx(X.mean(), abs=0.15)
    assert 0.3 < found.null_distribution.std() < 0.9
    assert jaxcp.plot.bootstrap(found).get_xlabel() == "step"


def test_the_statistics_are_plain_functions_too():
    assert statistics.autocorrelation(2)(X) == pytest.approx(np.corrcoef(X[2:], X[:-2])[0, 1])
    both = statistics.of_means(lambda x: (x > 0, x), lambda share, mean: {"z": share, "a": mean})
    assert both(X) == pytest.approx({"z": (X > 0).mean(), "a": X.mean()})
