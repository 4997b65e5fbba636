import numpy as np
import pytest
from scipy import stats

import jaxcp
from tests import oracles
from tests.cases import after, assert_is_cusum, data, rate
from tests.oracles import ar1


def test_the_statistic_is_its_formula(rng):
    x, y = rng.normal(size=(2, 60))
    y += x * after(30, 60)
    a, b = (stats.zscore(stats.norm.ppf(oracles.midranks(each))) for each in (x, y))
    size = (a**2 + b**2) / 2
    agreement, weight = a * b / (size + 0.35), size / (size + 0.35)
    expected = oracles.score_cusum(
        agreement - weight * agreement.sum() / weight.sum(), of_products=True
    )
    assert_is_cusum(jaxcp.correlation_change_test(x, y), expected)


@pytest.mark.parametrize("decimals", [0, 5])
def test_the_taus_are_scipys(rng, decimals):
    x, y = np.round(np.tile(rng.normal(size=(2, 9, 20)), 3)[:, :, rng.permutation(60)], decimals)
    result = jaxcp.correlation_change_test(x, y)
    agrees = [
        np.allclose([stats.kendalltau(a[:k], b[:k])[0], stats.kendalltau(a[k:], b[k:])[0]], taus)
        for a, b, k, *taus in zip(x, y, result.location, result.before, result.after, strict=True)
    ]
    # A series with a chance shift in level has it taken out first.
    assert sum(agrees) >= 8


@pytest.mark.exhaustive
def test_only_the_correlation_counts(rng):
    x, y = ar1(rng, (2, 1000, 200), 0.4, 3)
    assert rate(jaxcp.correlation_change_test(x + 5 * after(140), x + y + 5 * after(140))) < 0.09
    assert rate(jaxcp.correlation_change_test(x, y + x * after(100))) > 0.85
    assert jaxcp.correlation_change_test(x[0], -3 * x[0]).pvalue == 1


def test_unequal_series_are_refused():
    x, y = data(())
    with pytest.raises(ValueError, match="lengths differ"):
        jaxcp.correlation_change_test(x, y[1:])
