"""The noise model and its public face, beside their literal forms."""

import jax
import numpy as np
import pytest
from scipy import signal, stats

import jaxcp
from jaxcp._base.series import Series
from jaxcp._noise.model import noise_around_mean
from tests import oracles
from tests.cases import after
from tests.oracles import ar1


@pytest.mark.parametrize("phi", [-0.6, 0.7])
def test_the_filter_of_a_bootstrap(rng, phi):
    @jax.jit
    def use(padded):
        noise = noise_around_mean(padded, Series(padded, jax.numpy.array(50), 0.0))
        white = noise.whiten(padded)
        return white, noise.colour(white[:, None])[:, 0]

    z = ar1(rng, 50, phi)
    with jax.enable_x64():
        white, restored = jax.device_get(use(np.pad(z, (0, 6))))
    rho = z[1:] @ z[:-1] / (z @ z)
    rho += 6.5 * (1 + rho) / 50
    np.testing.assert_allclose(white[1:50], signal.lfilter([1, -rho], [1], z)[1:])
    np.testing.assert_allclose(restored[:50], z)


@pytest.mark.parametrize("n", [30, 500])
def test_the_default_is_its_formula(rng, n):
    x = 7 + ar1(rng, n, 0.5)
    found = jaxcp.long_run_variance(x)
    assert (found.value, found.degrees_of_freedom) == pytest.approx(oracles.by_spectra(x))
    assert found.effective_size == pytest.approx(n * x.var(ddof=1) / found.value)


def test_a_line_or_a_step_is_removed_first(rng):
    x, t = ar1(rng, 80, 0.5), np.arange(80) - 39.5
    on_line = jaxcp.long_run_variance(x + np.arange(80), remove="line")
    assert on_line.value == pytest.approx(oracles.by_spectra(x, [t], t)[0])
    stepped = jaxcp.long_run_variance(x + 50 * after(30, 80), remove="step")
    assert stepped.value == pytest.approx(oracles.by_spectra(x, [after(30, 80)], chosen=1)[0])
    with pytest.raises(ValueError, match="remove='trend'"):
        jaxcp.long_run_variance(x, remove="trend")


def test_the_other_estimators(rng):
    x = ar1(rng, 80, 0.5)
    literal = {
        "independent": x.var(ddof=1),
        jaxcp.Kernel("bartlett", 5): oracles.kernel_variance(x, "cusum", "bartlett", 5),
        jaxcp.Subsampling(6): oracles.subsampling(x, "cusum", 6, False),
        2.5: 2.5,
    }
    for variance, value in literal.items():
        found = jaxcp.long_run_variance(x, variance=variance)
        assert found.value == pytest.approx(value)
        assert found.degrees_of_freedom == (79 if variance == "independent" else np.inf)


def test_the_t_interval_covers(rng):
    x = np.array([ar1(rng, (1000, 100), phi) for phi in (-0.5, 0, 0.8)])
    found = jaxcp.long_run_variance(x)
    half = stats.t.ppf(0.975, found.degrees_of_freedom) * np.sqrt(found.value / 100)
    np.testing.assert_allclose((abs(x.mean(axis=-1)) <= half).mean(axis=1), 0.95, atol=0.03)
