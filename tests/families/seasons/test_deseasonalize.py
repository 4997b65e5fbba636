"""Removing seasons."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from tests.cases import rate


def test_deseasonalize_keeps_ties_and_gaps(rng):
    tenths = (rng.integers(-30, 30, (11, 6)) + 57 * np.arange(6)).ravel()[:-2].astype(float)
    tenths[5] = np.nan
    exact = tenths - [np.nanmedian(tenths[i % 6 :: 6]) for i in range(len(tenths))]
    for dtype in (np.float64, np.float32):
        result = jaxcp.deseasonalize((tenths / 10).astype(dtype), 6)
        np.testing.assert_allclose(result, exact / 10, atol=100 * np.finfo(dtype).eps)
        np.testing.assert_array_equal(result[:, None] == result, exact[:, None] == exact)


def test_deseasonalize_keeps_variation_at_the_limit_of_the_precision(rng):
    x = 1.7e9 + np.spacing(1.7e9) * rng.permutation(60)
    np.testing.assert_array_equal(jaxcp.deseasonalize(x, 1), x - np.median(x))


MONTHS = np.arange(144)
SAMPLING = {
    "three years": MONTHS < 36,
    "two years and a half": MONTHS < 30,
    "quarterly, then monthly": (MONTHS >= 72) | (MONTHS % 3 == 0),
    "summers alone at first": (MONTHS >= 84) | (abs(MONTHS % 12 - 6) < 3),
    "a third at random": np.random.default_rng(0).random((300, 144)) < 1 / 3,
}


@pytest.mark.parametrize("taken", SAMPLING.values(), ids=SAMPLING)
@pytest.mark.parametrize("slope", [0.01, 1.0])
@pytest.mark.exhaustive_but(0, 5)
def test_the_trend_stays(rng, taken, slope):
    seasons = 3 * np.sin(MONTHS * np.pi / 6) + 2 * (MONTHS % 12 == 7)
    x = np.where(taken, seasons + slope * MONTHS + 0.1 * rng.normal(size=(300, 144)), np.nan)
    x[:, 13] += 1e6
    anomalies = jaxcp.deseasonalize(x, 12)
    np.testing.assert_array_equal(np.isnan(anomalies), np.isnan(x))
    found = jaxcp.trend_test(anomalies, nan_policy="omit")
    assert np.median(found.slope) == pytest.approx(slope, rel=0.04)
    # What was taken out repeats itself.
    assert np.nanmax(abs((x - anomalies)[:, 12:] - (x - anomalies)[:, :-12])) < 1e-8


@pytest.mark.exhaustive
def test_thin_seasons_borrow_and_leave_the_noise(rng):
    days = pd.date_range("2000", periods=3000)
    noise = np.where(rng.random((3000, 1)) < 0.05, rng.normal(size=(3000, 200)), np.nan)
    table = pd.DataFrame(noise + 4 * np.cos(days.day_of_year.to_numpy()[:, None] / 58.1), days)
    anomalies = jaxcp.deseasonalize(table, "year")
    assert np.nanstd(anomalies - noise) < 0.55
    assert rate(jaxcp.trend_test(anomalies, nan_policy="omit")) < 0.1


def test_a_short_record_that_is_mostly_zeros_keeps_them_tied(rng):
    rain = rng.gamma(1, size=60) * (np.arange(60) % 7 == 0)
    np.testing.assert_allclose(jaxcp.deseasonalize(rain, 12), rain, rtol=1e-12)


def test_anomalies_of_a_packed_file_survive_saving(rng, tmp_path):
    time = pd.date_range("2000", periods=120, freq="MS")
    given = xr.DataArray(280 + rng.normal(size=120), {"time": time}, name="t")
    given.attrs = {"units": "K", "valid_range": [200.0, 300.0]}
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 280.0, "_FillValue": -1}
    given.to_netcdf(tmp_path / "in.nc", encoding={"t": packing})
    given = xr.load_dataarray(tmp_path / "in.nc")
    for found in (jaxcp.deseasonalize(given, "year"), jaxcp.adjust(given, np.arange(120) % 7)):
        found.to_netcdf(tmp_path / "out.nc")
        xr.testing.assert_identical(xr.load_dataarray(tmp_path / "out.nc"), found)
        assert found.attrs == {"units": "K"}
    assert given.encoding["add_offset"] == 280


@pytest.mark.parametrize("height", [10, 1e6])
@pytest.mark.parametrize("shape", [MONTHS / 144, MONTHS >= 77, MONTHS / 144 - (MONTHS >= 66)])
def test_a_steep_line_or_a_large_step_stays_whole(rng, shape, height):
    rest = height * shape + 0.3 * rng.normal(size=(300, 144))
    errors = jaxcp.deseasonalize(rest + 5 * np.sin(MONTHS * np.pi / 6), 12) - rest
    assert np.quantile(errors.std(axis=1), 0.9) < 0.2
