"""The route from noise to draws, beside its literal form."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxcp
from jaxcp._base.series import Series
from jaxcp._noise.model import noise_around_mean
from jaxcp._resampling.bootstrap import noise_draws, random_block, wild_multipliers
from tests.cases import data
from tests.oracles import ar1

pytestmark = pytest.mark.gpu

KEY = jax.random.key(3)


def test_blocks_of_innovations_are_drawn_and_coloured(rng):
    @jax.jit
    def resamples(z, n, block):
        noise = noise_around_mean(z, series := Series(z, n, 0.0))
        drawn = noise_draws(lambda x: x, noise, series, key=KEY, block=block, block_length=n // 8)
        return drawn, noise.filter_coefficient, random_block(jax.random.uniform, KEY, block, 8, 3)

    z = ar1(rng, 40, 0.6)
    with jax.enable_x64():
        found, rho, uniforms = jax.device_get(resamples(np.pad(z, (0, 8)), 40, 2))
    innovations = np.append(np.sqrt(1 - rho**2) * z[0], z[1:] - rho * z[:-1])
    for resample, starts in zip(found, (40 * uniforms.T).astype(int), strict=False):
        drawn = innovations[(starts[:, None] + np.arange(5)).ravel() % 40]
        drawn[0] /= np.sqrt(1 - rho**2)
        literal = signal.lfilter([1], [1, -rho], drawn)
        np.testing.assert_allclose(resample, np.pad(literal - literal.mean(), (0, 8)), atol=1e-12)


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg"])
def test_few_random_numbers_are_the_first_of_many(impl):
    few, many = (
        wild_multipliers("normal", jax.random.key(0, impl=impl), np.array(0), 5, count)
        for count in (1, 100)
    )
    np.testing.assert_array_equal(few, many[:, :1])


def test_one_draw_is_the_first_of_a_longer_run():
    one, many = (
        jaxcp.cusum_test(data()[0], method=jaxcp.DependentBootstrap(draws)).null_distribution
        for draws in (1, 150)
    )
    np.testing.assert_allclose(one, many[:, :1], rtol=1e-12)
