import jax
import numpy as np
import pytest
from scipy import stats

import jaxcp
from jaxcp import Status
from tests import oracles

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize("lags", [(0, 0), (12, 13)])
@pytest.mark.parametrize("decimals", [0, 9])
def test_explicit_lags_are_literal(rng, lags, decimals):
    x, y = (np.round(oracles.ar1(rng, n, 0.5), decimals) for n in (120, 81))
    result = jaxcp.mann_whitney_test(x, y, lags=lags, null_effect=0.45)
    assert result.statistic == pytest.approx(oracles.mann_whitney(x, y, lags, 0.45), rel=1e-9)
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(result.statistic)))
    assert result.effect == pytest.approx(stats.mannwhitneyu(y, x).statistic / (120 * 81))
    found = jaxcp.mann_whitney_autocovariances(x, y, 15)
    for gamma, placements in zip(found, oracles.placements(x, y), strict=True):
        np.testing.assert_allclose(
            gamma, [oracles.autocovariance(placements, h) for h in range(16)]
        )


def test_automatic_lags_are_welchs_test_of_the_placements(rng):
    x, y = oracles.ar1(rng, 120, 0.5), oracles.ar1(rng, 81, 0.2) + 0.5
    terms, degrees = [], []
    for sample, placements in zip((x, y), oracles.placements(x, y), strict=True):
        ranks = oracles.midranks(sample)
        long_run, own = oracles.by_spectra(ranks)
        terms.append(placements.var() * long_run / ranks.var() / len(placements))
        degrees.append(own)
    t = (placements.mean() - 0.5) / np.sqrt(sum(terms))
    welch = sum(terms) ** 2 / sum(np.square(terms) / degrees)
    result = jaxcp.mann_whitney_test(x, y)
    assert (result.statistic, result.degrees_of_freedom) == pytest.approx((t, welch))
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(oracles.student_as_normal(t, welch)))


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_alternatives_mean_what_they_do_in_scipy(rng, alternative):
    x, y = rng.normal(size=120), rng.normal(0.3, size=81)
    expected = stats.mannwhitneyu(x, y, alternative=alternative).pvalue
    result = jaxcp.mann_whitney_test(x, y, lags=0, alternative=alternative)
    assert result.pvalue == pytest.approx(expected, abs=0.01)


def test_dominance_is_literal_and_halves_ties(rng):
    x = rng.poisson(2, 120)
    h = stats.poisson(2.2).sf(x) + stats.poisson(2.2).pmf(x) / 2
    result = jaxcp.dominance_test(x, stats.poisson(2.2).cdf, lags=3)
    assert result.statistic == pytest.approx(
        (h.mean() - 0.5) / np.sqrt(oracles.truncated(h, 3) / 120)
    )
    from_jax = jaxcp.dominance_test(x, jax.scipy.stats.norm.cdf, lags=3)
    assert from_jax.effect == pytest.approx(stats.norm.sf(x).mean(), rel=1e-12)


@pytest.mark.parametrize("phi", [-0.4, 0.4, 0.8])
@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_false_alarms_and_coverage(rng, phi):
    x, y = oracles.ar1(rng, (3000, 300), phi), oracles.ar1(rng, (3000, 200), phi)
    assert 0.03 <= np.mean(jaxcp.mann_whitney_test(x, y).pvalue <= 0.05) <= 0.08
    reference = stats.norm(scale=(1 - phi**2) ** -0.5)
    assert 0.03 <= np.mean(jaxcp.dominance_test(x, reference.cdf).pvalue <= 0.05) <= 0.08
    low, high = jaxcp.mann_whitney_test(x, y + 1).confidence_interval()
    truth = reference.cdf(1 / np.sqrt(2))
    assert 0.91 <= np.mean((low <= truth) & (truth <= high)) <= 0.98


def test_separated_samples_are_the_strongest_evidence(rng):
    x = rng.normal(size=30)
    y = rng.normal(size=30) + 100
    nearly = np.append(x.max() - 1e-9, y[1:])
    result = jaxcp.mann_whitney_test([x, x, y, 0 * x], [y, nearly, x, 0 * y + 1])
    assert list(result.status & Status.SEPARATED > 0) == [True, False, True, True]
    assert (result.pvalue < 1e-4).all()
    assert result.pvalue[1] > result.pvalue[0] / 100
    low, high = result.confidence_interval(0.99)
    assert 0.5 < low[0] < high[0] == 1
    assert 0 == low[2] < high[2] < 0.5
    outside = jaxcp.dominance_test(y, stats.uniform.cdf)
    assert outside.pvalue < 1e-4
    assert outside.status == Status.SEPARATED


@pytest.mark.parametrize("shift", [-100, 100])
def test_separation_is_seen_at_every_length(rng, shift):
    x = [rng.normal(size=n) for n in range(30, 110)]
    y = [each + shift for each in x]
    result = jaxcp.mann_whitney_test(x, y)
    assert (result.status == Status.SEPARATED).all()
    assert (result.effect == (shift > 0)).all()
    with pytest.warns(jaxcp.UntestedWarning, match="80 BAD_VARIANCE"):
        jaxcp.mann_whitney_test(x, y, lags=1)


def test_a_truncated_variance_that_is_not_positive_is_flagged():
    x = np.tile([0.0, 2.0], 10)
    with pytest.warns(jaxcp.UntestedWarning, match="2 BAD_VARIANCE"):
        result = jaxcp.mann_whitney_test(x, [x / 4 + 1, x + 5], lags=1)
    assert list(result.status) == [Status.BAD_VARIANCE, Status.BAD_VARIANCE | Status.SEPARATED]


def test_long_binary_samples(rng):
    x, y = rng.random((2, 200_000)) < np.array([[0.3], [0.31]])
    result = jaxcp.mann_whitney_test(x, y)
    assert result.effect == pytest.approx(0.5 + (y.mean() - x.mean()) / 2, rel=1e-10)
    assert result.standard_error == pytest.approx(np.sqrt((x.var() + y.var()) / 8e5), rel=0.03)


def test_batch_axes_broadcast(rng):
    x, y = rng.normal(size=(30, 2, 1)), rng.normal(size=(25, 1, 3))
    result = jaxcp.mann_whitney_test(x, y, axis=0)
    assert result.effect[1, 2] == pytest.approx(np.mean(x[:, 1, 0, None] < y[:, 0, 2]))
    with pytest.raises(ValueError, match="do not broadcast"):
        jaxcp.mann_whitney_test(x[..., 0], y[:, 0])


def test_wrong_calls():
    x = np.arange(20.0)
    for options in (
        {"lags": 20},
        {"lags": -1},
        {"lags": (1, 2, 3)},
        {"alternative": "both"},
        {"null_effect": 1},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            jaxcp.mann_whitney_test(x, x, **options)
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        jaxcp.dominance_test(x, np.exp)
    with pytest.raises(TypeError, match="JAX function"):
        jax.jit(lambda x: jaxcp.dominance_test(x, stats.norm.cdf))(x)


@pytest.mark.usefixtures("optimised")
def test_values_that_float32_cannot_tell_apart_keep_their_ranks(rng):
    e = rng.normal(size=(2, 440))
    rows = [e, e.round(1), e.round(1) + 1e-12 * e, np.sign(e) * np.exp(150 * abs(e)), 1e-60 * e]
    x, y = np.stack(rows, axis=1)
    result = jaxcp.mann_whitney_test(x, y)
    np.testing.assert_allclose(result.effect, stats.mannwhitneyu(y, x, axis=1)[0] / 440**2)
    ranks = np.split(stats.rankdata(np.hstack([x, y]), axis=1), 2, axis=1)
    np.testing.assert_allclose(result.statistic, jaxcp.mann_whitney_test(*ranks).statistic)
