import jax
import numpy as np
import pytest

import jaxcp
from jaxcp import LocalLinear, NadarayaWatson, WildBootstrap
from jaxcp._resampling.bootstrap import wild_multipliers
from tests import oracles

pytestmark = pytest.mark.gpu

STATISTICS = [
    ("sup", True),
    ("cvm_time", True),
    ("cvm_covariate", True),
    ("cvm", True),
    ("sup", False),
    ("cvm_time", False),
]
# Covariates, the kernel's order (None for local linear), support, centred.
VARIANTS = [(1, 4, None, False), (1, None, "auto", True), (2, None, "auto", True)]


def sample(rng, d=1, n=50):
    x = np.round(rng.normal(size=(n, d)), 1)
    return np.sin(x).sum(axis=1) + rng.normal(size=n), x


def central(x):
    low, high = np.quantile(x, [0.05, 0.95], axis=0)
    return ((low <= x) & (x <= high)).all(axis=1)


@pytest.mark.parametrize(("statistic", "marked"), STATISTICS)
@pytest.mark.parametrize(("d", "order", "support", "centered"), VARIANTS)
@pytest.mark.exhaustive_but(1, 6, 10, 15)
def test_statistics_and_draws_are_literal(rng, statistic, marked, d, order, support, centered):
    (y, x), key, bandwidth = sample(rng, d), jax.random.key(5), np.array([1.27, 0.93])[:d]
    result = jaxcp.regression_change_test(
        y,
        x,
        statistic=statistic,
        marked=marked,
        smoother=LocalLinear(bandwidth) if order is None else NadarayaWatson(bandwidth, order),
        method=WildBootstrap(9, key, "mammen" if d == 1 else "normal"),
        support=support,
        centered=centered,
    )
    with jax.enable_x64():
        factors = np.asarray(
            wild_multipliers("mammen" if d == 1 else "normal", key, np.array(0), 50)
        )
    inside = central(x) if support else np.ones(50)
    observed, *draws = (
        oracles.regression_statistics(y, x, bandwidth, order, inside, centered, each)[
            statistic, marked
        ]
        for each in [None, *factors.T[:9]]
    )
    assert result.statistic == pytest.approx(observed, rel=1e-8)
    # Normal multipliers, and one covariate's sweep, are made in float32.
    is_float32 = d > 1 or (statistic, marked) == ("sup", True)
    np.testing.assert_allclose(result.null_distribution, draws, rtol=1e-6 if is_float32 else 1e-8)
    assert result.pvalue == (1 + np.sum(np.array(draws) >= observed)) / 10


def test_the_process_its_peak_and_its_critical_value(rng):
    y, x = sample(rng)
    options = {"smoother": NadarayaWatson(0.85, 2), "support": (-1, np.inf)}
    residuals = (y - oracles.smoother_matrix(x, 0.85, 2) @ y) * (x[:, 0] >= -1)
    expected = abs(oracles.marked_process(residuals, x, True)).max(axis=1)[:-1]
    np.testing.assert_allclose(jaxcp.regression_process(y, x, **options), expected)
    result = jaxcp.regression_change_test(y, x, method="asymptotic", **options)
    assert result.location == expected.argmax() + 1
    assert result.critical_value(result.pvalue) == pytest.approx(expected.max())


def test_the_bandwidth_minimises_the_central_leave_one_out_error(rng):
    y, x = sample(rng)
    x += rng.normal(size=x.shape) / 100
    y += 3 * np.sin(2 * x[:, 0])

    def error(bandwidth):
        weights = oracles.smoother_matrix(x, bandwidth, None)[central(x)]
        return np.sum(
            ((y[central(x)] - weights @ y) / (1 - weights[:, central(x)].diagonal())) ** 2
        )

    chosen = jaxcp.regression_change_test(y, x, method="asymptotic").bandwidth[0]
    assert error(chosen) < min(error(chosen * 2**0.5), error(chosen / 2**0.5))


@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_level_and_power():
    def rate(change, **options):
        keys = jax.random.split(jax.random.key(3), 300)
        y, x = map(
            np.asarray, jax.vmap(lambda key: jaxcp.models.variance_jump_ar(key, 300, change))(keys)
        )
        return np.mean(jaxcp.regression_change_test(y, x[..., None], **options).pvalue <= 0.05)

    assert 0.01 < rate(0.0, method=WildBootstrap(99)) < 0.1
    assert rate(1.3, method=WildBootstrap(99)) > 0.88


def test_awkward_covariates_give_an_answer_or_a_flag(rng):
    y, x = sample(rng)
    x = x[:, 0]
    step = y + 5 * (np.arange(50) >= 30)
    for awkward in (
        np.sign(x),
        np.where(np.arange(50) == 9, 1e200, x),
        np.c_[x, 0 * x],
        np.c_[x, x],
    ):
        result = jaxcp.regression_change_test(step, awkward)
        assert result.pvalue < 0.01
        assert abs(result.location - 30) <= 2
    with pytest.warns(jaxcp.UntestedWarning, match="1 CONSTANT.*1 BAD_VARIANCE"):
        jaxcp.regression_change_test([y, 0.3 * x + 7], [0 * x, x])


def test_a_vanishing_denominator(rng):
    # Seen from zero, the negative weights of these 16 neighbours cancel the point's own.
    u = np.sqrt(np.roots([7, -10, 3 + 3 / 16]).min())
    x = np.concatenate([[0], np.full(16, u), rng.uniform(3, 5, 33)])
    y = rng.normal(size=50)
    result = jaxcp.regression_change_test(
        y, x, smoother=NadarayaWatson([1.0]), support=None, centered=False, method="asymptotic"
    )
    assert 0.5 < result.scale < 1.5


def test_a_time_point_missing_in_one_covariate_is_dropped(rng):
    y, x = sample(rng, 2)
    expected = jaxcp.regression_change_test(y[1:], x[1:])
    x[0, 1] = np.nan
    result = jaxcp.regression_change_test(y, x, nan_policy="omit")
    assert (result.pvalue, result.location) == (expected.pvalue, expected.location + 1)


@pytest.mark.parametrize(
    ("y_shape", "x_shape", "options", "message"),
    [
        (50, 49, {}, "lengths differ"),
        (50, (49, 2), {}, "lengths or batch"),
        (50, (50, 50), {}, "ambiguous"),
        (50, (50, 11), {}, "11 covariates"),
        (60_000, 60_000, {"smoother": LocalLinear()}, "at most 50,000"),
        (60_000, 60_000, {"statistic": "cvm"}, "at most 50,000"),
        (60_000, (60_000, 3), {}, "at most 50,000"),
        (1_000_001, 1_000_001, {}, "at most 1,000,000"),
        (50, (50, 2), {"method": "asymptotic"}, "WildBootstrap"),
        (50, 50, {"statistic": "cvm", "marked": False}, "marked=False"),
        (50, 50, {"statistic": "T1"}, "statistic='T1'"),
        (50, 50, {"smoother": "loess"}, "smoother='loess'"),
        (50, 50, {"support": (1, 0)}, "low < high"),
        (50, (50, 3), {"smoother": LocalLinear((1, 2))}, "2 values for 3"),
    ],
)
def test_wrong_calls(y_shape, x_shape, options, message):
    with pytest.raises(ValueError, match=message):
        jaxcp.regression_change_test(np.zeros(y_shape), np.zeros(x_shape), **options)


def test_a_wild_point_outside_the_support_leaves_the_process_alone(rng):
    x, y = rng.normal(size=(2, 60))
    x[7] = 1e3
    mild, wild = (
        jaxcp.regression_process(np.where(x == 1e3, value, y), x, smoother=NadarayaWatson(1.0, 2))
        for value in (1e3, 1e200)
    )
    assert mild.max() > 0.1
    np.testing.assert_allclose(wild, mild, atol=1e-12)


def test_the_narrow_bandwidth_is_within_its_range(rng):
    x = rng.normal(size=(20, 50)) * 30
    result = jaxcp.regression_change_test(
        np.sin(x / 30) + rng.normal(size=x.shape),
        x,
        smoother=NadarayaWatson("narrow"),
        method="asymptotic",
    )
    multiples = result.bandwidth[:, 0] / (x.std(axis=1) * 50 ** (-1 / 3))
    assert 3.39 < multiples.min() < multiples.max() < 5.04
