"""Ordinary series that must not fool `segment`, and what its result offers."""

import numpy as np
import pandas as pd
import pytest

import jaxcp
from jaxcp import Status
from jaxcp._engine import programs
from tests.cases import share_right
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("one_length", "optimised")
T = np.arange(600)
TEETH = np.cumsum([41, 58, 66, 45, 52, 70, 43, 61, 55, 48])


def wave(period):
    return np.sin(2 * np.pi * T / period + 1)


# Each shape of standard noise, with changes that must be all that is found, and how near.
SHAPES = {
    "two cycles": (lambda e: e + 6 * wave(7.3) + 4 * wave(61.7) + 4 * (T >= 333), (333,), 3),
    "scaled seasons": (lambda e: (3 + wave(40) + e / 9) * (1 + 2 * (T >= 350)), (350,), 1),
    "a burst": (lambda e: e + 1e4 * (abs(T - 105) < 4), (102, 109), 0),
    "a huge step": (lambda e: e + 4 * wave(12) + 3 * (T >= 150) + 1e3 * (T >= 400), (150, 400), 4),
    "a loud end": (lambda e: np.where(T < 400, e + 3 * (T >= 150), 1e3 * (9 + e)), (150, 400), 4),
    "bends": (lambda e: e + T / 5 + abs(T - 200) / 9 + abs(T - 420) / 7, (200, 420), 15),
    "uneven teeth": (lambda e: e + 5 * (np.searchsorted(TEETH, T, "right") % 2), TEETH, 2),
    "rare events begin": (lambda e: (e > 0.9) & (T >= 300), (300,), 80),
    "a lone event": (lambda e: e == e.max(axis=1, keepdims=True), (), 0),
    "held readings": (lambda e: np.repeat(e[:, :200], 3, axis=1), (), 0),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.exhaustive_but(1, 2, 3, 4, 5, 6, 7, 8, 9)
def test_shapes(rng, name):
    shape, places, within = SHAPES[name]
    assert share_right(jaxcp.segment(shape(rng.normal(size=(60, 600)))), places, within) >= 0.8


def test_periods_need_not_be_whole(rng):
    found = jaxcp.segment(rng.normal(size=(9, 600)) + 6 * wave(7.3) + 4 * wave(61.7))
    np.testing.assert_allclose(np.sort(found.periods[:, :2]), [[7.3, 61.7]] * 9, rtol=0.01)
    assert np.isnan(found.periods[:, 3]).all()


def test_rounding_error_is_no_change():
    with pytest.warns(jaxcp.UntestedWarning, match="CONSTANT"):
        assert jaxcp.segment(np.repeat([0.3, 0.1 + 0.2], 300)).count == 0


def test_just_so_many_changes(rng):
    x = rng.normal(size=600) + 9 * (T >= 100) + 4 * (T >= 400)
    assert [jaxcp.segment(x, n_changes=k).count for k in (0, 1, 2, 12)] == [0, 1, 2, 12]
    assert jaxcp.segment(x, n_changes=1, trend=False).locations[0] == 100
    with pytest.warns(jaxcp.UntestedWarning):
        assert jaxcp.segment(x, n_changes=9, min_size=70).status == Status.TOO_SHORT
    with pytest.raises(ValueError, match="n_changes"):
        jaxcp.segment(x, n_changes=1, min_shift=2)


def test_the_shifts_intervals_cover(rng):
    rows = jaxcp.segment(ar1(rng, (300, 600), 0.4, 4) + 3 * (T >= 250)).changes()
    rows = rows[abs(rows.location - 250) < 10]
    assert 0.9 < np.mean((rows.shift_low < 3) & (rows.shift_high > 3)) < 0.99


def test_levels_of_both_signs_have_no_percentages():
    assert jaxcp.segment(np.repeat([3.0, 1, -2], 200)).changes().percent.isna().all()


def test_fitted_and_corrected_series_keep_their_container():
    lines = {"leak": T % 400 / 2, "steps": np.repeat([3.0, -2, 1], 200)}
    table = pd.DataFrame(lines, pd.date_range("2020", periods=600))
    found = jaxcp.segment(table)
    pd.testing.assert_frame_equal(found.fitted(table), table, atol=1e-6)
    expected = table.assign(leak=T / 2 - 200, steps=1.0)
    pd.testing.assert_frame_equal(found.corrected(table), expected, atol=1e-6)
    unequal = [lines["leak"], lines["steps"][:590]]
    np.testing.assert_allclose(jaxcp.segment(unequal).fitted(unequal)[1], unequal[1], atol=1e-6)
    with pytest.raises(ValueError, match="not what was segmented"):
        found.fitted(table.leak)


def test_calendars_gaps_and_times_share_a_program(rng):
    x = rng.normal(size=600)
    jaxcp.segment(x), jaxcp.segment(x + 3 * wave(7))
    before, dated = set(programs._kept), pd.Series(x, pd.date_range("2020", periods=600, freq="h"))
    jaxcp.segment(dated), jaxcp.segment(x, period=12), jaxcp.segment(x, times=T**1.1)
    assert jaxcp.segment(dated.mask(x > 2), nan_policy="omit").valid
    assert set(programs._kept) == before


def test_the_picture_has_the_seasons_and_the_flags(rng):
    x = rng.normal(size=600) + 5 * wave(30) + 6 * (T >= 300)
    ax = jaxcp.plot.segments(x, jaxcp.segment(x, max_changes=1))
    assert ax.get_title().endswith("1 change, MAX_CHANGES")
    np.testing.assert_allclose(ax.lines[1].get_ydata()[:290], 5 * wave(30)[:290], atol=1.2)


@pytest.mark.exhaustive
def test_seasons_that_shrink_or_move(rng):
    noise = rng.normal(size=(30, 600)) + 5 * (T >= 120)
    for season in (wave(12) * np.where(T < 350, 4, 2), 3 * np.sin((T + (T >= 350)) * np.pi / 6)):
        assert share_right(jaxcp.segment(noise + season, kind="season"), (350,), 20) >= 0.8
    with pytest.warns(UserWarning, match="no seasons"):
        assert not jaxcp.segment(noise, kind="season").count.any()


@pytest.mark.exhaustive
def test_a_sensor_that_warms_up_hides_no_step(rng):
    x = rng.normal(size=(30, 300, 6))
    x[..., 0] += 15 * np.sqrt(T[:300] / 300)
    x[:, 200:, 1] += 2
    assert share_right(jaxcp.multivariate_segment(x), (200,), 5) >= 0.8
