import datetime
import json
import os
import time
import warnings
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from tests.cases import ROOT
from tests.families.monitor.fleet import DATES, assert_alike, fleet, long, stamped

# Written in format 1 from `fleet()[:500]`. Every later version must open it, so never remake it.
FORMAT_1 = Path(__file__).with_name("format_1.npz")
# Likewise, from `fleet()[:310]` with a history of 240 and period=24.
FORMAT_1_COUNTED = FORMAT_1.with_name("format_1_counted.npz")
# Likewise, from `with_an_incident()[:500]` with period=24 and min_shift=0.5.
FORMAT_2 = FORMAT_1.with_name("format_2.npz")
# Likewise, from `stamped(with_an_incident())` up to row 500, with period="day".
FORMAT_3 = FORMAT_1.with_name("format_3.npz")


def with_an_incident():
    """It has begun in host c at row 500, but has not yet set the monitor off."""
    table = fleet()
    table.loc[DATES[497] :, "c"] += 50
    return table


def test_format_1_opens_and_goes_on():
    watch = jaxcp.load_monitor(FORMAT_1)
    assert watch.to_frame().alarm.to_dict() == {"a": False, "b": True, "c": False}
    assert watch.alarm_label[1] == DATES[watch.alarm_at[1]]
    assert 400 <= watch.alarm_at[1] < 420
    assert list(watch.update(fleet()[500:].add([0, 0, 5])).alarm) == [False, True, True]


def test_format_1_is_migrated_whole(tmp_path):
    jaxcp.load_monitor(FORMAT_1).save(tmp_path / "file.npz")
    old, new = np.load(FORMAT_1), np.load(tmp_path / "file.npz")
    assert new["format"] == 3
    for name in set(old) - {"format", "header"}:
        np.testing.assert_array_equal(new[name], old[name])
    watch, later = jaxcp.load_monitor(tmp_path / "file.npz"), fleet()[500:].add([0, 0, 50])
    # As the version that wrote the file goes on.
    np.testing.assert_allclose(
        watch.update(later).statistic, [0.633333805, 3.744839278, 2.686195478], 1e-8
    )
    assert watch.update(later).alarm_at[2] == 511
    assert watch.restart(fleet()[260:500][["c"]]).update(later).alarm_at[2] == 240 + 4


def test_format_1_keeps_a_counted_period_in_step():
    watch = jaxcp.load_monitor(FORMAT_1_COUNTED)
    found = watch.update(fleet()[310:320]).update(fleet()[320:])
    # As the version that wrote the file goes on.
    np.testing.assert_allclose(found.statistic, [0.63333381, 3.74483928, 0.31431904], 1e-7)
    assert list(found.alarm_at) == [-1, 410, -1]
    with pytest.raises(ValueError, match="loses track"):
        watch.update(fleet()[311:])


def test_format_2_opens_and_goes_on():
    watch = jaxcp.load_monitor(FORMAT_2)
    assert watch.to_frame().alarm.to_dict() == {"a": False, "b": True, "c": False}
    found = watch.update(with_an_incident()[500:])
    assert (found.alarm_at[2], found.label[2]) == (501, DATES[497])
    assert not watch.update(fleet()[500:].add([0.4, 0, 0])).alarm[0]
    with pytest.raises(ValueError, match="loses track"):
        watch.update(fleet()[501:])


def test_numpy_options_and_the_files_owner_are_kept(tmp_path):
    path, x = tmp_path / "file.npz", fleet().to_numpy()
    options = {"horizon": np.int32(500), "period": np.uint8(24), "min_shift": np.float32(0.5)}
    watch = jaxcp.monitor(x[:240], axis=np.int64(0), alpha=np.float32(0.1), **options)
    path.touch(0o640)
    # Only root can give a file away.
    if os.geteuid() == 0:
        os.chown(path, 12345, 54321)
    before = path.stat()
    watch.save(path)
    for part in ("st_uid", "st_gid", "st_mode"):
        assert getattr(path.stat(), part) == getattr(before, part)
    assert_alike(jaxcp.load_monitor(path).update(x[240:]), watch.update(x[240:]))


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2001-01", periods=260, freq="M"),
        pd.date_range("2001", periods=260, tz="dateutil/Asia/Tokyo", unit="ns"),
        pd.date_range("2001", periods=260, tz=datetime.timezone(datetime.timedelta(hours=-3))),
        pd.date_range("2001", periods=260).strftime("%Y-%m-%d"),
        pd.Index(pd.date_range("2001", periods=260).date),
        pd.timedelta_range(0, periods=260, freq="s"),
        pd.Index(range(1700, 1960), name="year"),
        xr.date_range("2001", periods=260, calendar="noleap", use_cftime=True),
    ],
)
def test_labels_survive(rng, tmp_path, index):
    columns = pd.MultiIndex.from_tuples([("web", 1), ("db", 2)], names=["role", "number"])
    table = pd.DataFrame(
        rng.normal(size=(260, 2)) + 9 * (np.arange(260) >= 240)[:, None], index, columns
    )
    watch = jaxcp.monitor(table[:230]).update(table[230:242])
    watch.save(tmp_path / "file")
    found = jaxcp.load_monitor(tmp_path / "file").update(table[242:]).to_frame()
    assert found.index.equals(columns)
    assert list(found.label) == list(index[found.location])
    assert str(found.label.iloc[0]) == str(index[found.location.iloc[0]])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, table = tmp_path / "fleet.npz", fleet()[:240]
    watch = jaxcp.monitor(table, period="day")
    watch.save(path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="cannot be saved"):
        jaxcp.monitor(table.rename(columns={"a": frozenset()}), period="day").save(path)

    def fill_the_disk(file, **_):
        file.write(b"PK")
        raise OSError("full")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="full"):
        watch.save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_wrong_files_say_which(tmp_path):
    path, arrays = tmp_path / "file.npz", dict(np.load(FORMAT_1))
    writers = [
        ("truncated", lambda: path.write_bytes(FORMAT_1.read_bytes()[:-200])),
        ("not a jaxcp", lambda: path.write_text("host,value")),
        ("not a jaxcp", lambda: np.savez(path, x=[1])),
        ("newer", lambda: np.savez(path, **arrays | {"format": 4})),
        ("damaged", lambda: np.savez(path, **arrays | {"seen": np.array([print], object)})),
        ("damaged", lambda: np.savez(path, **arrays | {"seen": np.ones(7)})),
    ]
    for message, write in writers:
        write()
        with pytest.raises(ValueError, match=message):
            jaxcp.load_monitor(path)


def test_the_manuals_job(rng, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "monitoring.md").read_text("utf-8")
    job = page.split("```python")[1].split("```")[0]
    hours = pd.date_range("2024-01-01", periods=24 * 50, freq="h")
    level = (100 + 40 * np.sin(hours.hour.to_numpy() / 3.82)) * np.where(
        hours.day_of_week > 4, 0.7, 1
    )
    table = pd.DataFrame(level[:, None] * rng.normal(1, 0.02, (len(hours), 4)), hours, list("abcd"))
    table.loc[hours[24 * 20] :, "b"] += 30
    table.loc[hours[24 * 45] :, "b"] += 30
    table.loc[: hours[24 * 17], "d"] = np.nan
    monkeypatch.chdir(tmp_path)

    def report(day, hosts):
        table[: 24 * day][list(hosts)].to_csv("metrics.csv")
        with warnings.catch_warnings(action="ignore", category=jaxcp.UntestedWarning):
            exec(job, {"__name__": "__main__"})
        return [line.split(" at ")[0] for line in capsys.readouterr().out.splitlines()]

    assert report(7, "abc") == [f"{host} is flagged TOO_SHORT" for host in "abc"]
    assert report(15, "abc") == report(15, "abc") == []
    assert report(22, "dba") == ["b ALARM", "d is flagged TOO_SHORT"]
    assert report(34, "abd") == []
    assert report(36, "abd") == ["b is armed again"]
    assert report(44, "abd") == []
    assert report(50, "abd") == ["b ALARM"]
    assert list(jaxcp.load_monitor("fleet.npz").to_frame().index) == ["a", "b", "d"]


def test_a_new_file_has_the_keys_of_format_2(tmp_path):
    released = Path(__file__).with_name("format_2.npz")
    jaxcp.load_monitor(released).save(tmp_path / "again.npz")
    with np.load(released) as old, np.load(tmp_path / "again.npz") as new:
        for key in set(old) - {"header", "format"}:
            np.testing.assert_array_equal(new[key], old[key], key)


def test_format_2_keeps_its_labels_through_format_3(tmp_path):
    jaxcp.load_monitor(FORMAT_2).save(tmp_path / "file")
    found = jaxcp.load_monitor(tmp_path / "file").update(with_an_incident()[500:])
    assert list(found.alarm_label[1:]) == list(DATES[found.alarm_at[1:]])
    assert found.label[2] == DATES[497]


def test_format_3_opens_and_goes_on(tmp_path):
    hosts = stamped(with_an_incident())
    jaxcp.load_monitor(FORMAT_3).save(tmp_path / "again")
    for path in (FORMAT_3, tmp_path / "again"):
        found = jaxcp.load_monitor(path).update(long(hosts, 500, 600))
        assert found.alarm_label[1] == hosts[1].index[found.alarm_at[1]]
        assert (found.alarm_at[2], found.label[2]) == (501, hosts[2].index[497])


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="The local zone cannot be set.")
@pytest.mark.parametrize("zone", ["Europe/Paris", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_the_local_zone_keeps_its_summer_time(tmp_path, monkeypatch, request, zone):
    request.addfinalizer(lambda: (monkeypatch.undo(), time.tzset()))
    monkeypatch.setenv("TZ", zone)
    time.tzset()
    table = fleet(DATES.shift(240))
    watch = jaxcp.monitor(table[:240].tz_convert(dateutil.tz.tzlocal()), period="day")
    watch.save(tmp_path / "file")
    expected = jaxcp.monitor(table[:240], period="day").update(table[240:])
    assert_alike(jaxcp.load_monitor(tmp_path / "file").update(table[240:]), expected)


def test_a_missing_zone_is_no_damage(tmp_path):
    arrays = dict(np.load(FORMAT_2))
    header = json.loads(arrays["header"].tobytes())
    header["last"][2] = "Europe/Atlantis"
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "file.npz", **arrays)
    with pytest.raises(ValueError, match="needs the time zone 'Europe/Atlantis'"):
        jaxcp.load_monitor(tmp_path / "file.npz")


def test_any_wrong_byte_is_named_or_harmless(rng, tmp_path):
    raw, path, whole = FORMAT_2.read_bytes(), tmp_path / "file", jaxcp.load_monitor(FORMAT_2)
    directory = raw.index(b"PK\x01\x02")
    for place in (*range(directory, directory + 60), *rng.integers(len(raw), size=100)):
        path.write_bytes(raw[:place] + bytes([raw[place] ^ 1]) + raw[place + 1 :])
        try:
            found = jaxcp.load_monitor(path)
        except ValueError as error:
            found = str(error)
        if isinstance(found, str):
            assert "damaged" in found or "not a jaxcp" in found
        else:
            assert_alike(found, whole)


def test_a_file_that_is_briefly_open_elsewhere_is_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError("in use")] * 2, os.replace

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    jaxcp.load_monitor(FORMAT_2).save(tmp_path / "file")
    refusals += [PermissionError("in use")] * 99
    with pytest.raises(PermissionError):
        jaxcp.load_monitor(tmp_path / "file").save(tmp_path / "file")
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]
