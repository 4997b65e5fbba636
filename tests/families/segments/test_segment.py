import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from jaxcp import Status
from tests.cases import flagged, share_right
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("one_length")
optimised = pytest.mark.usefixtures("optimised")


def steps(places, levels):
    return np.array(levels, float)[np.searchsorted(places, np.arange(600), "right")]


@pytest.mark.parametrize("phi", [0, 0.6])
@optimised
def test_alpha_bounds_false_changes(rng, phi):
    x = ar1(rng, (600, 600), phi)
    strict, loose = (np.mean(jaxcp.segment(x, alpha=alpha).count > 0) for alpha in (0.05, 0.4))
    assert strict < 0.05
    assert 2 * strict < loose < 0.4


@pytest.mark.parametrize("shape", [np.exp, np.square, lambda e: e**3, np.sign])
@optimised
@pytest.mark.exhaustive
def test_alpha_holds_in_skewed_heavy_and_tied_noise(rng, shape):
    # Two standard errors above 5%.
    assert np.mean(jaxcp.segment(shape(ar1(rng, (1000, 600), 0.3))).count > 0) < 0.064


@pytest.mark.parametrize(
    ("places", "levels"),
    [((150, 300, 450), (0, 2, 0, 2)), ((70, 320, 430), (0, 2, 4, 6)), ((300, 330), (0, 4, 0))],
)
@optimised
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


@optimised
def test_clean_steps_are_exact():
    result = jaxcp.segment(steps((10, 333, 400), (0.1, 5, 0.1, 0.2)))
    assert list(result.locations[:4]) == [10, 333, 400, -1]
    np.testing.assert_allclose(result.shifts[:3], [4.9, -4.9, 0.1])
    assert result.status == Status.SEPARATED
    np.testing.assert_array_equal([result.lows, result.highs], [result.locations] * 2)


@optimised
@pytest.mark.parametrize("height", [30, 1e3, 1e5])
def test_a_huge_step_has_an_exact_date(rng, height):
    found = jaxcp.segment(ar1(rng, (20, 600), 0.3) + height * (TIME >= 222))
    assert (found.lows[:, 0] == 222).mean() >= 0.9
    assert (found.highs[:, 0] == 222).mean() >= 0.9


@optimised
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
    "a counter that slows": (lambda e: (e + 9 - 3 * (TIME >= 222)).cumsum(axis=1), (222,), 10),
    "output that stalls": (lambda e: e.cumsum(axis=1) + np.minimum(TIME, 400), (400,), 50),
    "a fresh change": (lambda e: e + 3 * (TIME >= 200) - 20 * (TIME >= 594), (200, 594), 4),
    "spikes": (lambda e: e + 40 * np.isin(TIME, [0, 99, 100, 101, 599]), (), 0),
    "mostly zeros": (lambda e: np.maximum(e - 0.5, 0) * (1 + 4 * (TIME >= 300)), (300,), 40),
    "counts": (lambda e: np.floor(np.abs(e) + 1.5 * (TIME >= 250)), (250,), 10),
}


@pytest.mark.parametrize("name", SHAPES)
@optimised
def test_shapes(rng, name):
    shape, places, within = SHAPES[name]
    share = share_right(jaxcp.segment(shape(rng.normal(size=(100, 600)))), places, within)
    # So weak a step passes for a line in one series of seven.
    assert share >= (0.7 if name == "mostly zeros" else 0.8)


@optimised
def test_a_walk_is_described_unless_wandering_is_noise(rng):
    x = rng.normal(size=(100, 600)).cumsum(axis=1)
    found = jaxcp.segment(x)
    assert flagged(found, Status.PERSISTENT) > 0.9
    assert 1 < found.count.mean() < 5
    assert share_right(jaxcp.segment(x, variance="conservative"), (), 0) >= 0.85
    jumping = jaxcp.segment(x + 25 * (TIME >= 222), variance="conservative")
    assert share_right(jumping, (222,), 1) >= 0.8
    assert np.nanmedian(jumping.shifts[:, 0]) == pytest.approx(25, abs=1)


@pytest.mark.exhaustive
def test_independent_noise_shows_smaller_changes(rng):
    x, places = rng.normal(size=(100, 600)) + 1.8 * (TIME // 15 % 2), range(15, 600, 15)
    told, default = (
        jaxcp.segment(x, variance=variance, period=None, max_changes=50)
        for variance in ("independent", "auto")
    )
    assert default.count.mean() < told.count.mean() == pytest.approx(len(places), rel=0.15)


@optimised
def test_trend_and_min_size_are_obeyed(rng):
    rising = rng.normal(size=(20, 600)) + TIME / 20
    assert not jaxcp.segment(rising, trend=False).trend.any()
    assert (jaxcp.segment(rising, trend=False).count > 1).all()
    assert jaxcp.segment(rising - TIME / 20, trend=True).trend.all()
    pulse = rng.normal(size=(100, 600)) + 30 * (abs(TIME - 301) < 2)
    assert share_right(jaxcp.segment(pulse), (), 0) >= 0.9
    assert share_right(jaxcp.segment(pulse, min_size=2), (300, 303), 0) >= 0.7
    found = jaxcp.segment(rng.normal(size=(20, 600)) + 5 * (TIME // 45 % 2), min_size=60)
    assert all((np.diff([0, *row[row > 0], 600]) >= 60).all() for row in found.locations)


def test_seasons_come_from_the_values_the_period_or_the_calendar(rng):
    x = rng.normal(size=(20, 600)) + 8 * (TIME % 100 < 50)
    assert (jaxcp.segment(x).count == 10).all()
    assert share_right(jaxcp.segment(x, period=100), (), 0) >= 0.9
    short = rng.normal(size=(20, 600)) + 8 * (TIME % 20 < 10)
    assert share_right(jaxcp.segment(short), (), 0) >= 0.9
    assert (jaxcp.segment(short, period=None).count == 10).all()
    assert not jaxcp.segment(np.sin(TIME * np.pi / [[10], [25]]) + TIME / 100).count.any()
    hours = pd.date_range("2024-01-01", periods=600, freq="h")
    load = (100 + 40 * np.sin(TIME * np.pi / 12)) * np.where(hours.day_of_week > 4, 0.7, 1)
    assert (
        share_right(jaxcp.segment(pd.DataFrame(load[:, None] + 4 * x.T % 1, hours)), (), 0) >= 0.9
    )


@optimised
@pytest.mark.parametrize("slope", [0, 0.01])
def test_seasons_without_noise_are_no_changes(slope):
    shapes = [np.sin(TIME * np.pi / 6), TIME % 10.0, MONTHS]
    found = jaxcp.segment([(x + slope * TIME)[:n] for x in shapes for n in range(600, 100, -37)])
    assert not found.count.any()
    np.testing.assert_allclose(found.slopes[:, 0], slope, atol=1e-5)
    assert (found.trend == (slope > 0)).all()


def test_lines_are_fitted_against_the_times(rng):
    times = np.where(TIME < 300, 1.0, 4.0).cumsum()
    found = jaxcp.segment(rng.normal(size=(20, 600)) + times / 50, times=times)
    assert share_right(found, (), 0) >= 0.9
    assert np.median(found.slopes[:, 0]) == pytest.approx(1 / 50, rel=0.02)


@optimised
def test_the_dates_intervals_cover(rng):
    found = jaxcp.segment(ar1(rng, (400, 600), 0.3, 5) + steps((200, 420), (0, 1.8, 0)))
    low, high = (each[found.count == 2, :2] for each in (found.lows, found.highs))
    assert 0.93 < np.mean((low <= (200, 420)) & (high >= (200, 420))) < 0.995
    assert np.median(high - low) < 25


@pytest.mark.parametrize("least", [2, "2%"])
@optimised
def test_small_shifts_are_fitted_but_not_reported(rng, least):
    x = 0.1 * rng.normal(size=(20, 600)) + steps((150, 300, 450), (100, 100.5, 105.5, 105))
    found = jaxcp.segment(x, min_shift=least, max_changes=2)
    assert share_right(found, (300,), 0) == 1
    assert not found.status.any()
    np.testing.assert_allclose(found.shifts[:, 0], 5, atol=0.05)
    np.testing.assert_allclose(found.levels[:, :2], [[100.25, 105.25]] * 20, atol=0.05)
    bend = jaxcp.segment(x[0] + np.maximum(TIME - 520, 0) / 5, min_shift=50)
    assert bend.count == 1
    assert abs(bend.locations[0] - 520) < 5
    assert f"slope {bend.slopes[0]:+.3g} to +0.2" in str(bend)


@optimised
def test_a_level_of_zero_or_of_both_signs_has_no_percentage():
    x = np.stack([steps((300,), levels) for levels in ((0, 1), (-4, 2), (-4, -2), (4, 0))])
    found = jaxcp.segment(x, min_shift="10%")
    assert list(found.status & Status.NO_PERCENT > 0) == [True, True, False, False]
    np.testing.assert_allclose(found.changes().percent, [np.nan, np.nan, 50, -100])


def test_the_table_of_changes(rng):
    days = pd.date_range("2020", periods=600)
    noise = rng.normal(size=(3, 600)) / 10
    table = pd.DataFrame(
        {
            "twice": steps((100, 400), (50, 55, 44)) + noise[0] * steps((400,), (1, 3)),
            "never": noise[1],
            "once": steps((250,), (8, 10)) + noise[2],
        },
        days,
    )
    changes = jaxcp.segment(table).changes()
    assert list(changes.index) == [("twice", 0), ("twice", 1), ("once", 0)]
    for name in ("label", "low_label", "high_label"):
        assert list(changes[name]) == list(days[[100, 400, 250]])
    np.testing.assert_allclose(
        changes[["shift", "percent"]], [[5, 10], [-11, -20], [2, 25]], rtol=0.02
    )
    np.testing.assert_allclose(changes.ratio, [1, 3, 1], rtol=0.2)
    assert jaxcp.segment(table[["never"]]).changes().columns.equals(changes.columns)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"kind": "mean"}, "kind"),
        ({"kind": "spread", "min_shift": 1}, "min_shift"),
        ({"kind": "distribution", "trend": True}, "trend"),
        ({"min_shift": "two"}, "min_shift"),
        ({"period": 0}, "period"),
        ({"variance": "none"}, "variance"),
        ({"max_changes": 0}, "max_changes"),
    ],
)
def test_wrong_options_are_named(options, word):
    with pytest.raises(ValueError, match=word):
        jaxcp.segment(TIME, **options)


@pytest.mark.exhaustive
def test_a_short_record_and_a_gap_in_a_line(rng):
    x = rng.normal(size=(2, 100, 64))
    x[0, :, 26:], x[1, :, 20:35], time = np.nan, np.nan, np.arange(64)
    short = x[0] + 9 * (time >= 7) - 9 * (time >= 18)
    assert share_right(jaxcp.segment(short, nan_policy="omit"), (7, 18), 1) > 0.85
    dozen = np.where(time < 12, x[0] + 20 * (time >= 6), np.nan)
    assert share_right(jaxcp.segment(dozen, nan_policy="omit"), (6,), 0) > 0.7
    assert share_right(jaxcp.segment(x[1] + time, nan_policy="omit"), (), 0) > 0.9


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


@optimised
@pytest.mark.exhaustive
def test_a_volatile_spell_is_no_change(rng):
    x = rng.normal(size=(3000, 600)) * np.where(abs(TIME - 300) < 25, 4, 1)
    assert np.mean(jaxcp.segment(x).count > 0) <= 0.1
