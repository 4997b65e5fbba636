"""The interval for a shift, and seasons that the tests fit themselves."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcp
from tests.cases import after, rate
from tests.oracles import ar1


def seasonal(rows, n):
    return ar1(np.random.default_rng(n), (rows, n), 0.3, 5) + 3 * np.sin(np.arange(n) * np.pi / 6)


def test_the_interval_for_a_difference_of_means_is_students():
    x = np.tile([-1.0, 1.0], 30) + 5 * after(20, 60)
    found = jaxcp.cusum_test(x, variance="independent")
    # Four degrees of freedom: two levels, and two for the choice of the split.
    assert found.standard_error == pytest.approx(np.sqrt(60 / 56 * (1 / 20 + 1 / 40)))
    assert found.confidence_interval().high == pytest.approx(5 + 2.003 * found.standard_error, 1e-3)


@pytest.mark.parametrize("height", [3.3, 300.3])
@pytest.mark.parametrize("kind", ["normal", "heavy", "rounded", "unequal"])
def test_the_interval_covers_a_clear_shift(kind, height):
    x = ar1(np.random.default_rng(0), (400, 200), 0.4, 1.5 if kind == "heavy" else None)
    x = x * np.where(after(150) & (kind == "unequal"), 2, 1) + height * after(150)
    low, high = jaxcp.wilcoxon_test(x.round() if kind == "rounded" else x).confidence_interval()
    assert np.mean((low <= height) & (height <= high)) > 0.9
    assert np.median(high - low) < 2.5


@pytest.mark.exhaustive
def test_a_trend_allows_for_its_fitted_seasons():
    x = seasonal(600, 36)
    found = jaxcp.trend_test(x, period=12)
    assert rate(found) < 0.08
    np.testing.assert_allclose(
        found.slope[0], jaxcp.trend_test(jaxcp.deseasonalize(x[0], 12)).slope
    )


@pytest.mark.exhaustive
def test_a_shift_among_seasons_with_gaps_a_bootstrap_and_a_picture():
    x = pd.Series(seasonal(1, 96)[0] + 3 * after(60, 96), pd.date_range("2000", None, 96, "MS"))
    x.iloc[[5, 30, 31]] = np.nan
    options = {"nan_policy": "omit", "method": jaxcp.DependentBootstrap(99)}
    found = jaxcp.wilcoxon_test(x, period="year", **options)
    anomalies = jaxcp.deseasonalize(x, "year")
    assert found.shift == pytest.approx(jaxcp.wilcoxon_test(anomalies, **options).shift)
    assert abs(found.location - 60) <= 2
    assert found.pvalue == 0.01
    drawn = jaxcp.plot.shift(x, found)[0].lines[0].get_ydata()
    pyplot.close()
    np.testing.assert_allclose(drawn, anomalies)


@pytest.mark.exhaustive
def test_a_series_of_one_cycle_or_less_is_too_short():
    x = seasonal(1, 36)[0]
    with pytest.warns(RuntimeWarning), pytest.warns(Warning, match="shorter than period"):
        found = jaxcp.trend_test([x, x[:12], x[:11]], period=12)
    assert list(found.status & jaxcp.Status.TOO_SHORT) == [0, 2, 2]
