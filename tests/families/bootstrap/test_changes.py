"""`change_test` and `bootstrap_test` against the CUSUM test, which they generalise."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp import statistics
from tests.families.bootstrap.test_intervals import ar

X = ar(5, 1, 60)[0] + 2 * (np.arange(60) >= 25)


@pytest.mark.parametrize("mean", [statistics.mean, jnp.mean])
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
