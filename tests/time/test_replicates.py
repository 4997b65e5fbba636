"""Values that share a time."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcp
from jaxcp._base.series import Series
from jaxcp._ranks.ranks import rank
from jaxcp._ranks.replicates import merge_replicates
from jaxcp._ranks.slopes import theil_sen
from tests.cases import assert_same, data

X = data(())[0]
DAYS = pd.date_range("2001", periods=60)


def test_copies_of_a_row_add_no_evidence():
    once = pd.Series(X[:20], DAYS[:20])
    assert_same(jaxcp.trend_test(once.repeat(3)), jaxcp.trend_test(once))
    gappy = once.repeat(3).mask(np.arange(60) % 4 == 0)
    assert_same(jaxcp.trend_test(gappy, nan_policy="omit"), jaxcp.trend_test(once))


def test_where_time_is_an_order_repeats_change_nothing():
    assert_same(jaxcp.wilcoxon_test(pd.Series(X, DAYS[:30].repeat(2))), jaxcp.wilcoxon_test(X), 0)


def test_values_at_one_time_have_no_trend():
    with pytest.raises(ValueError, match="have one time"):
        jaxcp.trend_test(pd.Series(X, DAYS[:1].repeat(60)))


@jax.enable_x64(True)
def test_slopes_and_medians_are_the_literal_ones(rng):
    @jax.jit
    def found(x, times, n, split):
        series = Series(x * (np.arange(32) < n), n, 1e-16, clock=times)
        ranks = rank(series)
        return theil_sen(ranks, None), theil_sen(ranks, split), merge_replicates(series)

    for trial in range(200):
        n = rng.integers(6, 33)
        times = np.sort(np.r_[0, 9, rng.integers(0, 10, n - 2)]).astype(float)
        x, split = (times + 3 * rng.normal(size=n)).round(trial % 3), rng.integers(2, n - 1)
        whole, apart, merged = found(*np.pad([x, times], [(0, 0), (0, 32 - n)]), n, split)
        assert whole == pytest.approx(stats.theilslopes(x, times).slope, abs=1e-12)
        i, j = np.nonzero(times[:, None] < times)
        slopes = ((x[j] - x[i]) / (times[j] - times[i]))[(i < split) == (j < split)]
        assert not len(slopes) or apart == pytest.approx(np.median(slopes), abs=1e-12)
        medians = pd.Series(x).groupby(times).median()
        np.testing.assert_allclose(merged.values, np.pad(medians, (0, 32 - len(medians))))
        np.testing.assert_array_equal(merged.clock[: merged.length], medians.index)
