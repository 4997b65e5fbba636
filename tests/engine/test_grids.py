import tracemalloc
from typing import ClassVar

import dask
import dask.array as da
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from jaxcp._results.result import Result, result_class
from tests.cases import TESTS, data

DATES = pd.date_range("2001-01-01", periods=60, freq="MS")


def grids(time=DATES):
    coords = {
        "lat": ("lat", [50.0, 51.0], {"units": "degrees_north"}),
        "lon": [1, 2, 3],
        "time": time,
    }
    x, y = (xr.DataArray(each, coords, ("lat", "lon", "time")) for each in data((2, 3)))
    x[0, 0] = np.nan
    x[0, 1] = y[0, 1] = 1.0
    return x.transpose("time", ...), y


def refuse(*args, **options):
    raise AssertionError("The result was computed.")


@pytest.mark.parametrize(
    "name", ["wilcoxon", "segment", "interval", "mann_whitney", "dominance", "regression"]
)
def test_grids_give_datasets_eagerly_and_lazily(name, tmp_path):
    (x, y), test = grids(), TESTS[name]
    with pytest.warns(jaxcp.UntestedWarning, match="2 of 6"):
        found = jaxcp.apply_along(test, x, y, dim="time")
    assert found.lat.attrs == {"units": "degrees_north"}
    assert found.valid.values.tolist() == [[False, False, True], [True, True, True]]
    alone = test(x[:, 1, 2], y[1, 2])
    for variable in found:
        expected = np.asarray(getattr(alone, variable)).astype(found[variable].dtype)
        np.testing.assert_array_equal(found[variable][1, 2], expected)

    with dask.config.set(scheduler=refuse):
        lazy = jaxcp.apply_along(test, x.chunk(time=25), y.chunk(lon=2), dim="time")
    assert lazy.status.chunks is not None
    lazy.to_netcdf(tmp_path / "found.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "found.nc"), found)


@pytest.mark.parametrize(
    "time",
    [
        DATES.tz_localize("UTC"),
        np.arange(1900, 1960),
        pd.Index(DATES, dtype="timestamp[ns][pyarrow]"),
        pd.Index(DATES.date, dtype="date32[pyarrow]"),
        xr.date_range("2001", periods=60, calendar="360_day"),
    ],
)
def test_any_calendar_saves(time, tmp_path):
    found = jaxcp.apply_along(jaxcp.wilcoxon_test, grids(time)[0].chunk(lat=1), dim="time")
    found.to_netcdf(tmp_path / "found.nc")
    saved = xr.load_dataset(tmp_path / "found.nc").isel(lat=1, lon=1)
    assert str(time[int(saved.location)])[:10] in str(saved.label.values)


def test_two_arrays():
    x, y = (grid.isel(lat=1) for grid in grids())
    found = jaxcp.apply_along(jaxcp.mann_whitney_test, x[:20], x[20:], dim="time")
    np.testing.assert_array_equal(found.effect, jaxcp.mann_whitney_test(x[:20], x[20:]).effect)
    covariates = y.isel(lon=[0, 1]).rename(lon="driver")
    found = jaxcp.apply_along(
        jaxcp.regression_change_test, x, covariates, dim="time", covariate_dim="driver"
    )
    assert found.bandwidth.sizes == {"lon": 3, "covariate": 2}
    assert (
        found.pvalue[2] == jaxcp.regression_change_test(x.values[:, 2], covariates.values.T).pvalue
    )


@result_class
class Sums(Result):
    total: np.ndarray
    _columns = ("total",)
    _inner_dims: ClassVar = {"total": "time"}


def test_any_number_of_arrays_labelled_options_and_a_result_along_time():
    def add(a, b, c, *, weight):
        total = (a + b + c) * weight[..., None]
        return Sums(total=total, status=np.zeros(total.shape[:-1], int))

    x, y = (grid.rename(time="month") for grid in grids())
    found = jaxcp.apply_along(
        add, x.chunk(lon=2), y, y[0, 2].drop_vars(["lat", "lon"]), dim="month", weight=y.lon
    )
    expected = (x + y + y[0, 2].drop_vars(["lat", "lon"])) * y.lon
    xr.testing.assert_allclose(found.total, expected.transpose(..., "month"))


def test_wrong_calls():
    x, y = grids()
    with pytest.raises(ValueError, match="no dimension 'year'"):
        jaxcp.apply_along(jaxcp.wilcoxon_test, x, dim="year")
    with pytest.raises(ValueError, match="newest first"):
        jaxcp.apply_along(jaxcp.wilcoxon_test, x[::-1], dim="time")
    with pytest.raises(ValueError, match="share their index"):
        jaxcp.apply_along(TESTS["regression"], x, y.assign_coords(time=DATES.shift(1)), dim="time")
    with pytest.raises(ValueError, match="min_size"):
        jaxcp.apply_along(jaxcp.wilcoxon_test, x.chunk(), dim="time", min_size=0)


@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_on_a_cluster_memory_follows_the_chunk():
    def peak_bytes():
        return tracemalloc.get_traced_memory()[1]

    # 192 MB in chunks of 2.4 MB, which split the time axis too.
    values = da.random.default_rng(0).normal(size=(60, 400_000), chunks=(30, 10_000))
    grid = xr.DataArray(values, {"time": DATES}, ("time", "cell"))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    addresses = {
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(**options, **addresses) as cluster,
        distributed.Client(cluster) as client,
    ):
        first = jaxcp.apply_along(jaxcp.cusum_test, grid[:, :20_000], dim="time").pvalue.values
        client.run(tracemalloc.start)
        found = jaxcp.apply_along(jaxcp.cusum_test, grid, dim="time")
        rate = float((found.pvalue <= 0.05).mean())
        peaks = client.run(peak_bytes)
    assert 0.02 < rate < 0.08
    assert len(peaks) == 2
    assert values.blocks[0, 0].nbytes < max(peaks.values()) < values.nbytes / 4
    np.testing.assert_allclose(first, jaxcp.cusum_test(grid[:, :20_000]).pvalue, rtol=1e-10)
