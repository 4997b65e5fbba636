"""The block bootstrap of the tests that resample two series, or several scores, in step."""

import numpy as np
import pytest

import jaxcp
from tests.cases import after, rate
from tests.oracles import ar1


def correlation(x, y, change, **options):
    return jaxcp.correlation_change_test(x, y + x * np.where(change, -2, 1), **options)


def distribution(x, y, change, **options):
    return jaxcp.distribution_change_test(x * np.where(change, 5, 1), **options)


@pytest.mark.parametrize("test", [correlation, distribution])
@pytest.mark.exhaustive
def test_level_and_power(rng, test):
    x, y = ar1(rng, (2, 300, 96), 0.5)
    method = jaxcp.DependentBootstrap(99)
    result = test(x, y, False, method=method)
    assert 0.015 < rate(result) < 0.1
    assert np.mean(result.pvalue) == pytest.approx(0.5, abs=0.08)
    exceeding = (result.null_distribution >= result.statistic[:, None]).sum(axis=1)
    np.testing.assert_array_equal(result.pvalue, (1 + exceeding) / 100)
    np.testing.assert_allclose(result.statistic[:20], test(x[:20], y[:20], False).statistic)

    # A change must not leak into the draws.
    changed = test(x[:40], y[:40], after(48, 96), method=method)
    assert rate(changed) > 0.85
    quantiles = [np.quantile(each.null_distribution, 0.95) for each in (changed, result)]
    assert quantiles[0] == pytest.approx(quantiles[1], rel=0.2)
