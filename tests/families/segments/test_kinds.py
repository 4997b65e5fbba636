"""Several changes in spread, in distribution and in many coordinates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from tests.cases import share_right
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("one_length")
TIME = np.arange(300)
MIDDLE = (TIME >= 100) & (TIME < 200)


@pytest.mark.exhaustive
def test_spells_of_spread_are_found_whatever_the_level_does(rng):
    noise = ar1(rng, (40, 300), 0.3) * np.where(MIDDLE, 4, 1)
    for level in (0, 9 * (TIME >= 50) - 40 * (TIME >= 240), TIME):
        found = jaxcp.segment(noise + level, kind="spread")
        assert share_right(found, (100, 200), 15) >= 0.8
        assert np.nanmedian(found.spreads[:, :3], 0) == pytest.approx([1.05, 4.2, 1.05], rel=0.1)
    of_prices = jaxcp.segment(noise.cumsum(axis=1), kind="spread")
    assert share_right(of_prices, (100, 200), 15) >= 0.8


@pytest.mark.exhaustive
def test_a_change_of_level_is_none_of_spread_on_a_lattice_either(rng):
    x = np.round(rng.normal(size=(100, 300))) + 7 * MIDDLE
    assert np.mean(jaxcp.segment(x, kind="spread").count > 0) <= 0.08
    assert not jaxcp.segment(np.stack([TIME / 3, 5.0 * MIDDLE]), kind="spread").count.any()


@pytest.mark.exhaustive
def test_a_change_of_shape_alone_is_found(rng):
    e, other = rng.normal(size=(2, 100, 300))
    found = jaxcp.segment(np.where(MIDDLE, np.sign(e) + other / 9, e), kind="distribution")
    assert share_right(found, (100, 200), 15) >= 0.8
    assert (
        np.mean(jaxcp.segment(np.exp(ar1(rng, (200, 300), 0.5)), kind="distribution").count > 0)
        <= 0.07
    )


def sensors(rng, rows):
    x = ar1(rng, (rows, 6, 300), 0.3).mT
    x[:, 100:, :2] += 2
    x[:, 200:, 4] -= 3
    return x


def test_the_coordinates_that_moved_are_named_in_any_units(rng):
    x = sensors(rng, 40)
    found = jaxcp.multivariate_segment(x)
    assert share_right(found, (100, 200), 10) >= 0.9
    truth = np.array([[2, 2, 0, 0, 0, 0], [0, 0, 0, 0, -3, 0]])
    np.testing.assert_allclose(np.median(found.shifts[:, :2], 0), truth, atol=0.15)
    assert np.mean(found.moved[found.count == 2, :2] == (truth != 0)) > 0.97
    units = np.array([1e-6, -1, 1e8, 3, 1, 1])
    scaled = jaxcp.multivariate_segment((x + 50) * units)
    np.testing.assert_array_equal(scaled.locations, found.locations)
    np.testing.assert_allclose(scaled.levels / units, found.levels + 50)


def test_constant_and_repeated_coordinates_do_no_harm(rng):
    x = sensors(rng, 100)
    x[..., 2], x[..., 3] = 7, x[..., 5]
    assert share_right(jaxcp.multivariate_segment(x), (100, 200), 10) >= 0.9
    assert np.mean(jaxcp.multivariate_segment(x[..., [5] * 6]).count > 0) <= 0.07


def test_shared_noise_hides_no_change(rng):
    x = rng.normal(size=(40, 300, 1)) + rng.normal(size=(40, 300, 6)) / 10
    x[:, 100:, 3] += 0.25
    found = jaxcp.multivariate_segment(x)
    assert share_right(found, (100,), 10) >= 0.9
    assert found.moved[:, 0, 3].mean() >= 0.9


def test_tables_groups_grids_and_pictures_of_coordinates(rng):
    x, days = 3 * sensors(rng, 2), pd.date_range("2024", periods=300)
    tables = [pd.DataFrame(each, days, list("abcdef")) for each in x]
    groups = pd.concat([table.assign(site=site) for table, site in zip(tables, "AB", strict=True)])
    found = jaxcp.multivariate_segment(groups.groupby("site"))
    changes = found.changes()
    assert list(changes.index) == [("A", 0), ("A", 1), ("B", 0), ("B", 1)]
    assert changes.moved.tolist() == [["a", "b"], ["e"]] * 2
    assert found.parts().level.iloc[0].shape == (6,)
    assert len(found.to_frame()) == 2
    grid = xr.DataArray(x, {"time": days}, ("site", "time", "sensor"))
    mapped = jaxcp.apply_along(jaxcp.multivariate_segment, grid, dim="time", covariate_dim="sensor")
    assert mapped.shifts.dims == ("site", "change", "sensor")
    np.testing.assert_array_equal(mapped.levels, found.levels)
    alone = jaxcp.multivariate_segment(tables[0])
    assert "a, b; p-value" in repr(alone)
    assert len(jaxcp.plot.segments(tables[0], alone).patches) == 2


@pytest.mark.parametrize("kind", ["spread", "distribution"])
@pytest.mark.exhaustive
def test_groups_grids_and_pictures_of_other_kinds(rng, kind):
    x = rng.normal(size=(2, 300)) * np.where(MIDDLE, 9, 1)
    found = jaxcp.segment(x, kind=kind)
    assert found.changes().ratio.tolist() == pytest.approx([9, 1 / 9] * 2, rel=0.3)
    groups = pd.Series(x.ravel(), np.tile(TIME, 2)).groupby(np.repeat(["A", "B"], 300))
    np.testing.assert_array_equal(jaxcp.segment(groups, kind=kind).lows, found.lows)
    grid = jaxcp.apply_along(jaxcp.segment, xr.DataArray(x, dims=("site", "t")), dim="t", kind=kind)
    np.testing.assert_array_equal(grid.spreads, found.spreads)
    assert len(jaxcp.plot.segments(x[0], jaxcp.segment(x[0], kind=kind)).collections) == 3


def test_too_many_coordinates_are_refused():
    with pytest.raises(ValueError, match="limit is 10,000"):
        jaxcp.multivariate_segment(np.zeros((10, 10_001)))
