"""The seasons' medians and spreads, against NumPy."""

import jax
import numpy as np

from jaxcp._base.series import Series
from jaxcp._seasons.profile import fit_profile


def test_a_profile_is_the_medians_and_a_line_of_spreads(rng):
    seasons = np.arange(400) % 4
    x = (10.0 + 10 * seasons) * (1 + 0.05 * rng.normal(size=400))
    with jax.enable_x64():
        found = jax.jit(fit_profile, static_argnums=2)(Series(x, 400, 1e-16), seasons, 4)
    medians = np.median(x.reshape(-1, 4), axis=0)
    rest = (x - medians[seasons]) * np.sqrt((100 + np.pi / 2) / 99.2)
    sizes = np.minimum(np.abs(rest), 2 * 0.78 * np.ptp(np.sort(rest)[[40, -41]]))
    line = np.polyval(np.polyfit(medians[seasons], sizes / sizes.mean(), 1), medians)
    np.testing.assert_allclose(found.medians, medians)
    np.testing.assert_allclose(found.spreads, np.maximum(line, 0.5))
    np.testing.assert_allclose(found.anomalies.values, rest / np.maximum(line, 0.5)[seasons])
