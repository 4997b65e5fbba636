"""Limit laws and random numbers."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxcp._calibration import kolmogorov
from jaxcp._calibration.bootstrap import wild_multipliers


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


@pytest.mark.parametrize(("law", "skew"), [("normal", 0), ("rademacher", 0), ("mammen", 1)])
def test_multipliers(law, skew):
    key, block = jax.random.key(0), np.array(3)
    values = np.asarray(wild_multipliers(law, key, block, 2000))
    np.testing.assert_allclose([np.mean(values**p) for p in (1, 2, 3)], [0, 1, skew], atol=0.03)
    np.testing.assert_array_equal(wild_multipliers(law, key, block, 10), values[:10])
