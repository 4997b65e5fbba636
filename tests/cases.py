"""Every public analysis as a function of two batches, for the suites that cover them all."""

import dataclasses
import functools
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcp
from tests.oracles import ar1

ROOT = Path(__file__).parents[1]
POTSDAM = ROOT.parent / "shared" / "data" / "potsdam_tmin_monthly.csv"
needs_potsdam = pytest.mark.skipif(not POTSDAM.exists(), reason="the Potsdam file is absent")
needs_devices = pytest.mark.skipif(jax.device_count() < 4, reason="it needs four devices")


def logistic(t):
    return 0.5 + t / (2 + 2 * abs(t))


def difference(a, b):
    return b - a


def is_at_most(a, b, t):
    return b - a <= t


def spread(x):
    return x.std()


def largest_sum(x):
    return abs(jax.numpy.cumsum(x - x.mean())).max() / x.std()


def of(function, statistic, **fixed):
    return on_x(functools.partial(function, statistic), **fixed)


def event(x, y, **options):
    """After three fifths of each series."""
    lengths = np.array(list(map(len, x))) if isinstance(x, list) else x.shape[-1]
    return jaxcp.intervention_effect(x, 3 * lengths // 5, **options)


def on_both(function):
    """Of plain arrays alone: the containers of coordinates have tests of their own."""

    def call(x, y, **options):
        if isinstance(x, list) and np.ndim(x[0]):
            return function([np.stack(pair, -1) for pair in zip(x, y, strict=True)], **options)
        xp = jax.numpy if isinstance(x, jax.Array) else np
        x = xp.asarray(x)
        return function(xp.stack([x, xp.asarray(y, x.dtype)], -1), **options)

    return call


def on_x(function, **fixed):
    return lambda x, y, **options: function(x, **fixed, **options)


TESTS = {
    "hodges_lehmann": on_x(jaxcp.hodges_lehmann_test),
    "wilcoxon": on_x(jaxcp.wilcoxon_test),
    "cusum": on_x(jaxcp.cusum_test),
    "bootstrap": on_x(jaxcp.cusum_test, method=jaxcp.DependentBootstrap(150)),
    "on_a_line": on_x(jaxcp.hodges_lehmann_test, trend=True, alternative="greater"),
    "trend": on_x(jaxcp.trend_test),
    "scale": on_x(jaxcp.scale_change_test),
    "distribution": on_x(jaxcp.distribution_change_test),
    "correlation": jaxcp.correlation_change_test,
    "segment": on_x(jaxcp.segment),
    "variance": on_x(jaxcp.long_run_variance),
    "interval": on_x(jaxcp.location_interval),
    "mann_whitney": jaxcp.mann_whitney_test,
    "dominance": on_x(jaxcp.dominance_test, cdf=logistic),
    "regression": lambda x, y, **options: jaxcp.regression_change_test(
        x, y, method=jaxcp.WildBootstrap(150), **options
    ),
}
PAIRED = ("mann_whitney", "regression", "correlation")
# These keep the places of omitted values.
FIT_LINES = ("on_a_line", "trend", "segment", "detectable")
# Those that return arrays.
FUNCTIONS = {
    "hodges_lehmann_process": on_x(jaxcp.hodges_lehmann_process),
    "wilcoxon_process": on_x(jaxcp.wilcoxon_process),
    "cusum_process": on_x(jaxcp.cusum_process),
    "u_process": on_x(jaxcp.u_process, kernel=difference),
    "u_quantile_process": on_x(jaxcp.u_quantile_process, kernel=difference, p=0.3),
    "u_root_process": on_x(jaxcp.u_root_process, kernel=is_at_most, p=0.3),
    "regression_process": jaxcp.regression_process,
    "hodges_lehmann_shift": jaxcp.hodges_lehmann_shift,
    "autocovariances": lambda x, y: jaxcp.mann_whitney_autocovariances(x, y, 3),
    "deseasonalize": on_x(jaxcp.deseasonalize, period=12),
    "adjust": lambda x, y: jaxcp.adjust(x, y[..., None]),
}
ON_ARRAYS = TESTS | {
    "multivariate": on_both(jaxcp.multivariate_shift_test),
    "spread_segments": on_x(jaxcp.segment, kind="spread"),
    "distribution_segments": on_x(jaxcp.segment, kind="distribution"),
    "joint_segments": on_both(jaxcp.multivariate_segment),
    "quick_statistic": of(jaxcp.bootstrap, jaxcp.statistics.std, draws=99),
    "own_statistic": of(jaxcp.bootstrap, spread, draws=99),
    "own_change": of(jaxcp.change_test, spread),
    "own_test": of(jaxcp.bootstrap_test, largest_sum, method=jaxcp.DependentBootstrap(99)),
    "intervention": event,
    "detectable": on_x(jaxcp.detectable),
    "breaks": jaxcp.segment_regression,
}
# These differ from "segment" in their scores alone, and each program takes long to compile.
OTHER_SCORES = ("spread_segments", "distribution_segments")
PATHS = {name: test for name, test in ON_ARRAYS.items() if name not in OTHER_SCORES}
COSTLY = (*OTHER_SCORES, "on_a_line", "own_statistic", "own_change", "detectable")
# The costly sweeps run on these by default: one series with a search, two series, and draws.
REPRESENTATIVES = ("hodges_lehmann", "mann_whitney", "bootstrap")


def sweep(names, always=REPRESENTATIVES):
    """A test for each `name`. Those that are not `always` run are marked exhaustive."""
    marks = {True: [], False: [pytest.mark.exhaustive]}
    return pytest.mark.parametrize(
        "name", [pytest.param(n, marks=marks[n in always]) for n in names]
    )


def each_of(tests):
    """A test for each `test`. The costly ones are marked exhaustive."""
    marks = {False: [], True: [pytest.mark.exhaustive]}
    return pytest.mark.parametrize(
        "test", [pytest.param(test, id=n, marks=marks[n in COSTLY]) for n, test in tests.items()]
    )


every_test, every_test_of_arrays = each_of(TESTS), each_of(ON_ARRAYS)


def data(batch=(3,), n=60, seed=7):
    """A batch with a moderate shift, and a second one beside it."""
    x, y = ar1(np.random.default_rng(seed), (2, *batch, n), 0.3)
    return x + 1.5 * (np.arange(n) >= 0.6 * n), y


def row(result, index):
    return jax.tree.map(lambda leaf: leaf[index], result)


def numbers(result):
    fields = {
        f.name: getattr(result, f.name)
        for f in dataclasses.fields(result)
        if not f.metadata.get("static")
    }
    return {name: v for name, v in fields.items() if v is not None and not name.startswith("_")}


def assert_same(first, second, tolerance=1e-9, skip=()):
    assert type(first) is type(second)
    for name, values in numbers(first).items():
        if name not in skip:
            # The wild bootstrap draws in float32, whose sums depend on their order.
            is_rough = name == "null_distribution" and isinstance(first, jaxcp.RegressionResult)
            slack = max(tolerance, 1e-6 * is_rough)
            np.testing.assert_allclose(
                values, getattr(second, name), rtol=slack, atol=slack, err_msg=name
            )


def rate(result):
    return np.mean(result.pvalue <= 0.05)


def flagged(result, flag):
    return np.mean(result.status & flag != 0)


def after(k, n=200):
    return np.arange(n) >= k


def share_right(result, places, within):
    near = abs(result.locations[:, : len(places)] - np.array(places, int)) <= within
    return np.mean((result.count == len(places)) & near.all(axis=1))


def assert_is_cusum(result, expected):
    for name, value in expected._asdict().items():
        assert getattr(result, name) == pytest.approx(value), name
