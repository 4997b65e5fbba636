"""Ordinary input gives the clean answer, or an error that names the cause."""

import pickle
import subprocess
import sys
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jaxcp
from tests.cases import assert_same, data, every_test, row

X, Y = np.round(np.clip(np.array(data(())) + 4, 0, 9) * 8)
GAP = np.arange(60) == 11
DATES = pd.date_range("2001-01-01", periods=60, freq="MS")

FORMS = {
    **{t: lambda x, t=t: x.astype(t) for t in ("i1", "u1", "u8", "f2", "f4", ">f8", ">i2", "O")},
    "list": lambda x: [int(v) for v in x],
    "tuple": tuple,
    "decimals": lambda x: [Decimal(v) for v in x],
    "nullable": lambda x: pd.Series(x).astype("Int64"),
    "categorical": lambda x: pd.Series(x).astype("category"),
    "polars": lambda x: pl.Series(x.astype(int)),
    "xarray": xr.DataArray,
    "strided": lambda x: np.repeat(x, 2)[::2],
}
GAPS = {
    "masked": lambda x: np.ma.masked_equal(np.where(GAP, -999, x).astype(int), -999),
    "masked list": lambda x: list(np.ma.array(x, mask=GAP)),
    "none": lambda x: np.where(GAP, None, x).tolist(),
    "nullable": lambda x: pd.Series(x).astype("Int64").mask(GAP),
    "objects": lambda x: np.where(GAP, None, x),
    "extension array": lambda x: pd.Series(x).astype("Float64").mask(GAP).array,
    "polars": lambda x: pl.Series([None if gap else int(v) for v, gap in zip(x, GAP, strict=True)]),
}
ERRORS = {
    "text such as '": lambda x: x.astype(str),
    "text such as 'n/a'": lambda x: [*x[1:], "n/a"],
    "complex": lambda x: x + 1j,
    "complex numbers of type": lambda x: jnp.asarray(x + 1j),
    "dates or durations": lambda x: DATES.to_numpy(),
    "empty": lambda x: [],
    "single value": lambda x: 3.0,
    "axis=0": lambda x: x[:, None],
    r"beyond 2\*\*53": lambda x: x.astype(np.int64) + 2**60,
    "Column 'day'.*dates": lambda x: pd.DataFrame({"day": DATES, "v": x}),
    "Column 'site'.*text": lambda x: pd.DataFrame({"v": x, "site": "a"}),
    "Column 'v'.*decimal commas": lambda x: pd.DataFrame(
        {"v": ["3", *(f"{v:g},5" for v in x[1:])]}
    ),
    "Column 'when'": lambda x: pl.DataFrame({"when": DATES.date[::-1].tolist(), "v": x}),
    "newest first": lambda x: pd.Series(x, DATES)[::-1],
    "runs newest": lambda x: pd.Series(x, range(1999, 1939, -1)),
    "runs newest first: 2005-11 follows 2005-12;": lambda x: pd.Series(
        x, DATES.strftime("%Y-%m")[::-1]
    ),
    "not in time order": lambda x: pd.Series(x, DATES).sample(frac=1, random_state=0),
    "repeats 2001-01-01": lambda x: pd.Series(x, DATES[:30].append(DATES[:30])),
    "repeats": lambda x: pd.Series(x, pd.MultiIndex.from_product([["a", "b"], DATES[:30]])),
    "missing times": lambda x: pd.Series(x, DATES.where(~GAP)),
    "dates as text": lambda x: pd.Series(x, DATES.strftime("%d/%m/%Y")),
}


@every_test
def test_every_form_gives_the_clean_answer(test):
    expected = test(X, Y)
    for form in FORMS.values():
        assert_same(test(form(X), form(Y)), expected, 0)
    binary = np.median(X) < X
    for form in (binary, pd.Series(binary, dtype="boolean"), pl.Series(binary)):
        assert_same(test(form, Y - 40), test(binary.astype(float), Y - 40), 0)


@every_test
def test_every_kind_of_gap_is_missing(test):
    for form in GAPS.values():
        with pytest.warns(jaxcp.UntestedWarning, match="MISSING"):
            test(form(X), Y)


@every_test
def test_bad_input_names_its_cause(test):
    for message, form in ERRORS.items():
        with pytest.raises((TypeError, ValueError), match=message):
            test(form(X), Y)


@every_test
def test_tables_have_a_series_in_each_column(test):
    x, y = data()
    result = test(pd.DataFrame(x.T, DATES, list("abc")), y)
    assert_same(result, test(x, y), 0)
    assert_same(test(pl.DataFrame(x.T, orient="row"), y), result, 0)
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert list(frame.index) == list("abc")
    assert frame["valid"].all()


@pytest.mark.parametrize(
    "index",
    [
        DATES,
        DATES.tz_localize("Europe/Berlin"),
        DATES.to_period(),
        pd.RangeIndex(1900, 1960),
        DATES.strftime("%Y-%m"),
    ],
)
def test_labels(index):
    series = pd.Series(X, index)
    result = jaxcp.wilcoxon_test(series)
    listed = jaxcp.regression_change_test([series, -series], series**2, method="asymptotic")
    assert list(listed.to_frame()["label"]) == list(index[listed.location])
    assert result.label == index[result.location]
    assert str(result.label)[:7] in str(result)
    assert len(jax.tree.leaves(result)) == len(jax.tree.leaves(jaxcp.wilcoxon_test(X)))
    with pytest.warns(jaxcp.UntestedWarning):
        frame = jaxcp.wilcoxon_test(pd.DataFrame({"a": series, "b": 0})).to_frame()
    assert frame["label"]["a"] == result.label
    assert pd.isna(frame["label"]["b"])
    found = jaxcp.segment(series + 50 * (np.arange(60) >= 36))
    assert found.labels[0] == index[36]
    assert pd.isna(found.labels[1:]).all()
    assert found.to_frame()["labels"][0] == [index[36]]


def test_a_list_of_series_keeps_each_ones_labels():
    parts = [pd.Series(X, DATES), pd.Series(X[10:], DATES[:50])]
    assert list(jaxcp.wilcoxon_test(parts).label) == [jaxcp.wilcoxon_test(p).label for p in parts]
    for part, anomalies in zip(parts, jaxcp.deseasonalize(parts, 12), strict=True):
        pd.testing.assert_series_equal(anomalies, jaxcp.deseasonalize(part, 12))


def test_rows_sorted_by_a_date_column_are_taken_as_they_are():
    table = pd.DataFrame({"day": DATES, "v": X})[::-1].reset_index(drop=True).sort_values("day")
    assert jaxcp.wilcoxon_test(table["v"]).location == jaxcp.wilcoxon_test(X).location


def test_preparation_keeps_labels():
    table = pd.DataFrame({"a": X, "b": Y}, DATES)
    # Ten cycles are enough for plain medians.
    expected = table - table.groupby(DATES.month % 6).transform("median")
    pd.testing.assert_frame_equal(jaxcp.deseasonalize(table, 6), expected)
    grid = xr.DataArray(table, dims=("time", "site"))
    xr.testing.assert_equal(jaxcp.deseasonalize(grid, 6), grid.copy(data=expected))
    with pytest.raises(ValueError, match="skips times after 2001-11"):
        jaxcp.deseasonalize(table[~GAP], 12)

    y, x = jaxcp.lagged(table["a"], 2)
    pd.testing.assert_series_equal(x["lag2"], table["a"].shift(2)[2:], check_names=False)
    result = jaxcp.regression_change_test(y, x)
    assert result.label == DATES[result.location + 2]
    assert_same(row(jaxcp.regression_change_test(*jaxcp.lagged(table, 2)), 0), result)


def test_labelled_arguments_must_agree():
    with pytest.raises(ValueError, match="share their index"):
        jaxcp.regression_change_test(pd.Series(X, DATES), pd.Series(Y, DATES.shift(1)))
    table = pd.DataFrame({"a": X, "b": Y})
    with pytest.raises(ValueError, match="share their columns"):
        jaxcp.mann_whitney_test(table, table[["b", "a"]])


def test_advice_on_unequal_labels_does_no_harm():
    x = pd.Series(X, DATES)
    with pytest.raises(ValueError, match=r"own lag, pass \.to_numpy.*different series.*\.align"):
        jaxcp.regression_change_test(x[1:], x[:-1])
    with pytest.raises(ValueError, match="independent samples, pass paired=False"):
        jaxcp.bootstrap(lambda a, b: a.std() / b.std(), x[:30], x[30:])
    # The array of a table has its time on the other axis.
    with pytest.raises(ValueError, match=r"^(?!.*to_numpy).*one order"):
        jaxcp.mann_whitney_test(x.to_frame("a"), x.to_frame("b"))


@pytest.mark.parametrize(
    ("cell", "advice"),
    [("n.d.", "correct such"), ("–3.1", "typeset minus"), ("1,204", "thousands="), (b"?", "text")],
)
def test_an_error_quotes_the_bad_cell(cell, advice):
    cells = np.array([*X.astype(type(cell)), cell])
    with pytest.raises(TypeError, match=advice) as error:
        jaxcp.cusum_test(cells)
    assert repr(cell) in str(error.value)


def test_large_offsets_survive_a_32_bit_trace():
    expected, large = jaxcp.cusum_test(X), X + 1.7e9
    assert_same(jax.jit(jaxcp.cusum_test)(large.astype(np.int32)), expected, 1e-4)
    assert_same(jax.jit(lambda: jaxcp.cusum_test(large))(), expected, 1e-4)
    assert_same(jaxcp.cusum_test(jnp.asarray(large.astype(np.int32))), expected, 1e-4)


def test_float32_data_with_few_digits_to_spare_keep_their_power():
    x = (X / 8 + 1e6).astype(np.float32)
    assert_same(jaxcp.hodges_lehmann_test(jnp.asarray(x)), jaxcp.hodges_lehmann_test(x), 1e-5)


def test_a_result_reaches_another_process():
    result = jaxcp.wilcoxon_test(pd.Series(X, DATES))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(result))
    assert printed.decode().splitlines() == str(result).splitlines()


def test_new_lengths_batch_sizes_and_keys_do_not_compile(rng, caplog):
    x = rng.normal(size=(9, 60))
    jaxcp.cusum_test(x, method=jaxcp.DependentBootstrap(99, jax.random.key(0)))
    with jax.log_compiles():
        for size in range(1, 9):
            method = jaxcp.DependentBootstrap(100 * size, jax.random.key(size))
            jaxcp.cusum_test(x[:size, size:], method=method)
    assert "Compiling" not in caplog.text


def test_lists_of_jax_arrays_and_of_their_scalars():
    x = jnp.asarray(X)
    assert_same(jaxcp.cusum_test(list(x)), jaxcp.cusum_test(x))
    assert_same(jaxcp.cusum_test([x, x[:45]]), jaxcp.cusum_test([X, X[:45]]), 1e-5)


def test_a_batch_of_any_shape_has_a_table_and_a_dataset_is_an_array():
    result = jaxcp.cusum_test(data((2, 3))[0])
    assert result.to_frame().pvalue[1, 2] == result.pvalue[1, 2]
    nile = jaxcp.datasets.nile()
    np.testing.assert_array_equal(np.asarray(nile), nile.values)


def test_traced_integers_that_lose_digits_are_missing():
    sums = jax.jit(lambda x: jaxcp.u_process(x, lambda a, b: a + b))
    np.testing.assert_array_equal(sums(jnp.array([1, 2, 3])), [3.5, 4.5])
    assert jnp.isnan(sums(jnp.array([1, 2, 2**24 + 1]))).all()


def test_a_traced_batch_may_be_empty_or_one_value_long():
    assert jax.eval_shape(jaxcp.mann_whitney_test, np.ones((0, 60)), X).pvalue.shape == (0,)
    assert jax.jit(jaxcp.hodges_lehmann_shift)(jnp.ones(1), jnp.arange(5.0)) == 1
