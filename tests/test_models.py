import jax
import numpy as np
import pytest
from scipy import linalg, stats

from jaxcp import models

pytestmark = pytest.mark.gpu

KEY = jax.random.key(4)


def many(model, *args, count=20_000, **options):
    return jax.device_get(
        jax.jit(jax.vmap(lambda key: model(key, *args, **options)))(jax.random.split(KEY, count))
    )


@pytest.mark.parametrize("df", [1, 2, 3, np.inf])
def test_innovations_are_scaled_t_whether_or_not_df_is_traced(df):
    law = stats.t(df, scale=1 / stats.t.ppf(stats.norm.cdf(1), df))
    for x in (
        models.ar1(KEY, 50_000, 0.0, df),
        jax.jit(lambda df: models.ar1(KEY, 50_000, 0.0, df))(float(df)),
    ):
        assert stats.kstest(np.asarray(x), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("df", [3.0, np.inf])
def test_a_traced_df_gives_the_same_data(df):
    traced = jax.jit(lambda df: models.ar1(KEY, 10, 0.5, df))(df)
    np.testing.assert_allclose(traced, models.ar1(KEY, 10, 0.5, df), atol=1e-5)


def test_the_scale_of_t_is_accurate():
    df = np.geomspace(1, 1e4, 50)
    scale = np.polyval(models._T_SCALE, 2 / df - 1)
    np.testing.assert_allclose(scale, stats.t.ppf(stats.norm.cdf(1), df), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "args", "variance", "correlation"),
    [
        (models.ar1, (0.999,), 1 / (1 - 0.999**2), 0.999),
        (models.arma, ((0.5,), (0.4,)), 2.08, 1.08 / 1.56),
        (models.arma, ((0.5, 0.3),), 0.7 / (1.3 * 0.24), 0.5 / 0.7),
        (models.arma, ((), (-0.5,)), 1.25, -0.4),
        (models.garch, (0.2, 0.1, 0.8), 2, 0),
    ],
)
@pytest.mark.exhaustive_but(0, 3)
def test_models_start_stationary(model, args, variance, correlation):
    x = many(model, 2, *args)
    assert x[:, 0].var() == pytest.approx(variance, rel=0.05)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(correlation, abs=0.025)


def test_the_bernoulli_autoregression():
    z = stats.norm(1, 2).cdf(many(models.bernoulli_ar, 2, mean=1, std=2))
    assert stats.kstest(z[:, 0], "uniform").pvalue > 0.001
    coins = 2 * z[:, 1] - z[:, 0]
    np.testing.assert_allclose(coins, coins > 0.5, atol=1e-5)


def test_the_map_needs_64_bits():
    with pytest.raises(ValueError, match="x64"):
        models.intermittent_map(KEY, 10)
    with jax.enable_x64():
        x = np.asarray(models.intermittent_map(KEY, 50_000))
    step = np.where(x < 0.5, x * (1 + 2**0.25 * x**0.25), 2 * x - 1)
    np.testing.assert_allclose(x[1:], step[:-1], atol=1e-14)
    assert x[0] < 0.05
    assert len(np.unique(x)) == len(x)


LATE = np.arange(1, 41) > 20


@pytest.mark.parametrize(
    ("model", "args", "mean", "variance"),
    [
        (
            models.bump_regression,
            (2,),
            lambda x: (0.5 + 2 * LATE * np.exp(-0.8 * x**2)) * x,
            lambda x: 1 + x**2 / 2,
        ),
        (
            models.switching_ar,
            (1.2, 0.1),
            lambda x: (1.2 * LATE - 0.9) * x,
            lambda x: 1 + x**2 / 10,
        ),
        (
            models.variance_jump_ar,
            (1.3, 0.25),
            lambda x: (0.9 - 1.3 * LATE) * x,
            lambda x: 1 + np.where(np.arange(1, 41) > 10, 0.8, 0.1) * x**2,
        ),
        (
            models.ar2_arch,
            (1.3, (0.3, 0.1)),
            lambda x: (0.9 - 1.3 * LATE) * x[..., 0] - 0.4 * x[..., 1],
            lambda x: 1 + x**2 @ [0.3, 0.1],
        ),
    ],
)
def test_regression_models_leave_standard_normal_errors(model, args, mean, variance):
    y, x = many(model, 40, *args, count=5000)
    np.testing.assert_allclose(((y - mean(x)) / np.sqrt(variance(x))).std(axis=0), 1, atol=0.04)


def test_parameters_out_of_range():
    for call in (
        lambda: models.ar1(KEY, 9, 1.0),
        lambda: models.ar1(KEY, 9, 0.5, df=0),
        lambda: models.arma(KEY, 9, (0.6, 0.5)),
        lambda: models.garch(KEY, 9, 0.1, 0.3, 0.7),
        lambda: models.level_shift(np.zeros(9), 1, 0.5),
    ):
        with pytest.raises(ValueError, match="="):
            call()
    assert np.isnan(jax.jit(lambda phi: models.ar1(KEY, 9, phi))(1.5)).all()
    assert np.isnan(jax.jit(lambda ar: models.arma(KEY, 9, ar))(np.array([0.6, 0.5]))).all()


def test_a_vector_autoregression_starts_stationary():
    a, sigma = np.array([[0.5, 0.3], [-0.2, 0.9]]), np.array([[1, 2], [2, 4.0]])
    keys = jax.random.split(jax.random.key(0), 20_000)
    x = np.asarray(jax.jit(jax.vmap(lambda key: models.var(key, 2, a, sigma)))(keys))
    np.testing.assert_allclose(np.cov(x[:, 0].T), linalg.solve_discrete_lyapunov(a, sigma), 0.05)
    np.testing.assert_allclose(np.cov((x[:, 1] - x[:, 0] @ a.T).T), sigma, 0.05)
    with pytest.raises(ValueError, match="matrix is not stationary"):
        models.var(keys[0], 5, 2 * a)
    with pytest.raises(ValueError, match="covariance must"):
        models.var(keys[0], 5, a, -sigma)
    assert np.isnan(jax.jit(lambda a: models.var(keys[0], 5, a))(np.eye(2))).all()


def test_garch_has_t_innovations_of_variance_one():
    x = models.garch(jax.random.key(0), 20_000, 1, 0, 0, df=5)
    assert stats.kstest(x, stats.t(5, scale=0.6**0.5).cdf).pvalue > 0.01
    with pytest.raises(ValueError, match="df=2 has no variance"):
        models.garch(jax.random.key(0), 5, df=2)
