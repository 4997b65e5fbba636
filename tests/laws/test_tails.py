"""Small p-values on short records, and power as a change grows, for every automatic test."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import jaxcp
from jaxcp import Status
from tests.cases import after, logistic, on_both, on_x, rate
from tests.oracles import ar1

N = 60
STEP, LINE = after(N // 2, N), np.linspace(0, 1, N)


def shifted(x, y, size):
    return x + size * STEP, y


# Each test, and how a change of some size enters its two series of noise.
CHANGES = {
    "hodges_lehmann": (on_x(jaxcp.hodges_lehmann_test), shifted),
    "wilcoxon": (on_x(jaxcp.wilcoxon_test), shifted),
    "cusum": (on_x(jaxcp.cusum_test), shifted),
    "on_a_line": (
        on_x(jaxcp.hodges_lehmann_test, trend=True, alternative="greater"),
        lambda x, y, size: (x + size * STEP + 3 * LINE, y),
    ),
    "trend": (on_x(jaxcp.trend_test), lambda x, y, size: (x + size * LINE, y)),
    "scale": (on_x(jaxcp.scale_change_test), lambda x, y, size: (x * (1 + size * STEP), y)),
    "distribution": (on_x(jaxcp.distribution_change_test), shifted),
    "correlation": (
        jaxcp.correlation_change_test,
        lambda x, y, size: (x, (y + size * x * np.where(STEP, 1, -1))),
    ),
    "multivariate": (on_both(jaxcp.multivariate_shift_test), shifted),
    "mann_whitney": (jaxcp.mann_whitney_test, lambda x, y, size: (x + size, y)),
    "dominance": (on_x(jaxcp.dominance_test, cdf=logistic), lambda x, y, size: (x + size, y)),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.exhaustive_but(0, 4, 9)
def test_the_tail_holds_on_short_records(rng, name):
    x, y = np.concatenate([ar1(rng, (2, 2000, N), phi) for phi in (-0.3, 0, 0.4)], axis=1)
    pvalues = CHANGES[name][0](x, y).pvalue
    ratios = [np.mean(pvalues <= level) / level for level in (0.05, 0.01, 0.001)]
    assert ratios[0] > 0.5
    np.testing.assert_array_less(ratios, [1.4, 1.7, 2.6])


@pytest.mark.parametrize("name", ["hodges_lehmann", "wilcoxon", "cusum", "on_a_line", "trend"])
@pytest.mark.exhaustive_but(0, 4)
def test_the_level_holds_in_noise_that_alternates(rng, name):
    assert rate(CHANGES[name][0](*ar1(rng, (2, 2000, N), -0.95))) < 0.075


@pytest.mark.parametrize("name", CHANGES)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), phi=st.floats(-0.3, 0.5), df=st.sampled_from([None, 3]))
@pytest.mark.exhaustive_but(0, 4, 9)
def test_a_larger_change_is_never_rejected_less(name, seed, phi, df):
    (test, change), (x, y) = CHANGES[name], ar1(np.random.default_rng(seed), (2, 150, N), phi, df)
    rates = [rate(test(*change(x, y, size))) for size in (0.5, 1.5, 5, 30, 1e4)]
    assert np.diff(rates).min() > -0.04
    assert rates[-1] > 0.9


@pytest.mark.parametrize("name", ["hodges_lehmann", "wilcoxon", "scale"])
@pytest.mark.exhaustive
def test_assuming_independence_holds_on_white_noise_and_gains_power(rng, name):
    (test, change), (x, y) = CHANGES[name], rng.normal(size=(2, 4000, N))
    assert 0.03 < rate(test(x, y, variance="independent")) < 0.065
    assumed, fitted = (test(*change(x, y, 1), variance=v).pvalue for v in ("independent", "auto"))
    assert np.mean(assumed < 0.005) > np.mean(fitted < 0.005) + 0.05


def test_a_known_variance_has_infinite_degrees_of_freedom(rng):
    x = ar1(rng, N, 0.3)
    for known in ({"variance": 0.1}, {"method": jaxcp.DependentBootstrap(150)}):
        assert jaxcp.cusum_test(x, **known).degrees_of_freedom == np.inf
    known = jaxcp.cusum_test(x, variance=0.1)
    assert known.critical_value(0.01) == pytest.approx(special.kolmogi(0.01) * np.sqrt(0.1))
    assert 2 < jaxcp.cusum_test(x).to_frame().degrees_of_freedom[0] < N / 3


@pytest.mark.parametrize("method", ["asymptotic", jaxcp.DependentBootstrap(150)])
def test_a_shift_that_ties_hold_at_zero_is_flagged(rng, method):
    rain = (rng.random((100, N)) < 0.05 + 0.4 * STEP) * rng.gamma(2, size=(100, N))
    result = jaxcp.wilcoxon_test(rain, method=method)
    is_held = (result.shift == 0) & (result.pvalue <= 0.05)
    assert is_held.any()
    np.testing.assert_array_equal(result.status & Status.TIED_ESTIMATE != 0, is_held)
