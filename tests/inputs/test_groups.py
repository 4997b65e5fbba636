"""Long tables, and labelled inputs that must be paired by name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from jaxcp._engine import bands
from tests.cases import PAIRED, TESTS, assert_same, data, every_test, row

DATES = pd.date_range("2001-01-01", periods=60, freq="MS")
LENGTHS = {"b": 60, "a": 41, "c": 52}


def long_table():
    parts = (
        pd.DataFrame({"site": site, "x": x[-n:], "y": y[-n:]}, DATES[-n:])
        for (site, n), x, y in zip(LENGTHS.items(), *data(), strict=True)
    )
    return pd.concat(parts).sort_index(kind="stable")


@every_test
def test_each_group_gets_its_own_answer(test):
    groups = long_table().groupby("site")
    result = test(groups["x"], groups["y"])
    frame = result.to_frame()
    assert list(frame.index) == ["a", "b", "c"]
    for index, (site, part) in enumerate(groups):
        alone = test(part["x"], part["y"])
        assert_same(row(result, index), alone)
        if "label" in frame:
            assert frame["label"][site] == alone.label


def test_very_unequal_groups_do_not_pad_to_the_longest(rng, monkeypatch):
    monkeypatch.setattr(bands, "_PADDING_WORTH_A_BAND", 100)
    lengths = [12, 200, 15, 60, 11]
    keys = np.repeat(range(5), lengths)
    groups = pd.Series(rng.normal(size=len(keys))).groupby(keys)
    assert len(bands.bands([jaxcp._inputs.containers.read("x", groups, None)])) == 2
    result, process = jaxcp.cusum_test(groups), jaxcp.cusum_process(groups)
    for index, part in groups:
        assert_same(row(result, index), jaxcp.cusum_test(part.to_numpy()))
        np.testing.assert_allclose(process[index, : len(part) - 1], jaxcp.cusum_process(part))
        assert np.isnan(process[index, len(part) - 1 :]).all()


@pytest.mark.parametrize("period", [12, "year"])
def test_seasons_come_back_as_from_transform(period):
    groups = long_table().groupby("site")["x"]
    expected = groups.transform(lambda x: jaxcp.deseasonalize(x, period))
    pd.testing.assert_series_equal(jaxcp.deseasonalize(groups, period), expected)


def test_wrong_groups_name_the_fix():
    table = long_table()
    with pytest.raises(ValueError, match=r"set_index\('day'\)"):
        jaxcp.cusum_test(table.reset_index(names="day").groupby("site")["x"])
    with pytest.raises(ValueError, match=r"group 'a'.*newest first"):
        jaxcp.cusum_test(table[::-1].groupby("site")["x"])
    with pytest.raises(ValueError, match="select one"):
        jaxcp.cusum_test(table.groupby("site"))


@pytest.mark.parametrize("name", PAIRED)
def test_two_inputs_are_paired_by_name_or_refused(name):
    test, coordinates = TESTS[name], {"lat": [1, 2], "lon": [5, 6], "time": DATES}
    x, y = (xr.DataArray(each, coordinates) for each in data((2, 2)))
    assert_same(test(x, y.transpose("time", "lon", "lat")), test(x, y), 0)
    with pytest.raises(ValueError, match="'lat'"):
        test(x, y.isel(lat=[1, 0]))
    with pytest.raises(ValueError, match="dimensions"):
        test(x, y.rename(lon="depth"))


def test_columns_in_another_order_are_refused():
    x, y = (pd.DataFrame(each.T, DATES, list("abc")) for each in data())
    for function in (jaxcp.mann_whitney_test, jaxcp.hodges_lehmann_shift):
        with pytest.raises(ValueError, match="columns"):
            function(x, y[list("cab")])


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.filterwarnings("ignore::jaxcp.UntestedWarning")
def test_unsorted_categories_keep_their_own_results(rng, observed):
    sites = pd.Categorical(np.repeat(list("cbbac"), 20), categories=list("abcd"))
    table = pd.DataFrame({"site": sites, "depth": np.repeat([2, 1, 2, 1, 1], 20)})
    table["x"] = rng.normal(size=100)
    for keys in (["site", "depth"], "site"):
        groups = table.groupby(keys, sort=False, observed=observed)["x"]
        found = jaxcp.cusum_test(groups).to_frame().statistic
        for key, part in ((key, part) for key, part in groups if len(part)):
            assert found[key] == pytest.approx(jaxcp.cusum_test(part.to_numpy()).statistic)


def test_keys_may_be_columns_or_levels_of_the_index():
    x, dates = data((2,))[0], pd.date_range("2001", periods=60, name="date")
    long = pd.DataFrame(x.T, dates, pd.Index(["a", "b"], name="site")).unstack().rename("value")
    expected = jaxcp.cusum_test(x)
    by_column = long.reset_index("site").groupby("site", as_index=False)
    for groups in (long.groupby("site"), by_column):
        table = jaxcp.cusum_test(groups).to_frame()
        assert table.label.to_dict() == dict(zip("ab", dates[expected.location], strict=True))
    responses, covariates = jaxcp.lagged(long.groupby("site"), 1)
    np.testing.assert_array_equal(responses, x[:, 1:])
    np.testing.assert_array_equal(covariates, x[:, :-1, None])


def test_a_key_made_from_the_dates_does_not_hide_them():
    table = pd.DataFrame({"day": DATES, "x": data(())[0]})[::-1]
    with pytest.raises(ValueError, match=r"set_index\('day'\)"):
        jaxcp.cusum_test(table.groupby(table.day.dt.year)["x"])
    series = table.set_index("day")["x"]
    with pytest.raises(ValueError, match="newest first"):
        jaxcp.cusum_test(series.groupby(series.index.year))


def test_an_index_of_keys_is_no_time():
    x = data()[0]
    series = pd.Series(x.ravel(), pd.Index(np.repeat([3, 5, 8], 60), name="site"))
    assert_same(jaxcp.trend_test(series.groupby("site")), jaxcp.trend_test(x))


def test_nanosecond_labels_stay_dates():
    table = long_table()
    table = table.set_axis(table.index.as_unit("ns")).assign(
        x=table.x + 50 * (table.index > "2004")
    )
    found = jaxcp.segment(table.groupby("site")["x"], period=None)
    assert list(found.labels[:, 0]) == [pd.Timestamp("2004-02")] * 3
    assert pd.isna(found.labels[:, -1]).all()
