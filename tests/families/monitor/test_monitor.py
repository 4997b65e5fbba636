import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcp
from jaxcp import Status
from tests import oracles
from tests.cases import after
from tests.oracles import ar1

FIELDS = ("alarm", "statistic", "alarm_at", "location", "shift", "status")
DATES = pd.date_range("2024-03-01", periods=600, freq="h", tz="Europe/Paris")


def fleet():
    x = ar1(np.random.default_rng(1), (3, 600), 0.3) + 4 * np.sin(DATES.hour.to_numpy() / 3.82)
    x[1] += 3 * after(400, 600)
    x[:, [250, 401]] = np.nan
    return pd.DataFrame(x.T, DATES, list("abc"))


def assert_alike(first, second, tolerance=1e-12):
    for name in FIELDS:
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), tolerance, tolerance
        )


def test_the_statistic_is_its_formula(rng):
    x = rng.normal(size=260) + after(230, 260)
    watch = jaxcp.monitor(x[:200])
    fixed = watch._calibration
    scores = np.clip((x - np.median(x[:200])) / fixed.reach, -1, 1)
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


@settings(max_examples=25)
@given(st.lists(st.integers(240, 600), max_size=5), st.sampled_from(["day", 24]))
def test_any_cutting_gives_the_same_answer(tmp_path_factory, cuts, period):
    table, path = fleet(), tmp_path_factory.mktemp("monitor") / "fleet.npz"
    watch = jaxcp.monitor(table[:240], period=period)
    whole = watch.update(table[240:])
    for start, stop in itertools.pairwise([240, *sorted(cuts), 600]):
        watch.update(table[start:stop][list("cab")]).save(path)
        watch = jaxcp.load_monitor(path)
    assert_alike(watch, whole)
    pd.testing.assert_frame_equal(watch.to_frame(), whole.to_frame())
    assert list(watch.alarm) == [False, True, False]
    assert (watch.alarm_label[1], watch.label[1]) == (
        DATES[watch.alarm_at[1]],
        DATES[watch.location[1]],
    )


def test_single_steps_jit_and_scan():
    table = fleet()
    x = table.to_numpy().T
    watch, labelled = jaxcp.monitor(x[:, :240], period=24), jaxcp.monitor(table[:240], period=24)
    whole = watch.update(x[:, 240:])
    with jax.enable_x64():
        assert_alike(
            jax.lax.scan(lambda w, step: (w.update(step), None), watch, x.T[240:])[0], whole
        )
    assert_alike(
        jax.jit(lambda x: jaxcp.monitor(x[:, :240], period=24).update(x[:, 240:]))(x), whole, 1e-3
    )
    assert_alike(labelled.update(table.iloc[240]), watch.update(x[:, 240]))
    assert (
        jaxcp.monitor(x[0, :240], period=24).update(x[0, 240]).statistic
        == watch.update(x[:, 240]).statistic[0]
    )
    with pytest.raises(TypeError, match="labels"):
        jax.jit(labelled.update)(x[:, 240])


def test_long_tables_and_grids():
    table = fleet()
    expected = jaxcp.monitor(table[:240], period="day").update(table[240:])
    old, new = (
        part.melt(var_name="host", ignore_index=False).dropna().groupby("host")["value"]
        for part in (table[:240], table[240:])
    )
    assert jaxcp.monitor(old, period="day").update(new).alarm_label[1] == expected.alarm_label[1]
    grid = xr.DataArray(
        table.to_numpy()[..., None], {"time": DATES.tz_localize(None), "lat": [1, 2, 3], "lon": [0]}
    )
    watch = jaxcp.monitor(grid[:240], period="day").update(grid[240]).update(grid[241:].T)
    np.testing.assert_array_equal(watch.alarm_at[:, 0], expected.alarm_at)


def test_hosts_come_and_go():
    table = fleet()
    watch = jaxcp.monitor(table[:240], period="day").update(table[240:560])
    fresh = table[400:560][["b", "a"]].rename(columns={"a": "d"})
    watch = (
        watch.restart(fresh).drop("c").update(table[560:].assign(d=table.a + 9).drop(columns="c"))
    )
    assert watch.to_frame().alarm.to_dict() == {"a": False, "b": False, "d": True}
    assert watch.label[2] == DATES[watch.location[2] + 400]
    x = table.to_numpy().T
    bare = jaxcp.monitor(x[:, :240], period=24).update(x[:, 240:])
    for history in (x[:, 408:], x[[1], 408:]):
        assert not bare.restart(history, where=bare.alarm).alarm.any()


def test_bad_input_is_named_and_harms_nothing():
    table = fleet()
    watch = jaxcp.monitor(table[:240], period="day")
    wrong = {
        "2024-03-10 23:00": table[239:250],
        r"lacks \['c'\]": table[240:][["a", "b"]],
        r"has \['z'\]": table[240:].assign(z=0),
        "batch shape": np.ones((5, 2)),
        "time zone": table[240:].tz_localize(None),
        "read from dates": np.ones(3),
    }
    for message, new in wrong.items():
        with pytest.raises(ValueError, match=message):
            watch.update(new)
    assert watch.update(table[:0]) is watch
    flagging = jaxcp.monitor(table[:240], period="day", nan_policy="propagate")
    assert (flagging.update(table[240:]).status == Status.MISSING).all()
    x = table.a.to_numpy()[:240]
    with pytest.warns(jaxcp.UntestedWarning):
        status = jaxcp.monitor([x[:9], 0 * x, x.cumsum() + np.arange(240) * 9]).status
    assert list(status) == [Status.TOO_SHORT, Status.CONSTANT, Status.PERSISTENT]
