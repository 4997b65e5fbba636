"""How a monitor reads a stream: pieces, containers, dates, names and devices."""

import dataclasses
import itertools
import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcp
from jaxcp import Status
from jaxcp._families.monitor import feeding
from tests.cases import after, needs_devices
from tests.families.monitor.fleet import DATES, assert_alike, fleet, long, stamped, watched

ZONES = ["UTC", "Europe/Paris", "Asia/Kolkata", "America/Los_Angeles"]
PIECES = st.tuples(
    st.integers(240, 600), st.sampled_from(ZONES), st.permutations("abc"), st.booleans()
)


def as_grid(table):
    """Each host beside itself at another level, so that a mismatch is an alarm."""
    values = table.to_numpy()[..., None] + [[0, 100], [200, 300], [400, 500]]
    coords = {"valid_time": table.index.tz_localize(None), "lat": [1, 2, 3], "lon": [5, 6]}
    return xr.DataArray(values, coords)


@settings(max_examples=20)
@given(st.lists(PIECES, max_size=5), st.sampled_from(["day", 24]))
def test_any_pieces_zones_and_orders_give_one_answer(tmp_path_factory, pieces, period):
    # Summer time begins among the new values, and host c has a large shift.
    table = fleet(DATES.shift(240)) if period == "day" else fleet().shift(240, "h")
    path = tmp_path_factory.mktemp("monitor") / "fleet.npz"
    table["c"] += 50 * after(560, 600)
    watch, start = jaxcp.monitor(table[:240], period=period), 240
    whole = watch.update(table[240:])
    for stop, zone, order, is_saved in [*sorted(pieces), (600, "UTC", "cab", True)]:
        piece, start = table[start:stop][list(order)].tz_convert(zone), stop
        watch = watch.update(piece.iloc[0] if len(piece) == 1 else piece)
        if is_saved:
            watch.save(path)
            watch = jaxcp.load_monitor(path)
    assert_alike(watch, whole)
    # pandas 2 makes its zones with pytz, and a file's come back from the standard library.
    pd.testing.assert_frame_equal(watch.to_frame().astype(object), whole.to_frame().astype(object))
    assert (list(watch.alarm), watch.location[2]) == ([False, True, True], 560)
    assert list(watch.alarm_label[1:]) == list(table.index[watch.alarm_at[1:]])
    assert list(watch.label[1:]) == list(table.index[watch.location[1:]])
    assert str(watch.last_label) == str(table.index[-1])


def test_zones_hold_for_text_and_for_restarts():
    table = fleet()
    expected = jaxcp.monitor(table[:240], period="day").update(table[240:])
    far = table.tz_convert("Asia/Tokyo")
    old, new = (part.set_axis(part.index.map(pd.Timestamp.isoformat)) for part in (table, far))
    watch = jaxcp.monitor(old[:240], period="day")
    assert_alike(watch.update(new[240:300]).update(new[300:]), expected)
    watch = jaxcp.monitor(table[:240], period="day").restart(far[:240][["b"]])
    assert_alike(watch.update(table[240:]), expected)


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


def test_update_takes_whatever_monitor_does():
    table = fleet().tz_localize(None).rename_axis("time")
    containers = [
        lambda part: pl.from_pandas(part.reset_index()),
        lambda part: pl.from_pandas(part.reset_index()).lazy(),
        lambda part: pl.DataFrame(part.to_numpy(), schema=list(part)),
        lambda part: pa.Table.from_pandas(part.reset_index()),
        lambda part: [part[host] for host in part],
        lambda part: part.to_numpy().T.tolist(),
        lambda part: pl.Series(part.b.to_numpy()),
        lambda part: pa.array(part.b.to_numpy()),
        lambda part: pa.chunked_array([part.b.to_numpy()]),
        lambda part: xr.DataArray(
            part.to_numpy().T, {"k": [1, 2, 3], "valid_time": part.index.values}
        ),
    ]
    expected = watched(table.b.to_numpy(), 240, period=24)
    for make, stop in itertools.product(containers, (240, 241)):
        watch = jaxcp.monitor(make(table[:240]), period=24)
        watch = watch.update(make(table[240:stop])).update(make(table[stop:]))
        assert np.max(watch.alarm_at) == expected.alarm_at
        assert not np.any(watch.restart(make(table[:240])).alarm)


def test_a_step_of_a_grid_keeps_the_historys_time():
    grid = as_grid(fleet()).assign_coords(time=np.datetime64("2020-01-01", "ns"))
    watch = jaxcp.monitor(grid[:240].T, period="day").update(grid[240])
    assert watch.last_label == grid.indexes["valid_time"][240]


def test_restart_matches_names():
    table = fleet()
    grid = as_grid(table)
    watch = jaxcp.monitor(grid[:240], period="day")
    expected = watch.update(grid[240:])
    turned = grid[:, ::-1, ::-1].transpose("lon", "valid_time", "lat")
    assert_alike(watch.restart(turned[:, :240]).update(turned[:, 240:]), expected)
    with pytest.raises(ValueError, match="Dimension 'lat' of history has"):
        watch.restart(grid[:240].assign_coords(lat=[1, 2, 4]))

    table += [0, 100, 200]
    watch = jaxcp.monitor(table[:240], period="day")
    expected, picked = watch.update(table[240:]), pd.Series({"c": True, "a": True, "b": False})
    for columns, where in itertools.product(("cab", "ca"), (picked, [True, False, True])):
        again = watch.restart(table[:240][list(columns)], where=where)
        assert_alike(again.update(table[240:]), expected)
    with pytest.raises(ValueError, match=r"lacks \['a'\]"):
        watch.restart(table[:240][["b", "c"]], where=picked)


def test_a_counted_period_notices_absent_rows(tmp_path):
    table = fleet()
    jaxcp.monitor(table[:240], period=24).update(table[240:250]).save(tmp_path / "file")
    watch = jaxcp.load_monitor(tmp_path / "file")
    for new in (table[256:], table.iloc[251], table[250:].drop(DATES[300]), table[251::2]):
        with pytest.raises(ValueError, match="period=24 loses track"):
            watch.update(new)
    # Working days skip weekends, but by the period's own pattern.
    days = table.set_axis(pd.bdate_range("2020", periods=600))
    watch = jaxcp.monitor(days[:240], period=5)
    assert watch.update(days[240:243]).update(days[243:]).last_label == days.index[-1]
    with pytest.raises(ValueError, match="loses track"):
        watch.update(days[241:])


def test_a_counted_period_keeps_its_phase_where_histories_end_apart():
    table = fleet()[["a", "c"]]
    watch = jaxcp.monitor(table[:240], period=24)
    for apart in (
        watch.restart(table[:230][["a"]]).update(table[240:246]),
        watch.restart(table[:246][["a"]]),
        jaxcp.monitor([table.a[:233], table.c[:246]], period=24),
    ):
        found = apart.update([table.a[246:], table.c[246:] + 3 * after(500, 600)[246:]])
        assert found.alarm_label[1] >= DATES[500]
        assert list(found.alarm) == [False, True]


def test_a_period_longer_than_the_history_is_flagged_until_a_restart():
    table = fleet()
    with pytest.warns(jaxcp.UntestedWarning):
        watch = jaxcp.monitor(table[:23], period=10**9)
    assert (watch.update(table[23:]).status == Status.TOO_SHORT).all()
    for period, length in ((24, 4), ("day", 5)):
        with pytest.warns(jaxcp.UntestedWarning):
            watch = jaxcp.monitor(table[:length], period=period)
        expected = jaxcp.monitor(table[:240], period=period).update(table[240:])
        assert_alike(watch.restart(table[:240]).update(table[240:]), expected)


@pytest.mark.parametrize("period", ["day", 24])
def test_a_daily_period_warns_of_weekends(period):
    table = fleet()[:336]
    with warnings.catch_warnings(action="error"):
        jaxcp.monitor(table, period=period)
    table.loc[table.index.day_of_week.isin([4, 5]), "c"] -= 5
    with pytest.warns(UserWarning, match='1 of 3 series .* period="week"'):
        jaxcp.monitor(table, period=period)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1100),
        pd.RangeIndex(1200, 2300),
        pd.Index([f"{year}-{(year + 1) % 100:02}" for year in range(1000, 2100)]),
    ],
    ids=["rows", "years", "water years"],
)
def test_labels_keep_their_kind(rng, index):
    x = pd.Series(rng.normal(size=1100) + 3 * after(700, 1100), index)
    watch = jaxcp.monitor(x.iloc[:200])
    for start, stop in itertools.pairwise([200, 1000, 1001, 1002, 1003, 1100]):
        watch = watch.update(x.iloc[start:stop])
    assert watch.alarm_at >= 700
    assert (watch.alarm_label, watch.label) == (index[watch.alarm_at], index[watch.location])
    if index[0] != 0:
        with pytest.raises(ValueError, match="only later"):
            watch.update(x.iloc[-1:])


def test_32_bits_outlast_their_counts(rng):
    """As if after 2²⁴ values, where float32 stops counting, and after 2³¹, where int32 does."""
    x = rng.exponential(size=(3, 2200))
    watch = jaxcp.monitor(x[:, :200], horizon=10**9)

    def aged(seen):
        progress = watch._progress
        progress = progress._replace(
            seen=progress.seen * 0 + seen,
            baseline_count=progress.baseline_count * 0 + 2**24,
            baseline_total=np.clip(
                (x - watch._calibration.centre[:, None]) / watch._calibration.clip_scale[:, None],
                -1,
                1,
            ).mean(1)
            * 2**24,
        )
        return dataclasses.replace(watch, _progress=progress)

    new = (x + 20 * after(2150, 2200) * [[0], [0], [1]])[:, 200:]
    narrow = jax.device_put(aged(2**24)).update(new)
    assert narrow.statistic.dtype == np.float32
    assert list(narrow.alarm) == [False, False, True]
    assert_alike(narrow, aged(2**24).update(new), 1e-3)
    assert (jax.device_put(aged(2**31 - 9)).update(new).status == Status.BAD_VARIANCE).all()


@needs_devices
def test_a_mesh_keeps_its_series(rng):
    x = (rng.normal(size=(4, 230)) + 50 * after(210, 230) * np.eye(4)[1][:, None]).astype("f4")
    mesh = jax.make_mesh((4,), ("hosts",), axis_types=(jax.sharding.AxisType.Explicit,))
    watch = jaxcp.monitor(x[:, :200])
    spread = jax.device_put((watch, x[:, 200:]), jax.NamedSharding(mesh, jax.P("hosts")))
    found = spread[0].update(spread[1])
    assert found.statistic.sharding.spec == jax.P("hosts")
    assert_alike(found, watch.update(x[:, 200:]), 1e-4)
    assert not found.restart(x[:, :200], where=found.alarm).alarm.any()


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
    assert list(status) == [Status.TOO_SHORT, Status.OK, Status.PERSISTENT | Status.TREND]


def test_series_with_dates_of_their_own_have_missed_the_others():
    table = fleet()
    table.loc[DATES[300:320], "a"] = table.loc[DATES[590:], "b"] = np.nan
    watch = jaxcp.monitor(table[:240], period="day")
    pieces = [table[name][240:].dropna() for name in "abc"]
    expected = watch.update(table[240:].dropna(how="all"))
    assert_alike(watch.update(pieces), expected)
    assert watch.update([piece[:0] for piece in pieces]) is watch
    with pytest.raises(ValueError, match="give all or none"):
        watch.update([pieces[0].to_numpy(), *pieces[1:]])


def test_a_step_may_be_a_dict_or_a_list_and_time_may_run_across():
    table = fleet().reset_index(drop=True)
    watch, step = jaxcp.monitor(table[:240]), table.iloc[240]
    expected = watch.update(table[240:241])
    assert_alike(watch.update(step[::-1].to_dict()), expected)
    assert_alike(watch.update(list(step)), expected)
    across = jaxcp.monitor(table[:240].T, axis=1)
    for new in (table[240:], table[240:].T):
        assert_alike(across.update(new), watch.update(table[240:]))
    alone = jaxcp.monitor(table.b[:240])
    assert_alike(alone.update(table[["b"]][240:]), alone.update(table.b[240:]))


def test_a_labelled_mask_or_one_column_restarts_its_series():
    table = fleet()
    watch = jaxcp.monitor(table[:240]).update(table[240:])
    assert list(watch.alarm) == [False, True, False]
    assert_alike(watch.restart(table.b[410:]), watch.restart(table[["b"]][410:]))
    grid = as_grid(table)
    watch = jaxcp.monitor(grid[:240]).update(grid[240:])
    where = xr.DataArray(watch.alarm, {"lat": grid.lat, "lon": grid.lon}).roll(
        lat=1, roll_coords=True
    )
    assert_alike(
        watch.restart(grid[410:], where=where.T), watch.restart(grid[410:], where=watch.alarm)
    )


def test_wrong_calls_name_their_fault():
    table, grid = fleet(), as_grid(fleet())
    named, bare = jaxcp.monitor(table[:240]), jaxcp.monitor(table[:240].to_numpy().T)
    strict, gridded = jaxcp.monitor(table[:240], nan_policy="raise"), jaxcp.monitor(grid[:240])
    for message, call in {
        "'a' more than once": lambda: named.update(table[240:].set_axis(list("aab"), axis=1)),
        "dimensions beside time differ": lambda: gridded.update(grid[240:].rename(lat="y")),
        "boolean mask": lambda: named.restart(table, where=[0, 1, 0]),
        "one for each that where picks": lambda: bare.restart(np.ones((2, 240))),
        "one axis": lambda: gridded.drop(1),
        "new holds NaN": lambda: strict.update(table[240:]),
        "history holds NaN": lambda: jaxcp.monitor(table, nan_policy="raise"),
        "too short to show the seasons": lambda: jaxcp.monitor(table[:1], period="day"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_monitor_prints_what_it_has_found():
    x = np.repeat([0.0, 5.0], [100, 140])
    assert str(jaxcp.monitor(x)).splitlines()[1:] == [
        "  history    from its change at 100",
        "  watched    0 values",
        "  statistic  0",
        "  alarm      none",
    ]
    assert "alarms  1" in str(jaxcp.monitor([x, x]).update([[5] * 9, [50] * 9]))
    assert (
        jaxcp.plot.monitor(np.append(x, [5.2] * 9), jaxcp.monitor(x, min_shift="10%"))[
            0
        ].get_title()
        == "No alarm"
    )


@pytest.mark.parametrize("period", ["day", 24])
def test_hosts_with_their_own_stamps_are_watched_as_if_alone(period):
    hosts = stamped(fleet())
    watch = jaxcp.monitor(long(hosts, 0, 240), period=period)
    for start, stop in itertools.pairwise([240, 241, 405, 600]):
        watch = watch.update(long(hosts, start, stop))
    assert_alike(watch, jaxcp.monitor(fleet()[:240], period=period).update(fleet()[240:]))
    for found in (watch, watch.drop("a").restart(fleet()[["a"]][-240:])):
        row = found.to_frame().loc["b"]
        assert [row.label, row.alarm_label] == list(hosts[1].index[[row.location, row.alarm_at]])


def test_a_host_with_its_own_stamps_misses_nothing_and_may_repeat_one():
    a, b, c = stamped(fleet())
    b = b.set_axis(b.index[np.arange(600) - (np.arange(600) == 300)])
    watch = jaxcp.monitor(long([a, b, c], 0, 240))
    found = watch.update(long([a], 240, 241)).update([c[240:], a[241:], b[240:]])
    assert_alike(found, jaxcp.monitor(fleet()[:240]).update(fleet()[240:]))
    with pytest.raises(ValueError, match="different numbers"):
        jaxcp.monitor(long([a, c], 0, 240), period=24).update(long([a], 240, 250))


def test_a_list_of_named_series_is_matched_by_name():
    table = fleet()
    expected = jaxcp.monitor(table[:240]).update(table[240:])
    for history in (table[:240], [table[host][:240] for host in "abc"]):
        watch = jaxcp.monitor(history).restart([table[host][:240] for host in "ca"])
        assert_alike(watch.update([table[host][240:] for host in "cab"]), expected)
        assert_alike(watch.update([table[host][240:].rename("x") for host in "abc"]), expected)
        renamed = [table[host][240:].rename(host.upper()) for host in "abc"]
        with pytest.warns(UserWarning, match="matched by position"):
            assert_alike(watch.update(renamed), expected)
        with pytest.warns(UserWarning, match="matched by position"):
            again = watch.restart([table.b[:240].rename("B")], where=np.arange(3) == 1)
        assert_alike(again.update(table[240:]), expected)
        with pytest.raises(ValueError, match="'a' more than once"):
            watch.update([table[host][240:] for host in "aab"])
    step = table.iloc[240]
    assert_alike(watch.update(step.reset_index(drop=True)), watch.update(step))


@pytest.mark.exhaustive
def test_a_season_that_the_history_lacks_is_missed():
    table = fleet()
    is_open = (DATES.hour >= 8) & (DATES.hour < 18)
    table[~is_open] -= 90
    watch = jaxcp.monitor(table[:240][is_open[:240]], period="day")
    blanked = table.copy()
    blanked[~is_open] = np.nan
    assert_alike(watch.update(table[240:]), watch.update(blanked[240:]))
    assert_alike(*(watch.restart(x[:240]).update(x[240:]) for x in (table, blanked)))


@pytest.mark.parametrize(("steps", "period"), [(12, "year"), (12, 12), (24, "year")])
def test_one_decimal_year_at_a_time(rng, steps, period):
    years = pd.Index(1990 + np.arange(270) / steps, name="year")
    x = pd.Series(rng.normal(size=270) + 30 * np.sin(2 * np.pi * years.to_numpy()), years)
    watch = jaxcp.monitor(x.iloc[:240], period=period)
    whole = watch.update(x.iloc[240:])
    for row in range(240, 270):
        watch = watch.update(x.iloc[row : row + 1])
    assert_alike(watch, whole)
    assert not watch.alarm


@pytest.mark.parametrize("noise", [0, 1e-12])
def test_rounding_to_float32_is_no_shift(rng, noise):
    watch = jaxcp.monitor(0.1 + noise * rng.normal(size=240))
    assert not watch.update(np.full(20, 0.1, "f4")).alarm
    assert watch.update(np.full(20, 0.100001, "f4")).alarm


@pytest.mark.parametrize(("hosts", "lanes"), [(17, 16), (200, 128)])
def test_a_fleet_is_not_padded_out_of_proportion(monkeypatch, hosts, lanes):
    watch, sizes = jaxcp.monitor(np.zeros((hosts, 200))), []
    collect = feeding.collect
    monkeypatch.setattr(feeding, "collect", lambda *a, **k: sizes.append(a[3]) or collect(*a, **k))
    assert watch.update(np.ones((hosts, 9))).alarm.all()
    assert sizes == [lanes]
