"""Polars, Arrow and Dask tables."""

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jaxcp
from tests.cases import assert_same, data, every_test

DATES = pd.date_range("2001", periods=70, freq="MS", name="day", tz="CET").delete(range(5, 15))
X, Y = (pd.DataFrame(each.T, DATES, list("abc")) for each in data())
KINDS = {
    "polars": lambda table: pl.from_pandas(table.reset_index()),
    "lazy polars": lambda table: pl.from_pandas(table.reset_index()).lazy(),
    "arrow": pa.table,
    "dask": lambda table: dask.dataframe.from_pandas(table, 2),
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def long(table):
    return table.melt(var_name="site", ignore_index=False).sort_index(kind="stable")[:-4]


def values_of(table, columns):
    table = getattr(table, "collect", getattr(table, "compute", lambda: table))()
    return np.column_stack([np.asarray(table[name]) for name in columns])


@every_test
def test_each_table_and_its_groups_are_read_as_pandas(test):
    expected = test(X, Y["a"])
    for kind in KINDS.values():
        assert_same(test(kind(X), Y["a"]), expected, 0)
    expected = test(*(long(each).groupby("site")["value"] for each in (X, Y)))
    for kind in (KINDS["polars"], KINDS["arrow"]):
        found = test(*(kind(long(each)).group_by("site") for each in (X, Y)))
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_dtype=False)


@every_kind
def test_a_table_holds_coordinates_or_covariates(kind):
    assert_same(jaxcp.multivariate_shift_test(kind(X)), jaxcp.multivariate_shift_test(X), 0)
    pd.testing.assert_series_equal(jaxcp.adjust(Y["a"], kind(X)), jaxcp.adjust(Y["a"], X))


@every_kind
@pytest.mark.parametrize(
    "transform",
    [lambda x: jaxcp.deseasonalize(x, "year"), lambda x: jaxcp.adjust(x, Y["a"]), jaxcp.recensor],
)
def test_a_table_comes_back_as_it_was_given(kind, transform):
    found = transform(kind(X))
    assert isinstance(found, type(kind(X)).__mro__[0]) or "dask" in type(found).__module__
    np.testing.assert_allclose(values_of(found, "abc"), transform(X))


def test_columns_and_groups_come_back_too():
    table = KINDS["polars"](long(X))
    found = jaxcp.deseasonalize(table.group_by("site"), "year")
    assert found.drop("value").equals(table.drop("value"))
    expected = jaxcp.deseasonalize(long(X).groupby("site")["value"], "year")
    np.testing.assert_allclose(found["value"], expected)
    for column in (pl.Series([1, None, 3, 5]), pa.chunked_array([[1, None], [3, 5]])):
        found = jaxcp.recensor(column)
        assert type(found) is type(column)
        np.testing.assert_array_equal(np.asarray(found, float), [1, np.nan, 3, 5])
    assert jaxcp.deseasonalize(pl.DataFrame({"a": X["a"].to_numpy()}), 6).columns == ["a"]


def test_advice_suits_the_container():
    table = KINDS["polars"](long(X))
    wrong = {
        r"Column 'site'.*\.group_by\(\)": table,
        "Column 'day'.*repeats.*group_by": table.sort("site", "day").drop("site"),
        "Column 'day'.*sort the table": table.reverse().group_by("site"),
        "drop all but": table.with_columns(pl.col("day").alias("night")),
        "before .group_by": table.with_columns(more=1).group_by("site"),
        "to_dataarray": xr.Dataset(X.tz_convert(None)),
        "convert it to pandas": KINDS["dask"](long(X)).groupby("site")["value"],
    }
    for message, given in wrong.items():
        with pytest.raises((TypeError, ValueError), match=message) as error:
            jaxcp.trend_test(given)
        assert "index" not in str(error.value)
    stacked = xr.Dataset(X.tz_convert(None)).to_dataarray()
    found = jaxcp.apply_along(jaxcp.trend_test, stacked, dim="day")
    np.testing.assert_allclose(found.tau.sel(variable="b"), jaxcp.trend_test(X["b"]).tau)


@pytest.mark.parametrize(
    "keys", [["b", None, "a"], [2**60 + 1, None, 7], [True, None, False], [*DATES[:2], None]]
)
def test_a_null_key_is_a_group(keys):
    table = pl.DataFrame({"key": [k for k in keys for _ in X["a"]], "v": X.T.values.ravel()})
    expected = jaxcp.cusum_test(X).statistic
    found = jaxcp.cusum_test(table.group_by("key", maintain_order=True)).to_frame().statistic
    np.testing.assert_allclose(found, expected)
    assert [None if pd.isna(key) else key for key in found.index] == keys
    encoded = table.to_arrow().set_column(0, "key", table["key"].to_arrow().dictionary_encode())
    for each in (table, table.to_arrow(), encoded):
        found = jaxcp.cusum_test(each.group_by("key")).statistic
        np.testing.assert_allclose(np.sort(found), np.sort(expected))


def test_having_keeps_what_polars_keeps():
    table = KINDS["polars"](long(X)).with_columns(pl.col("site").replace("a", None))
    groups = table.group_by("site").having(pl.len() > 58)
    assert len(jaxcp.cusum_test(groups).to_frame()) == len(groups.len()) == 2
    assert len(jaxcp.recensor(groups)) == groups.len()["len"].sum()


def test_an_arrow_table_keeps_the_index_that_pandas_gave_it():
    for index in (pd.RangeIndex(1900, 1960, name="year"), DATES.tz_localize(None).to_period("M")):
        table = X.set_axis(index)
        found, expected = (jaxcp.cusum_test(each).to_frame() for each in (pa.table(table), table))
        pd.testing.assert_frame_equal(found, expected)
        pd.testing.assert_frame_equal(jaxcp.recensor(pa.table(table)).to_pandas(), table)


def test_a_column_of_periods_or_intervals_is_time():
    months, expected = DATES.tz_localize(None).to_period("M"), jaxcp.trend_test(X).slope_per_year
    for spans in (pd.IntervalIndex.from_arrays(months.start_time, months.end_time), months):
        table = pa.table(X.reset_index(drop=True).assign(span=spans))
        backed = table.to_pandas(types_mapper=pd.ArrowDtype).set_index("span")
        for each in (table, pl.from_arrow(table), backed):
            np.testing.assert_allclose(jaxcp.trend_test(each).slope_per_year, expected)
        with pytest.raises(TypeError, match="not real numbers"):
            jaxcp.trend_test(table["span"])
    # As a file is read before pandas has told Arrow of its types.
    marks = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    plain = table.set_column(3, pa.field("span", pa.int64(), metadata=marks), [months.asi8])
    np.testing.assert_allclose(jaxcp.trend_test(plain).slope_per_year, expected)
