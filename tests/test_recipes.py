"""Rule 7: each named recipe still gives the statistic and p-value that it was released with.

The numbers are those of commit 68a8ae0 on the Nile, of f746452 for "narrow", and of 0c9f815 for
the bootstraps and Bai-Perron. Never remake them.
"""

import jax
import pytest
from scipy import stats

import jaxcp
from jaxcp import Blocks, Kernel, LocalLinear, Multipliers, NadarayaWatson, Sieve, Subsampling

pytestmark = pytest.mark.gpu

FLOW, KEY = jaxcp.datasets.nile().values, jax.random.key(3)
SHIFTS = [
    ("hodges_lehmann", Subsampling("fixed"), 1.62964407, 0.009869238989),
    ("hodges_lehmann", Subsampling("adaptive"), 1.785828687, 0.003395782631),
    ("hodges_lehmann", Subsampling(9), 1.513587123, 0.02047100362),
    ("hodges_lehmann", Kernel("bartlett"), 1.892502673, 0.001549248114),
    ("hodges_lehmann", 0.1, 2.75855802, 4.913360536e-07),
    ("wilcoxon", Subsampling("fixed"), 1.510395428, 0.02086999804),
    ("wilcoxon", Subsampling("fixed", overlap=True), 1.598666756, 0.01205442057),
    ("wilcoxon", Subsampling("adaptive"), 1.655151288, 0.008346571129),
    ("wilcoxon", Subsampling("adaptive", overlap=True), 1.767522846, 0.00386757783),
    ("wilcoxon", Subsampling(9), 1.402830908, 0.03905714775),
    ("wilcoxon", Subsampling(9, overlap=True), 1.451708168, 0.02954711263),
    ("wilcoxon", Kernel("bartlett"), 1.754019443, 0.004253465404),
    ("wilcoxon", Kernel("quadratic_spectral"), 1.678306563, 0.00715260462),
    ("wilcoxon", 0.1, 2.556701488, 4.20053853e-06),
    ("cusum", Subsampling("fixed"), 1.596537582, 0.01221955732),
    ("cusum", Subsampling("fixed", overlap=True), 1.691652058, 0.006537331473),
    ("cusum", Subsampling("adaptive"), 1.816371746, 0.002725058287),
    ("cusum", Subsampling("adaptive", overlap=True), 1.760287152, 0.004070153592),
    ("cusum", Subsampling(9), 1.443249237, 0.0310302336),
    ("cusum", Subsampling(9, overlap=True), 1.560298076, 0.01536115366),
    ("cusum", Kernel("bartlett", 5), 1.833875861, 0.002398158399),
    ("cusum", Kernel("quadratic_spectral"), 1.620598753, 0.01046693961),
    ("cusum", Kernel("quadratic_spectral", 5), 1.689742655, 0.006622294699),
    ("cusum", 1e5, 1.579620937, 0.01360581856),
]
REGRESSIONS = [
    (NadarayaWatson(250.0), "sup", True, 1.655984115, 0.01495917719),
    (NadarayaWatson(250.0), "cvm_time", True, 0.7770472802, 0.01576617378),
    (NadarayaWatson(250.0), "cvm_covariate", True, 0.6928156384, 0.07224717402),
    (NadarayaWatson(250.0), "cvm", True, 0.2102407625, 0.04514078145),
    (NadarayaWatson(250.0, order=2), "sup", False, 2.130091012, 0.0002290825231),
    (LocalLinear(100.0), "cvm_time", False, 0.4645473727, 0.04906696861),
    (NadarayaWatson("narrow"), "sup", True, 1.585681064, 0.02352761077),
]


def assert_pinned(result, *pinned):
    assert (result.statistic, result.pvalue) == pytest.approx(pinned, rel=1e-8, abs=0)


@pytest.mark.parametrize(("name", "variance", "statistic", "pvalue"), SHIFTS, ids=str)
@pytest.mark.exhaustive_but(1, 6, 11, 14, 19, 21, 23)
def test_long_run_variances(name, variance, statistic, pvalue):
    result = getattr(jaxcp, f"{name}_test")(FLOW, variance=variance, min_size=1)
    assert_pinned(result, statistic, pvalue)


@pytest.mark.parametrize(("smoother", "form", "marked", "statistic", "pvalue"), REGRESSIONS)
def test_smoothers_and_statistics(smoother, form, marked, statistic, pvalue):
    papers = {"method": "asymptotic", "support": None, "centered": False}
    result = jaxcp.regression_change_test(
        FLOW[1:], FLOW[:-1], smoother=smoother, statistic=form, marked=marked, **papers
    )
    assert_pinned(result, statistic, pvalue)


def test_explicit_lags():
    result = jaxcp.mann_whitney_test(FLOW[:40], FLOW[40:], lags=(3, 2))
    assert_pinned(result, -3.701583967, 0.0002142577275)
    result = jaxcp.dominance_test(FLOW, stats.norm(950, 150).cdf, lags=3)
    assert_pinned(result, 1.172606792, 0.2409535243)


def test_mann_kendall():
    """These numbers are those of SciPy's asymptotic `kendalltau`."""
    assert_pinned(jaxcp.trend_test(FLOW, variance="independent"), -4.131044926, 3.611179919e-05)


@pytest.mark.parametrize(
    ("scheme", "pinned"),
    [
        (Blocks(8), (866.509, 975.009, 29.59346253)),
        (Blocks(8, "moving"), (870.0885, 969.271, 27.59071683)),
        (Blocks(8, "stationary"), (852.564, 984.1075, 35.84292036)),
        (Sieve(), (851.1243727, 993.7804779, 35.5945765)),
        (Multipliers("rademacher", 5), (865.0811221, 966.8147019, 26.0083976)),
    ],
    ids=str,
)
def test_named_schemes(scheme, pinned):
    found = jaxcp.bootstrap(jaxcp.statistics.mean, FLOW, scheme=scheme, key=KEY, draws=199)
    assert (found.low, found.high, found.standard_error) == pytest.approx(pinned, rel=1e-8)


def assert_draws_pinned(result, pinned):
    draws = result.null_distribution
    assert (result.pvalue, draws.mean(), draws[-1]) == pytest.approx(pinned, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "variance", "block", "pinned"),
    [
        ("cusum", Subsampling(9), "auto", (0.035, 0.8669522219, 0.6459279952)),
        ("wilcoxon", Subsampling("adaptive"), "auto", (0.005, 0.8101784692, 0.7649258098)),
        ("hodges_lehmann", Kernel("bartlett"), 5, (0.005, 0.834884951, 0.7758680221)),
    ],
    ids=str,
)
@pytest.mark.exhaustive_but(1)
def test_the_bootstrap_of_a_recipe(name, variance, block, pinned):
    options = {"variance": variance, "method": jaxcp.DependentBootstrap(199, KEY, block)}
    assert_draws_pinned(getattr(jaxcp, f"{name}_test")(FLOW, min_size=1, **options), pinned)


@pytest.mark.parametrize(
    ("multipliers", "pinned"),
    [
        ("normal", (0.03, 1.048970394, 0.8862395147)),
        ("rademacher", (0.03, 1.061659369, 0.790984391)),
        ("mammen", (0.035, 1.086673661, 0.7371519625)),
    ],
)
@pytest.mark.exhaustive_but(2)
def test_the_wild_bootstrap(multipliers, pinned):
    papers = {"smoother": NadarayaWatson(250.0), "support": None, "centered": False}
    method = jaxcp.WildBootstrap(199, KEY, multipliers)
    found = jaxcp.regression_change_test(FLOW[1:], FLOW[:-1], method=method, **papers)
    assert_draws_pinned(found, pinned)


def test_bai_and_perron():
    found = jaxcp.segment_regression(FLOW[1:], FLOW[:-1], n_changes=2, variance="independent")
    assert found.locations[:2].tolist() == [27, 37]
    assert found.coefficients[:3, 1] == pytest.approx([0.1198339437, -0.5637363857, 0.2585842855])
    assert found.standard_errors[:3, 1] == pytest.approx([0.1792077305, 0.3231237723, 0.1257898314])
