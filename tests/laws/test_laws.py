"""Limit laws and random numbers."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxcp._laws import kolmogorov
from jaxcp._laws.limits import Law
from jaxcp._resampling.bootstrap import wild_multipliers

pytestmark = pytest.mark.gpu


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64():
        yield


def test_kolmogorov_in_both_tails():
    x = np.linspace(0.15, 18, 500)
    log_sf = np.asarray(jax.vmap(kolmogorov.log_sf)(x))
    np.testing.assert_allclose(np.exp(log_sf), special.kolmogorov(x), rtol=1e-12)
    np.testing.assert_allclose(-np.expm1(log_sf), stats.kstwobign.cdf(x), rtol=1e-10)
    assert kolmogorov.log_sf(100.0) == pytest.approx(np.log(2) - 20_000)
    assert kolmogorov.log_sf(0.0) == 0


@pytest.mark.parametrize("degrees", [5.0, 12.0, 100.0, np.inf])
def test_an_estimated_variance_gives_students_tail(degrees):
    for alpha in (0.05, 1e-2, 1e-4):
        t = stats.t.isf(alpha / 2, degrees)
        assert np.exp(Law("normal").log_sf(t, degrees)) == pytest.approx(
            alpha, rel=1.5 / degrees + 1e-9
        )
        critical = Law("normal").isf(alpha, degrees)
        assert np.exp(Law("normal").log_sf(critical, degrees)) == pytest.approx(alpha)


def test_the_bridge_over_an_estimated_variance_is_a_mixture():
    for x in (1.5, 2.5, 4.0):
        mixture = stats.chi2(8).expect(lambda w, x=x: special.kolmogorov(x * np.sqrt(w / 8)))
        assert np.exp(Law("bridge").log_sf(x, 8.0)) == pytest.approx(mixture, rel=0.03)


@pytest.mark.parametrize(("law", "skew"), [("normal", 0), ("rademacher", 0), ("mammen", 1)])
def test_multipliers(law, skew):
    key, block = jax.random.key(0), np.array(3)
    values = np.asarray(wild_multipliers(law, key, block, 2000))
    np.testing.assert_allclose([np.mean(values**p) for p in (1, 2, 3)], [0, 1, skew], atol=0.03)
    np.testing.assert_array_equal(wild_multipliers(law, key, block, 10), values[:10])
