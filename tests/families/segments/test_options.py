"""Slow and learned noise, calendars, weights, logs and joined lines."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcp
from jaxcp import Status
from tests.cases import share_right
from tests.oracles import ar1

pytestmark = pytest.mark.usefixtures("one_length")
T = np.arange(600)
DAYS = pd.date_range("2022-03-01", periods=600)


@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_slow_noise_is_no_change_and_hides_no_steps(rng):
    slow = rng.normal(size=(200, 600)) + 0.2 * ar1(rng, (200, 600), 0.98)
    assert np.mean(jaxcp.segment(slow).count > 0) <= 0.08
    assert share_right(jaxcp.segment(slow + 6 * (abs(T - 299.5) < 100)), (200, 400), 4) >= 0.8


@pytest.mark.exhaustive
def test_learned_noise_is_used(rng):
    def swell(rows):
        return rng.normal(size=(rows, 100)) + 0.45 * ar1(rng, (rows, 100), 0.95)

    x, noise = swell(300), jaxcp.fit_noise(swell(1000), changes=False)
    assert 3 * np.mean(jaxcp.segment(x, variance=noise).count > 0) < np.mean(
        jaxcp.segment(x).count > 0
    )
    with pytest.raises(ValueError, match="Noise"):
        jaxcp.segment(x, variance=noise, kind="spread")


@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_small_steps_add_up_and_a_large_one_keeps_its_size(rng):
    noise = rng.normal(size=(20, 600)) / 10
    found = jaxcp.segment(noise + 10 + T // 120, min_shift=1.4, trend=False)
    assert found.count.min() >= 1
    assert np.nanmin(found.shifts) >= 1.4
    # Merged with the part after it, the rise would be only 2.25.
    found = jaxcp.segment(noise + np.repeat([0, 3, 1.5], 200), min_shift=2.5)
    assert share_right(found, (200,), 0) == 1
    np.testing.assert_allclose(found.shifts[:, 0], 3, atol=0.05)


@pytest.mark.exhaustive
def test_the_turn_of_the_month_is_a_season(rng):
    usual = 20 * (DAYS.days_in_month - DAYS.day < 2) - 9 * (DAYS.day_of_week > 4)
    table = pd.DataFrame((rng.normal(size=(12, 600)) + np.array(usual) + 3 * (T >= 350)).T, DAYS)
    for period in ("auto", ["week", "month"]):
        found = jaxcp.segment(table, period=period)
        assert share_right(found, (350,), 3) >= 0.8
        np.testing.assert_allclose(np.sort(found.periods[:, :2]), [[7, 30.4]] * 12, atol=0.1)
    assert jaxcp.deseasonalize(pd.Series(DAYS.is_month_end, DAYS), "month").abs().max() == 0
    with pytest.raises(ValueError, match="month"):
        jaxcp.monitor(table[0], period="month")


def test_a_deep_weekend_is_taken_out_whole(rng):
    x = pd.Series(rng.normal(size=600) - 30 * (DAYS.day_of_week > 4), DAYS)
    assert jaxcp.segment(x).spreads[0] == pytest.approx(1, abs=0.2)


@pytest.mark.exhaustive
def test_seasons_are_shares_where_the_noise_is(rng):
    cycle = 2 + np.sin(2 * np.pi * T / 120)
    x = cycle * np.where(T < 80, 3, 1) * rng.uniform(0.4, 1, (20, 600))
    assert share_right(jaxcp.segment(x, period=120), (80,), 3) >= 0.75


def test_weights_give_weighted_means_and_zero_is_a_gap(rng):
    weights = rng.integers(0, 30, 600).astype(float)
    with np.errstate(invalid="ignore"):
        rates = rng.binomial(weights.astype(int), np.where(T < 400, 0.1, 0.4)) / weights
    found = jaxcp.segment(rates, weights=weights, trend=False)
    assert (found.status, found.count) == (Status.OK, 1)
    parts = np.split(np.c_[np.nan_to_num(rates), weights], found.locations[:1])
    np.testing.assert_allclose(found.levels[:2], [np.average(p[:, 0], 0, p[:, 1]) for p in parts])
    other = jaxcp.segment(np.where(weights > 0, rates, 1e9), weights=7 * weights, trend=False)
    np.testing.assert_allclose(other.pvalues, found.pvalues)
    both = jaxcp.segment([rates, rates[:590]], weights=[weights, weights[:590]], trend=False)
    assert both.locations[:, 0].tolist() == [found.locations[0]] * 2

    weights[weights.argmax()] = np.nan
    assert jaxcp.segment(rates, weights=weights, nan_policy="omit").valid
    with pytest.warns(jaxcp.UntestedWarning, match="MISSING"):
        jaxcp.segment(rates, weights=weights)


def test_more_trials_are_no_change(rng):
    trials = np.where(T < 300, 6, 500)
    rates = rng.binomial(trials, 0.05, (40, 600)) / trials
    assert np.count_nonzero(jaxcp.segment(rates, weights=trials).count) <= 3


@pytest.mark.exhaustive
def test_a_trace_flags_negative_weights(rng):
    status = jax.jit(lambda w: jaxcp.segment(np.sin(T**2), weights=w, period=None).status)
    assert (status(T + 1.0), status(T - 0.5)) == (Status.OK, Status.BAD_VARIANCE)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"weights": T - 1}, "weights holds -1"),
        ({"weights": T[1:]}, "weights has shape"),
        ({"weights": T, "kind": "spread"}, "weights"),
        ({"trend": "joined", "min_shift": 1}, "joined"),
        ({"trend": "joined", "kind": "season"}, "joined"),
        ({"period": [2, 3, 5, 7, 11]}, "at most 4"),
        ({"period": ["month"]}, "dates"),
    ],
)
def test_wrong_options_are_named(options, word):
    with pytest.raises(ValueError, match=word):
        jaxcp.segment(T, **options)


@pytest.mark.exhaustive
def test_logs_are_fitted_and_levels_keep_their_unit(rng):
    line = 50 * 1.2 ** (T / 365.2425) * np.where(T < 250, 1, 0.5)
    x = pd.Series(line * np.exp(rng.normal(size=600) / 300), DAYS)
    found = jaxcp.segment(x, log=True)
    (change,), parts = found.changes().itertuples(), found.parts()
    assert (change.location, change.percent) == (250, pytest.approx(-50, abs=0.2))
    assert change.shift_low < change.shift == pytest.approx(-line[250], rel=0.01)
    np.testing.assert_allclose(parts.growth, 20, atol=0.5)
    assert (parts.growth_low < parts.growth).all()
    np.testing.assert_allclose(found.fitted(x), line, rtol=0.003)
    np.testing.assert_allclose(found.corrected(x)[:250], x[:250] / 2, rtol=0.003)
    assert "% a year" in str(found)
    np.testing.assert_allclose(
        jaxcp.plot.segments(x, found).lines[1].get_ydata(), line[:250], 0.003
    )
    pyplot.close("all")
    with pytest.warns(jaxcp.UntestedWarning, match="log=True needs positive"):
        assert jaxcp.segment(x - 30, log=True).status == Status.NOT_POSITIVE


@pytest.mark.exhaustive
def test_the_seasons_of_logs_do_not_depend_on_the_unit(rng):
    logs = (1 + 2 * (T >= 240)) * (1 + 0.3 * np.sin(T * np.pi / 6) + 0.05 * rng.normal(size=600))
    found = jaxcp.segment(np.exp(logs) * [[1], [1e-3]], log=True)
    np.testing.assert_allclose(found.periods[:, 0], 12, rtol=0.01)
    np.testing.assert_allclose(found.levels[0], 1e3 * found.levels[1], rtol=1e-6)


def test_joined_lines_meet_and_their_intervals_cover(rng):
    x = ar1(rng, (100, 600), 0.4) + np.interp(T, [0, 220, 400, 599], [0, 2.2, 11.2, 5.23])
    found = jaxcp.segment(x, trend="joined")
    right = found.count == 2
    assert right.mean() >= 0.9
    assert (np.count_nonzero(abs(np.diff(found.fitted(x), 2)) > 1e-9, axis=1) == found.count).all()
    assert not np.nan_to_num(found.shifts).any()
    lows, highs = found.lows[right, :2], found.highs[right, :2]
    assert np.mean((lows <= (220, 400)) & (highs >= (220, 400))) >= 0.92
    parts, slopes = (
        found.parts().loc[np.flatnonzero(right)],
        np.tile([0.01, 0.05, -0.03], right.sum()),
    )
    assert 0.9 <= np.mean((parts.slope_low < slopes) & (slopes < parts.slope_high)) < 0.995
    assert np.mean(jaxcp.segment(ar1(rng, (100, 600), 0.5) + T / 9, trend="joined").count) <= 0.05
    first, second = jaxcp.plot.segments(x[0], jaxcp.segment(x[0], trend="joined")).lines[1:3]
    assert first.get_ydata()[-1] == pytest.approx(second.get_ydata()[0])
    pyplot.close("all")
