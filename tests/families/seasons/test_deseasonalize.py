"""Removing seasons."""

import numpy as np

import jaxcp


def test_deseasonalize_keeps_ties_and_gaps(rng):
    tenths = (rng.integers(-30, 30, (9, 6)) + 57 * np.arange(6)).ravel()[:-2].astype(float)
    tenths[5] = np.nan
    exact = tenths - [np.nanmedian(tenths[i % 6 :: 6]) for i in range(len(tenths))]
    for dtype in (np.float64, np.float32):
        result = jaxcp.deseasonalize((tenths / 10).astype(dtype), 6)
        np.testing.assert_allclose(result, exact / 10, atol=100 * np.finfo(dtype).eps)
        np.testing.assert_array_equal(result[:, None] == result, exact[:, None] == exact)


def test_deseasonalize_keeps_variation_at_the_limit_of_the_precision(rng):
    x = 1.7e9 + np.spacing(1.7e9) * rng.permutation(60)
    np.testing.assert_array_equal(jaxcp.deseasonalize(x, 1), x - np.median(x))
