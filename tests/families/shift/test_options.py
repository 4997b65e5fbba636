"""Other changes, slow noise, one side, and a step on a line."""

import jax
import numpy as np
import pytest

import jaxcp
from benchmarks import tables
from jaxcp import Status
from jaxcp._laws.limits import Law
from tests import oracles
from tests.cases import after, assert_is_cusum, flagged, rate, row
from tests.oracles import ar1

ROBUST = (jaxcp.hodges_lehmann_test, jaxcp.wilcoxon_test)
ALL = (*ROBUST, jaxcp.cusum_test)
LINE = np.linspace(0, 8, 200)


@pytest.mark.parametrize("variance", ["auto", "conservative", "independent"])
@pytest.mark.exhaustive_but(0)
def test_the_automatic_test_is_its_formula(rng, variance):
    noises = [ar1(rng, n, phi) for n, phi in ((12, 0), (30, -0.5), (60, 0.4), (200, 0.95))]
    # Past 100 values, high frequencies count for less.
    noises += [size * ar1(rng, 430, 0.97) + ar1(rng, 430, 0) for size in (0, 0.1, 0.15, 0.2)]
    batch = [x + 2 * after(len(x) // 2, len(x)) for x in noises]
    result = jaxcp.cusum_test(batch, variance=variance)
    for i, x in enumerate(batch):
        expected = oracles.score_cusum(x, variance, location=result.location[i])
        assert_is_cusum(row(result, i), expected)


@pytest.mark.parametrize("spread", [1 + 7 * after(165), 9 - 8 * after(25), np.linspace(1, 7, 200)])
@pytest.mark.exhaustive
def test_a_change_of_spread_is_no_shift(rng, spread):
    for test in ROBUST:
        assert rate(test(rng.normal(size=(1000, 200)) * spread)) < 0.12


def test_advice(rng):
    x, test = ar1(rng, (400, 200), 0.3), jaxcp.wilcoxon_test
    assert flagged(test(x + LINE), Status.TREND) > 0.9
    assert flagged(test(x + 2 * after(70)), Status.TREND | Status.AT_EDGE) < 0.04
    for edge in (after(198), ~after(3)):
        assert flagged(test(x - 30 * edge), Status.AT_EDGE) > 0.95
    assert flagged(test(x + 30 * after(199)), Status.AT_EDGE) < 0.1
    assert flagged(test(rng.normal(size=(1000, 16))), Status.PERSISTENT) < 0.05
    assert "trend=True" in str(test(x[0] + LINE))


@pytest.mark.exhaustive
def test_slow_noise_under_fast(rng):
    x = 0.08 * ar1(rng, (400, 3000), 0.98) + rng.normal(size=(400, 3000))
    assert rate(jaxcp.wilcoxon_test(x)) < 0.11
    x = 0.44 * ar1(rng, (1000, 200), 0.9) + rng.normal(size=(1000, 200))
    assert (
        rate(jaxcp.wilcoxon_test(x, variance="conservative")) < 0.1 < rate(jaxcp.wilcoxon_test(x))
    )


@pytest.mark.parametrize("name", oracles.CONTRASTS)
@pytest.mark.exhaustive_but(2)
def test_one_side_takes_the_peak_of_its_own_sign(rng, name):
    x = rng.normal(size=(8, 60)) + np.repeat([0, -4, -2], 20)
    test = getattr(jaxcp, f"{name}_test")
    result = test(x, alternative="greater", variance=0.1)
    heights = np.array([oracles.process(each, name)[4:-4] for each in x])
    np.testing.assert_allclose(
        result.statistic * result.scale, np.maximum(heights.max(1), 0), atol=1e-12
    )
    np.testing.assert_allclose(result.pvalue, np.exp(-2 * result.statistic**2))
    np.testing.assert_allclose(test(-x, alternative="less", variance=0.1).pvalue, result.pvalue)


@pytest.mark.exhaustive
def test_one_side_holds_its_level_and_gains_power(rng):
    x = ar1(rng, (1500, 200), 0.4)
    assert 0.025 < rate(jaxcp.wilcoxon_test(x, alternative="greater")) < 0.075
    x += 0.7 * after(150)
    assert rate(jaxcp.wilcoxon_test(x, alternative="greater")) > rate(jaxcp.wilcoxon_test(x)) + 0.05


def test_the_effect_counts_ties_as_half(rng):
    x = rng.poisson(np.where(after(100), 0.6, 0.1))
    result = jaxcp.wilcoxon_test(x)
    k = result.location
    assert result.effect == pytest.approx(oracles.placements(x[:k], x[k:])[0].mean())


@pytest.mark.parametrize("test", ALL)
@pytest.mark.exhaustive_but(2)
def test_a_step_on_a_line(rng, test):
    x = ar1(rng, (500, 200), 0.4, 3) + LINE
    assert rate(test(x, trend=True)) < 0.08
    result = test(x + 4 * after(120), trend=True)
    assert rate(result) > 0.9
    assert np.mean(abs(result.location - 120) <= 5) > 0.9
    assert (result.shift.mean(), 199 * result.slope.mean()) == pytest.approx((4, 8), abs=0.2)
    line = test(0.3 * LINE + 11, trend=True)
    assert (line.pvalue, line.status) == (1, Status.OK)


@pytest.mark.exhaustive
def test_a_gap_in_a_line_is_no_step(rng):
    x = rng.normal(size=(500, 64)) + np.arange(64)
    x[:, 20:40] = np.nan
    assert (
        rate(jaxcp.hodges_lehmann_test(x, trend=True, alternative="greater", nan_policy="omit"))
        < 0.09
    )
    with pytest.raises(ValueError, match="trend=True"):
        jaxcp.cusum_test(x, trend=True, variance=jaxcp.Kernel())


def test_the_laws_on_a_line_agree_with_a_fresh_simulation():
    quantiles = tables.bridge_quantiles(6000, seed=3)
    for law in (Law("bridge"), Law("line_bridge"), Law("line_bridge", True)):
        np.testing.assert_allclose(
            np.exp(jax.vmap(law.log_sf)(quantiles[law._column])), tables.SF, atol=0.025
        )
        critical = law.isf(0.05, 7.0, 0.1)
        assert np.exp(law.log_sf(critical, 7.0, 0.1)) == pytest.approx(0.05, rel=1e-3)
