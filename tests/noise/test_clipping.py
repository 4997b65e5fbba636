"""The scale of Huber's scores, against NumPy."""

import jax
import numpy as np

from jaxcp._base.series import Series
from jaxcp._noise.clipping import centre_and_scale


def test_the_scale_is_that_of_the_deciles_or_of_the_few_that_differ(rng):
    x, time = rng.normal(size=100), np.arange(100)
    for values, scale in (
        (x, 0.78 * np.ptp(np.sort(x)[[10, -11]])),
        (x * (time < 5), np.median(np.abs(x[:5]))),
        (x * (time < 2), 0),
    ):
        with jax.enable_x64():
            found = jax.jit(centre_and_scale)(Series(np.pad(values, (0, 9)), 100, 1e-16), 0)
        np.testing.assert_allclose(found, [np.median(values), scale])
