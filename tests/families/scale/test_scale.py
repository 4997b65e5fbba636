import numpy as np
import pytest
from scipy import stats

import jaxcp
from tests import oracles
from tests.cases import after, assert_is_cusum, rate
from tests.oracles import ar1

pytestmark = pytest.mark.gpu


def test_the_statistic_is_its_formula(rng):
    x = np.exp(rng.normal(size=61) * (0.4 + 0.4 * after(30, 61)))
    offsets, ordered = x - np.median(x), np.sort(x)

    def shares(values, among):
        return (np.sign(values[:, None] - among).mean(axis=1) + 1) / 2

    def half_normal(values):
        return (
            stats.halfnorm.ppf(np.minimum(shares(abs(values), abs(offsets)), 1 - 0.5 / 61)) ** 1.2
        )

    nudge = (ordered[45] - ordered[15]) / np.pi
    multiple = (half_normal(offsets + nudge) - half_normal(offsets - nudge)).sum()
    multiple /= (shares(x + nudge, x) - shares(x - nudge, x)).sum()
    expected = oracles.score_cusum(
        half_normal(offsets) - multiple * oracles.midranks(x), of_products=True
    )
    assert_is_cusum(jaxcp.scale_change_test(x), expected)


@pytest.mark.exhaustive
def test_only_the_spread_counts(rng):
    x = ar1(rng, (1000, 200), 0.4)
    for unchanged in (x, x + after(160), x + 1e6 * after(80), np.round(x), np.maximum(x - 1, 0)):
        assert rate(jaxcp.scale_change_test(unchanged)) < 0.085
    result = jaxcp.scale_change_test(x * 2 ** after(100) + 9 * after(60))
    assert rate(result) > 0.95
    assert (np.median(result.ratio), np.median(result.location)) == pytest.approx(
        (2, 100), rel=0.05
    )


def test_equal_distances_from_the_median_are_no_change():
    steps = [0.1 + 0.2 * after(n // 3, n) for n in range(30, 70)]
    two_values = [0.1 * (np.arange(n) % 2) for n in range(30, 110, 2)]
    result = jaxcp.scale_change_test(steps + two_values)
    assert (result.pvalue == 1).all()
    assert not result.status.any()


@pytest.mark.exhaustive
def test_one_side_with_the_bootstrap():
    growth, method = jaxcp.datasets.us_gdp_growth(), jaxcp.DependentBootstrap(99)
    assert jaxcp.scale_change_test(growth, alternative="less", method=method).pvalue == 0.01
