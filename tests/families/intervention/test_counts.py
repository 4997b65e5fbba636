import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcp
from jaxcp import Status
from jaxcp._laws.poisson import TwoCounts, likely_counts
from tests.cases import after, assert_same, rate
from tests.oracles import ar1

T = np.arange(60)
PEOPLE = 1 + T / 50


def effect(y, exposure=PEOPLE, **options):
    return jaxcp.intervention_effect(y, 40, exposure=exposure, **options)


def most_likely(y, x, exposure):
    def score(beta):
        return x.T @ (y - exposure * np.exp(x @ beta))

    return optimize.root(score, np.linalg.lstsq(x, np.log1p(y), rcond=None)[0], tol=1e-13).x


@pytest.mark.exhaustive
def test_it_is_poisson_regression_on_the_baseline_or_on_all(rng):
    y = rng.poisson(PEOPLE * np.exp(1 + T / 30 + np.sin(T * np.pi / 2)))
    x = np.c_[np.eye(4)[T % 4], T / 60]
    found = effect(y, trend=True, period=4)
    expected = PEOPLE * np.exp(x @ most_likely(y[:40], x[:40], PEOPLE[:40]))
    np.testing.assert_allclose(found.counterfactual, expected, rtol=1e-7)
    beta = most_likely(y, np.c_[x, T >= 40, np.maximum(T - 40, 0) / 60], PEOPLE)
    found = effect(y, trend="changing", period=4)
    assert (found.shift, 60 * found.slope_change) == pytest.approx(beta[-2:])
    np.testing.assert_allclose(found.counterfactual, PEOPLE * np.exp(x @ beta[:-2]), rtol=1e-7)
    assert_same(jax.jit(lambda y: effect(y, trend="changing", period=4))(y), found, 2e-3)


@pytest.mark.parametrize(("mean", "wobble"), [(0.5, 0), (20, 0.3)])
@pytest.mark.exhaustive
def test_a_change_of_rate_is_covered(rng, mean, wobble):
    risk = mean * PEOPLE * np.exp(wobble * ar1(rng, (300, 60), 0.4))
    assert rate(effect(rng.poisson(risk))) < 0.07
    found = effect(y := rng.poisson(risk * (1 + 2 * after(40, 60))))
    expected = y[:, :40].sum(axis=1) * PEOPLE[40:].sum() / PEOPLE[:40].sum()
    np.testing.assert_allclose(found.total_effect, y[:, 40:].sum(axis=1) - expected)
    for of, truth in [("percent", 200), ("mean_effect", 2 * risk[:, 40:].mean())]:
        low, high = found.confidence_interval(of=of)
        assert np.mean((low < truth) & (truth < high)) > 0.92
    assert ((found.confidence_interval(of="percent").low > 0) == (found.pvalue < 0.05)).all()
    assert rate(found) > 0.8


def test_few_events_prove_little_and_wrong_ones_are_flagged():
    y = np.zeros((300, 60))
    y[0, [3, 50]], y[1, 50], y[3, 40:], y[4, 7] = 1, 1, 1, -1
    with pytest.warns(jaxcp.UntestedWarning, match="1 NOT_POSITIVE.*no count"):
        found = effect(y)
    assert (found.pvalue[:3] > 0.4).all()
    assert found.pvalue[3] < 0.01
    assert list(found.status[[0, 1, 4]]) == [0, Status.NO_PERCENT, Status.NOT_POSITIVE]
    with pytest.raises(ValueError, match="exposure=0"):
        effect(y, 0)
    with pytest.warns(UserWarning, match="holds 0.5; if those are rates"):
        effect(abs(y) / 2)


@pytest.mark.parametrize(("count", "reference"), [(0, 12), (3, 3), (10, 40), (400, 1000)])
def test_two_counts_follow_the_exact_binomial_test(count, reference):
    counts, z = TwoCounts(*np.array([count, reference, 0.5])), np.float64(1.96)
    test = stats.binomtest(count, count + reference)
    low, high = 0.5 * np.array(counts.rate_ratios(z))
    np.testing.assert_allclose(
        [low / (1 + low), high / (1 + high)], test.proportion_ci(), atol=0.02
    )
    exact = stats.binom.cdf(count, count + reference, 1 / 3)
    assert counts.deviates()[1] == pytest.approx(stats.norm.ppf(exact), abs=0.15)


@pytest.mark.parametrize("mean", [0.1, 1.5, 10, 1000])
def test_likely_counts_hold_nineteen_in_twenty(mean):
    low, high = likely_counts(np.float64(mean), 1.96)
    assert 0.93 < np.diff(stats.poisson.cdf([np.ceil(low) - 1, high], mean))[0] < 0.999
