import numpy as np
import pytest
from scipy import stats

import jaxcp
from tests import oracles
from tests.cases import after, data, rate
from tests.oracles import ar1


def test_the_statistic_is_its_formula():
    x = np.round(data(())[0], 1)
    polynomials = np.linalg.qr(np.vander(oracles.midranks(x), 5, increasing=True))[0].T[1:]
    expected = oracles.simes_of_cusums(polynomials, (0.5, 0.3, 0.1, 0.1))[0]
    assert jaxcp.distribution_change_test(x).statistic == pytest.approx(expected)


def test_each_kind_of_change_is_seen_and_named(rng):
    x = rng.normal(size=(400, 200))
    kinds = {"level": x + 1, "spread": 3 * x, "shape": stats.expon.ppf(stats.norm.cdf(x)) - 1}
    for kind, changed in kinds.items():
        result = jaxcp.distribution_change_test(np.where(after(100), changed, x))
        assert rate(result) > 0.75
        assert np.median(getattr(result, f"{kind}_share")) > 0.5
        np.testing.assert_allclose(result.level_share + result.spread_share + result.shape_share, 1)


def test_ties_keep_the_level(rng):
    x = ar1(rng, (1000, 200), 0.5)
    for unchanged in (x, np.round(x), x > 0, np.maximum(x - 1.2, 0)):
        assert rate(jaxcp.distribution_change_test(unchanged)) < 0.075
