"""Summaries of many p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcp


@pytest.mark.parametrize("method", ["bh", "by"])
def test_false_discovery_control_skips_undefined_pvalues(rng, method):
    pvalues = rng.random((4, 5)) ** 3
    pvalues[1] = np.nan
    adjusted = jaxcp.false_discovery_control(pvalues, method=method)
    expected = stats.false_discovery_control(np.delete(pvalues, 1, 0), axis=None, method=method)
    np.testing.assert_array_equal(np.delete(adjusted, 1, 0).ravel(), expected)
    assert np.isnan(adjusted[1]).all()
    with pytest.raises(ValueError, match="outside"):
        jaxcp.false_discovery_control([1.2])


def test_rejection_rate_counts_what_is_undefined():
    rate, error, undefined = jaxcp.rejection_rate([[0.05, np.nan], [0.5, np.nan], [np.nan, np.nan]])
    np.testing.assert_allclose(
        [rate, error, undefined], [[0.5, np.nan], [0.125**0.5, np.nan], [1, 3]]
    )


def test_false_discovery_control_keeps_pandas_labels():
    table = pd.DataFrame({"a": [0.01, np.nan], "b": [0.04, 0.5]}, ["x", "y"])
    expected = pd.DataFrame({"a": [0.03, np.nan], "b": [0.06, 0.5]}, ["x", "y"])
    pd.testing.assert_frame_equal(jaxcp.false_discovery_control(table), expected)
    pd.testing.assert_series_equal(jaxcp.false_discovery_control(table.b), table.b * [2, 1])


@pytest.mark.parametrize("draws", [19, 99, 199, 999])
def test_widened_pvalues_keep_their_ties(draws):
    ranks, count = np.arange(1, draws + 2, dtype="f4"), np.float32(draws + 1)
    for narrow in (ranks / count, ranks * (1 / count)):
        for pvalues in (narrow, narrow.tolist()):
            assert jaxcp.rejection_rate(pvalues).rate == 0.05
    assert jaxcp.rejection_rate([0.05 + 1e-12]).rate == 0


def test_rejection_rate_takes_a_dict():
    found = jaxcp.rejection_rate({"a": [0.1, 0.3], "b": {"c": [0.1]}}, 0.2)
    assert (found["a"].rate, found["b"]["c"].rate) == (0.5, 1)
