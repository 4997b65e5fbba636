"""What sets a monitor off, and how soon. A batch of 200 series of history 200 is one program."""

import itertools

import numpy as np
import pytest
from scipy import signal

import jaxcp
from jaxcp import Status
from tests import oracles
from tests.cases import after
from tests.families.monitor.fleet import assert_alike, delay, watched
from tests.oracles import ar1

pytestmark = pytest.mark.gpu


def unit_ar1(rng, n, phi, rows=200):
    return np.sqrt(1 - phi**2) * ar1(rng, (rows, n), phi)


def test_the_statistic_is_its_formula(rng):
    x = rng.normal(size=260) + after(230, 260)
    watch = jaxcp.monitor(x[:200])
    fixed = watch._calibration
    scores = np.clip((x - np.median(x[:200])) / fixed.clip_scale, -1, 1)
    assert fixed.long_run_variance == pytest.approx(
        scores[:200].var() * oracles.dependence(scores[:200] - scores[:200].mean(), 2)[0]
    )
    heights = [0]
    for side, drift in itertools.product((1, -1), (0.1, 0.25, 0.5, 1)):
        start = 200
        for stop in range(201, 261):
            rise = scores[start:stop].mean() - scores[:start].mean()
            start = start if side * rise > drift * np.sqrt(fixed.long_run_variance) else stop
        if start < 260:
            weight = (260 - start) * start / 260
            variance = weight * fixed.long_run_variance + max(fixed.skew * rise * weight, 0) / 3
            variance += 3 * max(fixed.variance - fixed.long_run_variance, 0)
            heights.append(abs(rise) * weight / np.sqrt(variance))
    bar = fixed.threshold * np.sqrt(1 + 0.15 * (60 / 1000 - 0.5))
    assert watch.update(x[200:]).statistic == pytest.approx(max(heights) / bar)


def test_false_alarms_spikes_and_delay(rng):
    x = ar1(rng, (1000, 1200), 0.4)
    watch = jaxcp.monitor(x[:, :200])
    x[:, 600:602] += 1000
    assert 0.01 < watch.update(x[:, 200:]).alarm.mean() < 0.07
    found = watch.update((x + 3 * after(1000, 1200))[:, 200:])
    assert np.median(found.alarm_at) - 1000 < 16
    assert np.median(found.location) == pytest.approx(1000, abs=2)
    assert np.median(found.shift) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("phi", [0, 0.9])
def test_a_larger_shift_is_never_slower(rng, phi):
    x = unit_ar1(rng, 300, phi)
    found = [watched(x - height * after(250, 300)) for height in (3, 10, 100, 1e12)]
    delays = [delay(each, 250) for each in found]
    assert delays == sorted(delays, reverse=True)
    assert delays[1] <= 8
    assert delays[2] == 5
    assert (found[2].location == 250).mean() > 0.95
    assert np.median(found[2].shift) == pytest.approx(-100, abs=0.5)


def test_an_incident_may_overshoot_be_noisy_or_have_gaps(rng):
    x, changed = unit_ar1(rng, 300, 0.8), after(250, 300)
    overshoot = 20 * changed * (1 + 2 * 0.5 ** np.abs(np.arange(300) - 250))
    assert delay(watched(x + overshoot), 250) <= 10
    assert delay(watched(x + changed * rng.exponential(100, x.shape)), 250) <= 16
    x[:, 251::2] = np.nan
    assert delay(watched(x + 100 * changed), 250) == 9


@pytest.mark.filterwarnings("ignore::jaxcp.UntestedWarning")
@pytest.mark.parametrize("phi", [0.3, 0.8])
def test_a_shock_that_dies_away_is_no_shift(rng, phi):
    """The run rule adds next to nothing to the CUSUM's false alarms, even in Cauchy noise."""
    x = signal.lfilter([1], [1, -phi], rng.standard_cauchy((200, 1200)))
    found = watched(x)
    # A huge shock at the end of a history can pass for a last part that is too short.
    assert found.valid.mean() >= 0.99
    assert found.alarm.mean() < 0.08
    assert (found.alarm_at - found.location < 6)[found.alarm].sum() <= 2


def test_bursts_that_recur_in_the_history_are_noise(rng):
    x = rng.normal(size=(200, 600)) + 20 * (np.arange(600) % 70 < 6)
    assert watched(x).alarm.mean() < 0.05
    assert delay(watched(x + 200 * after(400, 600)), 400) == 5


def test_alpha_bounds_the_false_alarms_in_the_horizon(rng):
    x = rng.normal(size=(1000, 1200))
    rates = [watched(x, alpha=alpha).alarm.mean() for alpha in (0.005, 0.3)]
    assert rates[0] <= 0.01
    assert 0.08 < rates[1] <= 0.3
    # With a horizon of 50 the same alpha is spent on the first 50 values.
    brief = watched(x, alpha=0.3, horizon=50)
    assert 0.05 < (brief.alarm & (brief.alarm_at < 250)).mean() <= 0.3
    assert brief.alarm.mean() > 0.6
    assert_alike(watched(x[:200, :300], horizon=1000), watched(x[:200, :300]))


@pytest.mark.parametrize("height", [2, 100])
def test_alternative_watches_one_side(rng, height):
    x = rng.normal(size=(200, 300)) + height * after(230, 300)
    rises, falls = (watched(x, alternative=side) for side in ("greater", "less"))
    assert rises.alarm.all()
    assert falls.alarm.mean() < 0.03
    np.testing.assert_array_equal(watched(-x, alternative="less").alarm_at, rises.alarm_at)


@pytest.mark.parametrize("level", [0, 0.3, -1e9])
def test_a_constant_history_alarms_on_what_lasts(rng, level):
    x = np.full((200, 500), float(level))
    x[:, [250, 251, 280]] += 7
    # One stray in the history, however large, sets no scale.
    x[100:, 50] += 1e6
    # Nor is another route to the same number a departure.
    x[:, 220:240] = np.nextafter(level, 1) if level else 0
    quiet = watched(x)
    assert (quiet.status == Status.OK).all()
    assert not quiet.alarm.any()
    outage = watched(x + after(300, 500) * rng.poisson(50, x.shape))
    assert (outage.alarm_at[:100] == 304).all()
    assert delay(outage, 300) <= 10
    trickle = watched(x - after(300, 500) * rng.poisson(0.3, x.shape))
    assert trickle.alarm.all()
    assert (trickle.shift < 0).all()


@pytest.mark.parametrize(
    ("cuts", "levels"),
    [
        ([80], [0, 30]),
        ([80], [3, 0]),
        ([15], [-30, 0]),
        ([50, 90], [0, 30, 0]),
        ([40, 100], [0, 1000, 1004]),
        ([25, 50, 75, 100], [0, 10, 20, 30, 40]),
    ],
)
def test_a_history_is_watched_from_its_last_part(rng, cuts, levels):
    x = unit_ar1(rng, 400, 0.2) + np.repeat(levels, np.diff([0, *cuts, 400]))
    x[:, 5] = np.nan
    found = watched(x)
    is_exact = found.history_start == cuts[-1]
    assert (np.abs(found.history_start - cuts[-1]) <= 3).mean() > 0.9
    assert found.alarm.mean() < 0.05
    assert delay(watched(x + 5 * after(300, 400)), 300) <= 12
    x[:, : cuts[-1]] = np.nan
    np.testing.assert_allclose(found.statistic[is_exact], watched(x).statistic[is_exact])


def test_only_a_clear_change_cuts_a_history(rng):
    assert (jaxcp.monitor(unit_ar1(rng, 200, 0.8)).history_start > 0).sum() <= 1
    with pytest.warns(jaxcp.UntestedWarning):
        late = jaxcp.monitor(rng.normal(size=(200, 200)) + 30 * after(185, 200))
    assert (late.status == Status.TOO_SHORT).all()


@pytest.mark.parametrize("least", [2, "2%"])
def test_min_shift_ignores_what_is_smaller(rng, least):
    x = -100 + 0.1 * rng.normal(size=(200, 500)) + 1.9 * after(250, 500) - 3.8 * after(300, 500)
    assert not watched(x, min_shift=least).alarm.any()
    found = watched(x + 4.1 * after(400, 500), min_shift=least)
    assert (found.alarm_at >= 400).all()
    assert np.quantile(found.alarm_at, 0.95) < 420
    assert np.median(found.shift) == pytest.approx(2.2, abs=0.05)


def test_a_level_that_may_be_zero_has_no_percentage(rng):
    x = np.stack([np.zeros(200), *(rng.normal(size=200) + level for level in (0, 2, -2))])
    assert list(jaxcp.monitor(x, min_shift="2%").status) == [jaxcp.Status.NO_PERCENT] * 2 + [0, 0]
    assert not jaxcp.monitor(x, min_shift=0.02).status.any()


def test_small_shifts_that_add_up_pass_min_shift(rng):
    found = watched(
        0.1 * rng.normal(size=(200, 500)) + 0.5 * after(200, 500).cumsum() / 50, min_shift=1
    )
    assert ((found.alarm_at > 300) & (found.alarm_at < 340)).all()


@pytest.mark.parametrize("wrong", [-1, np.nan, np.inf, "2", "-2%", "2%%", "some%", True, None, [1]])
def test_a_wrong_min_shift_is_named(wrong):
    with pytest.raises((TypeError, ValueError), match="min_shift"):
        jaxcp.monitor(np.zeros(200), min_shift=wrong)


def test_busy_hours_may_be_noisier_and_a_seasonal_history_may_change(rng):
    level = 100 + 80 * np.sin(2 * np.pi * np.arange(1200) / 24)
    x = level * (1 + 0.05 * rng.normal(size=(40, 1200)))
    watch = jaxcp.monitor(x[:, :240], period=24)
    spreads = np.median(watch._calibration.spreads, axis=0)
    np.testing.assert_allclose(spreads, np.maximum(level[:24] / 100, 0.5), atol=0.15)
    assert watch.update(x[:, 240:]).alarm.sum() <= 3
    found = watched(x + 60 * after(120, 1200) + 30 * after(400, 1200), 240, period=24)
    assert np.median(found.history_start) == 120
    assert delay(found, 400) <= 8
    assert np.median(found.shift) == pytest.approx(30, abs=3)


@pytest.mark.parametrize("period", [None, 24])
def test_a_trend_is_flagged_and_not_cut(rng, period):
    time = np.arange(240)
    x = rng.normal(size=(40, 240)) + (0 if period is None else 5 * np.sin(time * np.pi / 12))
    for slope in (0.01, -1, 1e3):
        watch = jaxcp.monitor(x + slope * time, period=period)
        assert ((watch.status & Status.TREND > 0) & (watch.history_start == 0)).mean() > 0.9
    for level in (0, 3 * after(120, 240)):
        assert (jaxcp.monitor(x + level, period=period).status & Status.TREND > 0).mean() < 0.06
    assert "watch differences" in str(jaxcp.monitor(x[0] + time, period=period))


@pytest.mark.filterwarnings("ignore::jaxcp.UntestedWarning")
@pytest.mark.parametrize(("period", "dip"), [(110, (160, 215)), (60, (170, 210)), (60, (20, 60))])
@pytest.mark.exhaustive
def test_a_dip_in_a_seasonal_history_does_not_blind_it(rng, period, dip):
    x = rng.normal(size=(40, 400)) + 8 * np.sin(2 * np.pi * np.arange(400) / period)
    x[:, slice(*dip)] -= 30
    found = watched(x + 30 * after(300, 400), 240, period=period)
    assert (~found.valid | (abs(found.alarm_at - 305) <= 5)).mean() > 0.9


def test_levels_that_differ_in_sign_have_no_percentage(rng):
    x = rng.normal(size=200) + 20 * after(80, 200) + [[-10], [10]]
    assert list(jaxcp.monitor(x, min_shift="2%").status) == [Status.NO_PERCENT, 0]
