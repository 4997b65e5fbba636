import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from jaxcp import Status
from tests.cases import share_right
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("optimised")


def steps(places, levels):
    return np.array(levels, float)[np.searchsorted(places, np.arange(600), "right")]


@pytest.mark.parametrize("phi", [0, 0.6])
def test_alpha_bounds_false_changes(rng, phi):
    x = ar1(rng, (600, 600), phi)
    strict, loose = (np.mean(jaxcp.segment(x, alpha=alpha).count > 0) for alpha in (0.05, 0.4))
    assert strict < 0.05 < loose < 0.4


@pytest.mark.parametrize(
    ("places", "levels"),
    [((150, 300, 450), (0, 2, 0, 2)), ((70, 320, 430), (0, 2, 4, 6)), ((300, 330), (0, 4, 0))],
)
def test_changes_are_found(rng, places, levels):
    result, count = jaxcp.segment(ar1(rng, (200, 600), 0.4, 3) + steps(places, levels)), len(places)
    right = (result.count == count) & (abs(result.locations[:, :count] - places) <= 25).all(axis=1)
    assert right.mean() >= 0.85
    np.testing.assert_allclose(
        np.median(result.shifts[right, :count], 0), np.diff(levels), atol=0.2
    )
    assert (result.pvalues[right, :count] <= 0.05).all()
    assert (result.locations[right, count:] == -1).all()
    assert np.isnan(result.shifts[right, count:]).all()


def test_clean_steps_are_exact():
    result = jaxcp.segment(steps((10, 333, 400), (0.1, 5, 0.1, 0.2)))
    assert list(result.locations[:4]) == [10, 333, 400, -1]
    np.testing.assert_allclose(result.shifts[:3], [4.9, -4.9, 0.1])
    assert result.status == Status.SEPARATED


def test_too_many_changes_are_flagged(rng):
    result = jaxcp.segment(np.tile(np.repeat([0, 6], 30), 10) + rng.normal(size=600))
    assert (result.count, result.status) == (10, Status.MAX_CHANGES)
    # One value lies midway between two levels, and fits either.
    assert (result.locations % 30 == 0).sum() >= 9
    assert ((result.locations + 1) % 30 <= 2).all()
    assert (np.diff(result.locations) > 0).all()


TIME = np.arange(600)
MONTHS = np.resize([3, 0, 2, 8, 15, 21, 19, 20, 12, 4, 2, 9], 600)
# Each shape of standard noise, with its changes and how near they must be found.
SHAPES = {
    "a trend": (lambda e: e + TIME / 60, (), 0),
    "a step on a trend": (lambda e: e + TIME / 60 - 4 * (TIME >= 410), (410,), 5),
    "a leak with restarts": (lambda e: e + (TIME % 170) / 12, (170, 340, 510), 2),
    "a bend": (lambda e: e + np.maximum(TIME - 350, 0) / 15, (350,), 30),
    "seasons": (lambda e: e + MONTHS + 6 * np.sin(TIME * np.pi / 30), (), 0),
    "a drop under seasons": (lambda e: e + MONTHS + TIME / 20 - 6 * (TIME >= 333), (333,), 5),
    "a walk": (lambda e: e.cumsum(axis=1), (), 0),
    "a jump in a walk": (lambda e: e.cumsum(axis=1) + 25 * (TIME >= 222), (222,), 1),
    "a fresh change": (lambda e: e + 3 * (TIME >= 200) - 20 * (TIME >= 594), (200, 594), 4),
    "spikes": (lambda e: e + 40 * np.isin(TIME, [0, 99, 100, 101, 599]), (), 0),
    "skew": (np.exp, (), 0),
    "mostly zeros": (lambda e: np.maximum(e - 0.5, 0) * (1 + 4 * (TIME >= 300)), (300,), 40),
    "counts": (lambda e: np.floor(np.abs(e) + 1.5 * (TIME >= 250)), (250,), 10),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(rng, name):
    shape, places, within = SHAPES[name]
    share = share_right(jaxcp.segment(shape(rng.normal(size=(100, 600)))), places, within)
    assert share >= (0.75 if "walk" in name else 0.8)


def test_exact_lines_and_their_table():
    dates = pd.date_range("2020", periods=600, tz="Europe/Paris")
    table = pd.DataFrame({"line": 2 + TIME / 10, "leak": 5 + 0.5 * (TIME % 400)}, dates)
    result = jaxcp.segment(table)
    assert list(result.count) == [0, 1]
    assert result.trend.all()
    assert result.shifts[1, 0] == pytest.approx(-200)
    parts = result.parts()
    assert list(parts.index) == [("line", 0), ("leak", 0), ("leak", 1)]
    assert list(parts.start) == list(dates[[0, 0, 400]])
    assert list(parts.end) == list(dates[[599, 399, 599]])
    np.testing.assert_allclose(parts[["level", "slope"]], [[2, 0.1], [5, 0.5], [5, 0.5]])
    grid = jaxcp.apply_along(
        jaxcp.segment, xr.DataArray(table.to_numpy(), dims=("time", "host")), dim="time"
    )
    assert grid.levels.sizes == {"host": 2, "part": 11}


def test_a_volatile_spell_is_no_change(rng):
    x = rng.normal(size=(400, 600)) * np.where(abs(TIME - 300) < 25, 4, 1)
    assert np.mean(jaxcp.segment(x).count > 0) <= 0.1
