"""Masks survive every container, and unmasked fill values are pointed out."""

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from tests.cases import FUNCTIONS, assert_same, data, every_test

X, Y = np.round(data(()), 2)
GAP = np.arange(60) % 11 == 3


@pytest.fixture
def masked_forms(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 60)

        def variable(values, dtype, **attributes):
            made = file.createVariable(f"v{len(file.variables)}", dtype, "time", fill_value=-9999)
            made.setncatts(attributes)
            made[:] = np.ma.array(values, mask=GAP)
            return made

        def lazy(values):
            hidden = np.ma.array(np.where(GAP, -9999, values), mask=GAP)
            return dask.array.from_array(hidden, 25, asarray=False)

        yield [
            lambda values: variable(values, "f8"),
            lambda values: variable(values, "i2", scale_factor=0.01),
            lazy,
            lambda values: xr.DataArray(lazy(values), dims="time"),
        ]


@every_test
def test_masks_are_kept_in_every_argument(test, masked_forms):
    x, y = np.where(GAP, np.nan, [X, Y])
    expected, listed = test(x, y, nan_policy="omit"), test([x, x], [y, y], nan_policy="omit")
    for form in masked_forms:
        assert_same(test(form(X), form(Y), nan_policy="omit"), expected, 1e-7)
        found = test([form(X), form(X)], [form(Y), form(Y)], nan_policy="omit")
        assert_same(found, listed, 1e-7)


# A netCDF variable cannot be given the further axis that the shared case of `adjust` adds.
@pytest.mark.parametrize("function", (FUNCTIONS | {"adjust": jaxcp.adjust}).values(), ids=FUNCTIONS)
def test_masks_reach_the_other_functions(function, masked_forms):
    expected = function(*np.where(GAP, np.nan, [X, Y]))
    for form in masked_forms:
        np.testing.assert_allclose(function(form(X), form(Y)), expected, atol=1e-9)


@every_test
def test_fill_values_are_named(test):
    with pytest.warns(UserWarning, match="holds -9999,"):
        test(np.where(GAP, -9999, X), Y)


@pytest.mark.parametrize(
    ("fill", "text"), [(-999.9, "-999.9"), (9.969209968386869e36, "9.96921e"), (1e20, "1e")]
)
def test_fill_values_are_found_in_float32_and_in_a_second_argument(fill, text):
    with pytest.warns(UserWarning, match=f"y holds {text}"):
        jaxcp.mann_whitney_test(X, pd.Series(np.where(GAP, fill, Y).astype("f4")))


def test_a_declared_fill_value_is_named():
    undecoded = xr.DataArray(np.where(GAP, -77.0, X), attrs={"_FillValue": -77.0})
    with pytest.warns(UserWarning, match="holds -77,"):
        jaxcp.cusum_test(undecoded)


def test_plain_data_get_no_warning(rng):
    assert jaxcp.cusum_test(np.arange(-999, -939)).valid
    assert jaxcp.cusum_test(rng.integers(-9999, 10_000, (3000, 60))).valid.all()


def test_one_series_with_a_fill_value_is_found_among_saturated_ones(rng):
    x = np.minimum(60_000 + 5000 * rng.normal(size=(50, 60)), 65_535)
    assert jaxcp.cusum_test(x).valid.all()
    x[17] = np.where(GAP, 65_535, X)
    with pytest.warns(UserWarning, match="holds 65535,"):
        jaxcp.cusum_test(x)
