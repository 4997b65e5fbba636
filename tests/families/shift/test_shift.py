import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcp
from benchmarks.report import published
from jaxcp import DependentBootstrap, Kernel, Status, Subsampling
from tests import oracles
from tests.cases import POTSDAM, needs_potsdam

pytestmark = pytest.mark.gpu

TESTS = {name: getattr(jaxcp, f"{name}_test") for name in oracles.CONTRASTS}
all_three = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
TIME = np.arange(200)


@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("hodges_lehmann", Subsampling("adaptive")),
        ("wilcoxon", Subsampling("fixed", overlap=True)),
        ("wilcoxon", Kernel("bartlett")),
        ("cusum", Subsampling("adaptive", overlap=True)),
        ("cusum", Kernel("quadratic_spectral")),
        ("cusum", Kernel("quadratic_spectral", 30)),
    ],
)
def test_named_recipes_are_literal(rng, name, recipe):
    # 3 · 72 is a perfect cube.
    x = oracles.ar1(rng, (4, 72), 0.5, df=2)
    x[1], x[2], x[3] = np.round(x[1]), x[2] * (rng.random(72) < 0.15), np.arange(72) > 40
    result = TESTS[name](x, variance=recipe, min_size=3)
    formula = oracles.subsampling if isinstance(recipe, Subsampling) else oracles.kernel_variance
    for i, each in enumerate(x):
        variance = formula(each, name, *vars(recipe).values())
        density = oracles.density_at_zero(each) if name == "hodges_lehmann" else 1
        peak, height = oracles.peak(each, name, 3)
        statistic = height * density / np.sqrt(variance)
        assert result.peak[i] == peak
        assert result.long_run_variance[i] == pytest.approx(variance, rel=1e-9)
        assert result.statistic[i] == pytest.approx(statistic, rel=1e-9)
        assert result.pvalue[i] == pytest.approx(stats.kstwobign.sf(statistic), rel=1e-7)
    heavy = result.status & Status.HEAVY_TIES > 0
    assert list(heavy) == [False, *[name == "hodges_lehmann"] * 3]


@pytest.mark.parametrize("series", ["nile", pytest.param("potsdam", marks=needs_potsdam)])
@pytest.mark.exhaustive_but(0)
def test_robcp_is_matched(series):
    x = jaxcp.datasets.nile().values
    if series == "potsdam":
        x = jaxcp.deseasonalize(
            np.loadtxt(POTSDAM, delimiter=",", skiprows=1, usecols=1)[:1416], 12
        )
    found = {"n": len(x)}
    for name, test in TESTS.items():
        result = test(x, variance=Subsampling(9), min_size=1)
        found |= {f"{name}_max": result.statistic * result.scale, f"{name}_location": result.peak}
        found["variance_block9" if name == "cusum" else "rank_variance_block9"] = (
            result.long_run_variance
        )
    k = found["hodges_lehmann_location"]
    found["hodges_lehmann_shift"] = jaxcp.hodges_lehmann_shift(x[:k], x[k:])
    found["variance_bartlett5"] = jaxcp.cusum_test(
        x, variance=Kernel("bartlett", 5)
    ).long_run_variance
    (reference,) = (row for row in published("robcp_reference") if row.pop("series") == series)
    assert found == pytest.approx({name: float(v) for name, v in reference.items()}, rel=1e-10)


@all_three
@pytest.mark.parametrize("k", [150, 180])
@pytest.mark.exhaustive
def test_the_location_does_not_drift(rng, test, k):
    for height in (3, 5, -10, 100):
        result = test(rng.normal(size=(300, 200)) + height * (k <= TIME))
        assert np.mean(abs(result.location - k) <= 2) >= 0.9
        assert np.median(result.shift) == pytest.approx(height, abs=0.1)


@all_three
def test_a_clean_step_is_a_clear_change(test):
    places = np.arange(5, 196)
    result = test(0.1 + 0.7 * (places[:, None] <= TIME))
    np.testing.assert_array_equal(result.location, places)
    np.testing.assert_allclose(result.shift, 0.7)
    assert (result.status == Status.SEPARATED).all()
    assert (result.pvalue < 1e-3).all()


@all_three
def test_shift_and_critical_value_agree_with_the_process(rng, test):
    x = oracles.ar1(rng, 200, 0.3) + 0.5 * (TIME >= 120)
    name = test.__name__.removesuffix("_test")
    for each in (x, np.round(x, 1)):
        result = test(each)
        assert result.critical_value(result.pvalue) == pytest.approx(oracles.peak(each, name, 5)[1])
        differences = each[result.location :, None] - each[: result.location]
        assert result.shift == pytest.approx(
            (np.mean if name == "cusum" else np.median)(differences)
        )


@all_three
@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive_but(0)
def test_false_alarms(rng, test):
    noise = [
        oracles.ar1(rng, (3000, 200), phi, df) for phi, df in ((-0.4, None), (0.4, 3), (0.8, None))
    ]
    noise += [np.round(2 * rng.normal(size=(3000, 200))), rng.poisson(2, (3000, 200))]
    for x in noise:
        assert 0.025 <= np.mean(test(x).pvalue <= 0.05) <= 0.07


@pytest.mark.usefixtures("optimised")
def test_power_grows_with_the_shift_and_ignores_a_wild_value(rng):
    x = oracles.ar1(rng, (1000, 200), 0.4, 3)
    rates = [
        np.mean(jaxcp.hodges_lehmann_test(x + h * (TIME >= 150)).pvalue <= 0.05)
        for h in (1, 3, 100)
    ]
    assert 0.5 < rates[0] < rates[1] <= rates[2] == 1
    for place in (0, 100, 199):
        assert (
            np.mean(jaxcp.hodges_lehmann_test(np.where(place == TIME, 1e300, x)).pvalue <= 0.05)
            < 0.07
        )


def test_hodges_lehmann_sees_a_large_shift_near_the_end(rng):
    x = rng.normal(size=(300, 200)) + 10 * (TIME >= 190)
    assert np.mean(jaxcp.hodges_lehmann_test(x).pvalue <= 0.05) > 0.95


def test_persistence_is_flagged_and_a_trend_rejects(rng):
    def flagged(x):
        return np.mean(jaxcp.wilcoxon_test(x).status & Status.PERSISTENT > 0)

    e = rng.normal(size=(500, 200))
    assert flagged(e.cumsum(axis=1)) > 0.85
    assert flagged(oracles.ar1(rng, (500, 200), 0.5) + 10 * (TIME >= 100)) < 0.01
    assert (jaxcp.wilcoxon_test([e[0] + TIME / 50, e[0] + TIME]).pvalue < 0.05).all()


def test_the_bootstrap(rng):
    x, method = oracles.ar1(rng, (1000, 200), 0.8), DependentBootstrap(99, jax.random.key(1))
    result = jaxcp.hodges_lehmann_test(x, method=method)
    assert 0.025 <= np.mean(result.pvalue <= 0.05) <= 0.08
    heights = (result.statistic - result.correction) * result.scale
    np.testing.assert_array_equal(heights > result.critical_value(0.05), result.pvalue <= 0.05)
    assert np.isinf(result.critical_value(0.001)).all()
    more = jaxcp.hodges_lehmann_test(x[0], method=DependentBootstrap(250, jax.random.PRNGKey(1)))
    np.testing.assert_array_equal(more.null_distribution[:99], result.null_distribution[0])
    other = jaxcp.hodges_lehmann_test(x[0], method=DependentBootstrap(99))
    assert (other.null_distribution != result.null_distribution[0]).all()
    assert jaxcp.hodges_lehmann_test(1.0 * (TIME > 50), method=method).pvalue == 0.01


def test_a_vanishing_variance_is_flagged():
    with pytest.warns(jaxcp.UntestedWarning, match="BAD_VARIANCE"):
        jaxcp.cusum_test(np.tile([0.1, 0.7, 0.3], 10), variance=Subsampling(3))


def test_traced_options_that_cannot_be_checked_give_nan(rng):
    x = rng.normal(size=30)
    result = jax.vmap(lambda v: jaxcp.cusum_test(x, variance=v))(jnp.array([4.0, -1.0]))
    assert result.scale[0] == pytest.approx(2)
    assert np.isnan(result.pvalue[1])


def test_long_series_are_refused_under_a_32_bit_trace():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.eval_shape(jaxcp.wilcoxon_test, jnp.zeros(92_682))
    assert jax.eval_shape(jaxcp.hodges_lehmann_test, jnp.zeros(92_681)).pvalue.shape == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"variance": Subsampling(150)}, "block <= 100"),
        (lambda: {"variance": Subsampling(0)}, "block=0"),
        (lambda: {"variance": Subsampling(2.5)}, "block=2.5"),
        (lambda: {"variance": Subsampling("auto")}, "block='auto'"),
        (lambda: {"variance": Kernel("parzen")}, "parzen"),
        (lambda: {"variance": Kernel(bandwidth=-1)}, "bandwidth=-1"),
        (lambda: {"variance": Subsampling}, "variance="),
        (lambda: {"variance": "adaptive"}, "variance='adaptive'"),
        (lambda: {"variance": 0}, "variance=0"),
        (lambda: {"method": "bootstrap"}, "DependentBootstrap"),
        (lambda: {"method": jaxcp.WildBootstrap()}, "DependentBootstrap"),
        (lambda: {"method": DependentBootstrap(0)}, "draws=0"),
        (lambda: {"method": DependentBootstrap(key=3)}, "jax.random.key"),
        (lambda: {"method": DependentBootstrap(block=101)}, "block=101"),
        (lambda: {"min_size": 0}, "min_size=0"),
        (lambda: {"axis": 1}, "axis=1"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxcp.wilcoxon_test(TIME, **options())
