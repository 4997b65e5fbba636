"""The binned route against the exact one."""

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp import LocalLinear, WildBootstrap
from jaxcp._base.platforms import only_forms_of
from jaxcp._base.series import Series
from jaxcp._families.regression.binned import bin_covariates
from tests import oracles

N, FEW = 1500, WildBootstrap(10)
# Each kind of covariate, from two normal arrays.
KINDS = {
    "normal": lambda a, b: a,
    "cauchy": lambda a, b: a / b,
    "lognormal": lambda a, b: np.exp(2 * a),
    "rounded": lambda a, b: a.round(2),
    "mostly zero": lambda a, b: np.maximum(a - 0.8, 0),
    "far from zero": lambda a, b: a + 1e9,
    "one wild value": lambda a, b: np.where(a == a.max(), 1e200, a),
    "discrete": lambda a, b: np.clip(a.round(), -1, 1),
}


def sample(rng, kind="normal", d=1, n=N):
    x = KINDS[kind](*rng.normal(size=(2, n, d)))
    return np.tanh(x - np.median(x)).sum(axis=1) + rng.normal(size=n), x


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("d", "error"), [(1, 0.03), (2, 0.12)])
@pytest.mark.exhaustive_but(0, 7)
def test_the_routes_agree_on_the_statistic_and_its_draws(rng, kind, d, error):
    y, x = sample(rng, kind, d)
    binned = jaxcp.regression_change_test(y, x, method=FEW)
    exact = jaxcp.regression_change_test(y, x, method=FEW, smoother=LocalLinear(binned.bandwidth))
    error = 1e-5 if kind == "discrete" else error
    assert binned.statistic == pytest.approx(exact.statistic, rel=error)
    assert binned.scale == pytest.approx(exact.scale, rel=error / 5)
    assert np.mean(abs(binned.null_distribution / exact.null_distribution - 1)) < error


def test_leaving_out_is_literal_where_cells_hold_one_value_each(rng):
    x = rng.integers(9, size=(200, 1)).astype(float)
    y, weights = rng.normal(size=(200, 1)), oracles.smoother_matrix(x, 1.3, None)

    def left_out(x, y):
        return bin_covariates(Series(x, 200, 0.0)).smooth(np.array([1.3]), y, leave_out=True)

    with jax.enable_x64(), only_forms_of("cpu"):
        found = jax.jit(left_out)(x, y)
    np.testing.assert_allclose(found, y - (y - weights @ y) / (1 - weights.diagonal()[:, None]))


def test_a_cell_across_a_gap_does_not_widen_the_bandwidth(rng):
    a, noise = rng.normal(size=(2, 12, N))
    x = a + 1000 * (rng.random(a.shape) < 0.5)
    result = jaxcp.regression_change_test(np.sin(x) + noise, x[..., None], method="asymptotic")
    # A line in each cluster leaves 1.03, and a line through both 1.2.
    assert result.scale.max() < 1.1


def test_an_exact_line_is_flagged(rng):
    x = np.stack([sample(rng, kind)[1] for kind in ("normal", "discrete")])
    with pytest.warns(jaxcp.UntestedWarning, match="2 BAD_VARIANCE"):
        jaxcp.regression_change_test(0.3 * x[..., 0] + 7, x, method="asymptotic")


@pytest.mark.exhaustive
def test_each_series_of_a_ragged_or_gappy_batch_takes_its_own_route(rng):
    ys, xs = zip(*(sample(rng, n=n) for n in (N, 1001, 1000)), strict=True)
    ragged = jaxcp.regression_change_test(list(ys), list(xs), method=FEW)
    padded = [
        np.stack([np.pad(a.ravel(), (0, N - len(a)), constant_values=np.nan) for a in each])
        for each in (ys, xs)
    ]
    gappy = jaxcp.regression_change_test(*padded, method=FEW, nan_policy="omit")
    for row, smoother in enumerate(["auto", "auto", LocalLinear()]):
        alone = jaxcp.regression_change_test(ys[row], xs[row], method=FEW, smoother=smoother)
        for batch in (ragged, gappy):
            assert batch.statistic[row] == pytest.approx(alone.statistic, rel=1e-9)
            assert (batch.location[row], batch.pvalue[row]) == (alone.location, alone.pvalue)
            np.testing.assert_allclose(batch.null_distribution[row], alone.null_distribution, 1e-5)


@pytest.mark.exhaustive
def test_the_process_and_an_accelerators_float32_agree_with_the_test(rng):
    y, x = sample(rng)
    y[900:] += np.tanh(2 * x[900:, 0])
    result, process = jaxcp.regression_change_test(y, x, method=FEW), jaxcp.regression_process(y, x)
    assert result.location == process.argmax() + 1 == pytest.approx(900, abs=30)
    assert result.statistic == pytest.approx(process.max() / result.scale)
    with only_forms_of("accelerator"):
        traced = jax.jit(lambda y, x: jaxcp.regression_change_test(y, x, method=FEW))(y, x)
    np.testing.assert_allclose(traced.statistic, result.statistic, rtol=1e-3)
    np.testing.assert_allclose(traced.null_distribution, result.null_distribution, rtol=1e-3)
