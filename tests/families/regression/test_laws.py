import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from benchmarks import tables
from jaxcp._laws import tabled

LAWS = ["sup", "cvm_time", "cvm_covariate", "cvm", "unmarked_cvm"]


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64():
        yield


def sf(law, x):
    return np.exp(tabled.log_sf(law, np.asarray(x)))


@pytest.mark.parametrize(("law", "mean"), [("cvm", 1 / 12), ("unmarked_cvm", 1 / 6)])
def test_the_means_of_the_quadratic_laws(law, mean):
    x = np.linspace(0, 5, 50_001)
    assert integrate.trapezoid(sf(law, x), x) == pytest.approx(mean, rel=5e-4)


def test_the_unmarked_law_is_scipys():
    for power in (1.005, 1.01, 1.015, 1.02, 1.025, 1.03, 1.035):
        found = stats.cramervonmises(((np.arange(20_000) + 0.5) / 20_000) ** power, "uniform")
        assert sf("unmarked_cvm", found.statistic) == pytest.approx(found.pvalue, rel=0.03)


def test_a_fresh_simulation_agrees_with_the_table():
    quantiles = tables.extrapolated_quantiles(tables.simulate_statistics(4000, seed=1))
    for law in LAWS:
        np.testing.assert_allclose(sf(law, quantiles[law]), tables.SF, atol=0.03)


@pytest.mark.parametrize("law", LAWS)
def test_the_tail_goes_on_past_the_table(law):
    x = np.geomspace(0.01, 200, 3000)
    assert (np.diff(tabled.log_sf(law, x)) < 0).all()
    for alpha in (0.5, 0.05, 1e-3, 1e-12):
        assert sf(law, tabled.isf(law, alpha)) == pytest.approx(alpha, rel=1e-6)


def test_the_tail_of_the_supremum_is_twice_kolmogorovs():
    """By reflection, the sheet's supremum exceeds x about twice as often as its edge's."""
    x = np.array([2.0, 3.0, 6.0])
    np.testing.assert_allclose(sf("sup", x), 2 * special.kolmogorov(x), rtol=0.2)
