import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jaxcp
from tests.cases import rate

REPORTS = ["< 1", "2.5", "0.4", "≤0.2", "1", "", ">9", "12", "<=0.5"]
EXPECTED = [0.5, 2.5, 0.5, 0.5, 1, np.nan, 9, 9, 0.5]


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series, xr.DataArray])
def test_all_beyond_the_strictest_limit_is_tied(container):
    np.testing.assert_array_equal(np.asarray(jaxcp.recensor(container(REPORTS))), EXPECTED)
    with pytest.raises(TypeError, match=r"detection limit.*recensor"):
        jaxcp.trend_test(container(REPORTS))


def test_each_series_has_its_own_limit():
    table = pd.DataFrame({"a": ["<4", 3, 5.0], "b": ["<1", "3", None], "c": [0.1, 3, np.inf]})
    expected = [[2, 0.5, 0.1], [2, 3, 3], [5, np.nan, np.inf]]
    np.testing.assert_array_equal(jaxcp.recensor(table), expected)
    groups = table[["a", "b"]].melt()[:-1].groupby("variable")["value"]
    assert jaxcp.recensor(groups).tolist() == [2, 2, 5, 0.5, 3]
    assert table["a"][0] == "<4"


@pytest.mark.parametrize(
    ("report", "message"),
    [("ND", "with its limit"), ("<0,5", "with a point"), ("<0", "logarithm"), (">0.1", "above")],
)
def test_a_report_that_cannot_be_read(report, message):
    with pytest.raises(ValueError, match=message):
        jaxcp.recensor(["<1", "2", report])


@pytest.mark.exhaustive
def test_a_falling_limit_makes_no_trend(rng):
    values, limits = rng.lognormal(size=(500, 60)), np.repeat([1.0, 0.5, 0.1], 20)
    reports = np.where(values < limits, np.char.add("<", limits.astype(str)), values.astype(str))
    assert rate(jaxcp.trend_test(jaxcp.recensor(reports))) < 0.08
    assert rate(jaxcp.trend_test(np.maximum(values, limits))) > 0.15
