"""`bootstrap` against a literal NumPy form of its method."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxcp
from jaxcp import Status, statistics
from jaxcp._base.platforms import only_forms_of
from tests import oracles

KEY, DRAWS = jax.random.key(3), 199
slow = pytest.mark.exhaustive


def ar(seed, rows, n, phi=0.5):
    shocks = np.random.default_rng(seed).normal(size=(rows, n + 100))
    return signal.lfilter([1], [1, -phi], shocks)[:, 100:]


X = 1 + ar(0, 40, 60)


def bootstrap(statistic, *data, **options):
    return jaxcp.bootstrap(statistic, *data, key=KEY, draws=DRAWS, keep_draws=True, **options)


def sharpe(x):
    return x.mean() / x.std()


def literal_interval(statistic, x, block=4):
    """The steps of docs/bootstrap.md."""
    n, estimate, z = len(x), statistic(x), stats.norm.ppf(0.975)
    z = min(z, stats.norm.isf(5 / DRAWS))
    draws = np.array([statistic(each) for each in jaxcp.resample(KEY, x, draws=DRAWS)])
    deleted = np.array([statistic(np.delete(x, i)) for i in range(n)])
    influence = (n - 1) * (deleted.mean() - deleted)
    sums = sum(np.roll(influence, -lag) for lag in range(block)) / n
    (inflation, own), drawn = oracles.dependence(influence, 1), (sums**2).sum() / block
    of_mean = influence.var() * inflation / n * (1 - (inflation - 1 / inflation) / (2 * n))
    ratio = np.sqrt(of_mean / drawn)
    excess = max(stats.kurtosis(influence) - stats.skew(influence) ** 2, 0)
    degrees = 1 / (1 / own + excess * max(inflation, 1) / (2 * n))
    stretch = ratio * stats.t.ppf(0.975, degrees) / z
    acceleration = stretch * (sums**3).sum() / block / (6 * drawn**1.5)
    bias = stats.norm.ppf(((draws < estimate).sum() + 0.5) / (DRAWS + 1))
    shifted = bias + np.array([-z, z])
    ends = np.quantile(draws, stats.norm.cdf(bias + shifted / (1 - acceleration * shifted)))
    return draws, estimate + stretch * (ends - estimate), ratio * draws.std(ddof=1)


def test_the_default_is_the_method_of_the_manual():
    found = bootstrap(sharpe, X[0])
    draws, ends, error = literal_interval(sharpe, X[0])
    np.testing.assert_allclose(found.draws, draws)
    np.testing.assert_allclose([found.low, found.high, found.standard_error], [*ends, error], 2e-3)
    assert found.estimate == pytest.approx(sharpe(X[0]))
    assert len(repr(found).splitlines()) == 2


@pytest.mark.parametrize(
    ("quick", "plain"),
    [
        (statistics.quantile(0.8), lambda x: np.quantile(x, 0.8, axis=-1)),
        (statistics.std, lambda x: np.std(x, axis=-1)),
    ],
)
@pytest.mark.exhaustive_but(1)
def test_quick_draws_are_the_statistic_of_the_resamples(quick, plain):
    """The first 40 series share the lanes, and the last has a length of its own."""
    rows = [*X, X[0, :47]]
    found = bootstrap(quick, rows)
    for row in (0, 39, 40):
        np.testing.assert_allclose(
            found.draws[row], plain(jaxcp.resample(KEY, rows[row], draws=DRAWS))
        )
        assert found.estimate[row] == pytest.approx(plain(rows[row]))
    alone = bootstrap(quick, X[39])
    np.testing.assert_allclose([alone.low, alone.high], [found.low[39], found.high[39]])


@slow
@pytest.mark.parametrize(
    "scheme",
    [
        jaxcp.Blocks(1),
        jaxcp.Blocks(7, "moving"),
        jaxcp.Blocks(3, "stationary"),
        jaxcp.Sieve(),
        jaxcp.Multipliers(),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("ours", "plain"), [(statistics.mean, np.mean), (statistics.median, np.median)]
)
def test_a_named_scheme_gives_the_percentile_interval(scheme, ours, plain):
    found = bootstrap(ours, X[0], scheme=scheme, level=0.9)
    draws = plain(jaxcp.resample(KEY, X[0], draws=DRAWS, scheme=scheme), axis=1)
    np.testing.assert_allclose(found.draws, draws)
    np.testing.assert_allclose([found.low, found.high], np.quantile(draws, [0.05, 0.95]))


@pytest.mark.parametrize(("unit", "offset"), [(1e200, 0), (1e-200, 0), (1, 1e9)])
def test_units_do_not_matter(unit, offset):
    found, expected = (bootstrap(statistics.std, x) for x in (offset + unit * X[0], X[0]))
    np.testing.assert_allclose(
        [found.low / unit, found.high / unit], [expected.low, expected.high], 1e-5
    )


def test_bad_series_are_flagged_and_spoil_no_other():
    x = X.copy()
    x[1], x[2, 7], x[3] = 4, np.nan, np.arange(60) + X[3]
    with pytest.warns(jaxcp.UntestedWarning):
        found = bootstrap(statistics.std, [*x, X[0, :6]])
    flags = [Status.CONSTANT, Status.MISSING, Status.PERSISTENT, Status.TOO_SHORT]
    assert found.status[[1, 2, 3, 40]].tolist() == flags
    np.testing.assert_allclose(found.low[4:40], bootstrap(statistics.std, X).low[4:])


def test_ties_and_rare_events_stay_in_range():
    rare = 1.0 * (np.arange(60) == 9)
    tied, spread = bootstrap(statistics.quantile(0.5), rare), bootstrap(statistics.std, rare)
    assert tied.low == tied.high == 0
    assert spread.low == 0 < spread.estimate < spread.high <= 0.5


@slow
def test_a_correlation_stays_in_range_and_counts_undefined_draws():
    x = ar(1, 40, 60, 0.9)
    for statistic in (statistics.correlation, lambda a, b: jnp.corrcoef(a, b)[0, 1]):
        found = bootstrap(statistic, x, x + 0.2 * ar(2, 40, 60, 0.9), level=0.999)
        assert ((found.estimate < found.high) & (found.high <= 1)).all()
    dry = np.where(np.arange(60) < 3, X[0], 0)
    undefined = (np.ptp(jaxcp.resample(KEY, dry, draws=DRAWS), axis=1) == 0).sum()
    assert bootstrap(statistics.correlation, dry, X[1]).undefined == undefined > 0


def test_a_dict_gives_a_row_for_each_name_and_order_is_flagged():
    def both(x):
        return {"spread": x.std(), "lagged": (x[1:] * x[:-1]).mean()}

    table = pd.DataFrame({"b": X[0], "a": X[1]})
    found = bootstrap(both, table, scheme=jaxcp.Blocks(4))
    frame = found.to_frame()
    assert list(frame.index) == [(column, name) for column in "ba" for name in ("spread", "lagged")]
    assert frame.loc[("a", "spread"), "estimate"] == pytest.approx(X[1].std())
    assert (found.status & Status.ORDER_DEPENDENT).all()
    assert len(jaxcp.plot.intervals(found)) == 2
    assert len(jaxcp.plot.bootstrap(jax.tree.map(lambda each: each[0], found))) == 2


@slow
def test_a_plain_function_gets_exactly_the_values():
    gappy = np.where(np.arange(60) % 7 == 0, np.nan, X[0])
    found = bootstrap(sharpe, [gappy, X[0]], nan_policy="omit")
    for row, values in enumerate([gappy[np.isfinite(gappy)], X[0]]):
        assert found.low[row] == pytest.approx(bootstrap(sharpe, values).low)


@slow
def test_independent_samples_add_their_variances():
    a, b = ar(3, 1, 700)[0], 3 * X[0]
    found = bootstrap(lambda a, b: b.mean() - a.mean(), a, b, paired=False)
    expected = np.sqrt(sum(jaxcp.long_run_variance(x).value / len(x) for x in (a, b)))
    assert found.standard_error == pytest.approx(expected, 0.12)


@slow
def test_seasons_do_not_widen_the_interval():
    seasonal = X[0] + 50 * (np.arange(60) % 6)
    for mean in (statistics.mean, jnp.mean):
        found, expected = (bootstrap(mean, x, period=6) for x in (seasonal, X[0]))
        assert found.high - found.low == pytest.approx(expected.high - expected.low)


@slow
@pytest.mark.parametrize("statistic", [sharpe, statistics.std, statistics.median])
@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
def test_a_trace_gives_the_same_interval(statistic, kind):
    with only_forms_of(kind):
        found = jax.jit(jax.vmap(lambda x: bootstrap(statistic, x)))(X)
    expected = bootstrap(statistic, X)
    np.testing.assert_allclose([found.low, found.high], [expected.low, expected.high], atol=2e-3)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: bootstrap(np.median, X[0]), "jax.numpy"),
        (lambda: bootstrap(lambda x: x[x > 0].mean(), X[0]), "jax.numpy"),
        (lambda: bootstrap(lambda x: x @ X[1], X[0]), "shorter series"),
        (lambda: bootstrap(lambda x: x[:2] * 1j, X[0]), "real numbers"),
        (lambda: bootstrap(jnp.sort, X[0]), "one shape at any length"),
        (lambda: bootstrap(lambda y, x: y @ x, X[0], X[:3].T), "Columns"),
        (lambda: bootstrap(lambda x: x[:, 0].sum(), X[:3].T, axis=0), "Columns"),
        (lambda: bootstrap(sharpe, jaxcp.Columns(X[0])), "one series"),
        (lambda: bootstrap(statistics.std, jaxcp.Columns(X.T)), "plain function of the matrix"),
        (lambda: bootstrap(lambda x: x[:2], X[0], null=[0, 1, 2]), "null=.*shapes"),
        (lambda: bootstrap(lambda x: {"a": x[0]}, X[0], null={"b": 0}), "null=.*shapes"),
        (lambda: bootstrap(sharpe, X[0], alternative="less"), "pass null"),
        (lambda: jaxcp.change_test(lambda x: x[:2], X[0]), "one number"),
        (lambda: bootstrap(X[0], sharpe), "comes first"),
        (lambda: bootstrap(sharpe), "no series"),
        (lambda: bootstrap(statistics.correlation, X[0]), "takes 2"),
        (lambda: bootstrap(lambda a, b: a[0], X[0], X[1, :50]), "paired=False"),
        (lambda: bootstrap(statistics.correlation, X[0], X[1], paired=False), "plain function"),
        (lambda: bootstrap(sharpe, X[0], scheme=jaxcp.Blocks(60)), "length <= 30"),
        (lambda: bootstrap(sharpe, X[0], level=95), "level"),
        (
            lambda: bootstrap(statistics.of_means(lambda x: x - x.mean(), abs), X[0]),
            "value by value",
        ),
        (lambda: jax.jit(lambda x: bootstrap(sharpe, x, nan_policy="omit"))(X[0]), "of_means"),
    ],
)
def test_a_wrong_call_names_the_fix(call, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        call()


def test_a_medians_interval_is_even_in_ranks_and_ignores_the_scale(rng):
    x = rng.normal(size=61).cumsum() % 3
    levels = [
        np.interp([found.low, found.high], np.sort(values), np.linspace(0, 1, 61))
        for values in (x, np.exp(3 * x))
        for found in [jaxcp.bootstrap(statistics.median, values)]
    ]
    np.testing.assert_allclose(np.sum(levels, axis=1), 1)
    np.testing.assert_allclose(*levels, atol=1 / 60)
