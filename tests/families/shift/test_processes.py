import numpy as np
import pytest

import jaxcp
from tests import oracles

pytestmark = pytest.mark.gpu


def kinds(rng, n):
    t = np.arange(n)
    normal = rng.normal(size=n)
    return np.array(
        [
            normal,
            rng.standard_cauchy(n),
            np.round(normal) / 10 + t % 2,
            t**1.5,
            2.0 * (t >= 0.7 * n),
        ]
    )


# Padding changes after 32 and 64, and the search gains a level after each power of two.
@pytest.mark.parametrize("n", [2, 3, 31, 32, 33, 64, 65, 96])
@pytest.mark.parametrize("test", oracles.CONTRASTS)
def test_processes_and_peaks_are_literal(rng, test, n):
    x = kinds(rng, n)
    x[:, -1] += np.ptp(x, axis=1) == 0
    expected = [oracles.process(each, test) for each in x]
    np.testing.assert_allclose(getattr(jaxcp, f"{test}_process")(x), expected, rtol=1e-9, atol=1e-9)
    result = getattr(jaxcp, f"{test}_test")(x, variance=1.0, min_size=1)
    peaks, heights = zip(*(oracles.peak(each, test) for each in x), strict=True)
    np.testing.assert_array_equal(result.peak, peaks)
    np.testing.assert_allclose(result.statistic * result.scale, heights, rtol=1e-9)


def test_the_splits_replace_the_time_axis(rng):
    x = rng.normal(size=(20, 2, 3))
    x[4, 0, 0] = np.nan
    process = jaxcp.cusum_process(x, axis=0)
    assert process.shape == (19, 2, 3)
    assert np.isnan(process[:, 0, 0]).all()
    np.testing.assert_allclose(process[:, 1, 2], oracles.process(x[:, 1, 2], "cusum"))
    ragged = jaxcp.cusum_process([x[:5, 1, 1], x[:, 1, 1]])
    np.testing.assert_array_equal(np.isnan(ragged[0]), np.arange(19) >= 4)
