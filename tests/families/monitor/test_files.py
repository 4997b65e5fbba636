import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcp
from tests.cases import ROOT
from tests.families.monitor.test_monitor import DATES, fleet

# Written in format 1 from `fleet()[:500]`. Every later version must open it, so never remake it.
FORMAT_1 = Path(__file__).with_name("format_1.npz")


def test_format_1_opens_and_goes_on():
    watch = jaxcp.load_monitor(FORMAT_1)
    assert watch.to_frame().alarm.to_dict() == {"a": False, "b": True, "c": False}
    assert watch.alarm_label[1] == DATES[watch.alarm_at[1]]
    assert 400 <= watch.alarm_at[1] < 420
    assert list(watch.update(fleet()[500:].add([0, 0, 5])).alarm) == [False, True, True]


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
        ("newer", lambda: np.savez(path, **arrays | {"format": 2})),
        ("damaged", lambda: np.savez(path, **arrays | {"seen": np.array([print], object)})),
        ("damaged", lambda: np.savez(path, **arrays | {"seen": np.ones(7)})),
    ]
    for message, write in writers:
        write()
        with pytest.raises(ValueError, match=message):
            jaxcp.load_monitor(path)


def test_the_manuals_job(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "monitoring.md").read_text("utf-8")
    job, table = page.split("```python")[1].split("```")[0], fleet()
    monkeypatch.chdir(tmp_path)
    for seen in (table[:340], table[:340], table[:390][["a", "b"]], table):
        seen.tz_localize(None).to_csv("metrics.csv")
        exec(job, {"__name__": "__main__"})
    assert capsys.readouterr().out.splitlines()[-1].startswith("b ")
    assert list(jaxcp.load_monitor("fleet.npz").to_frame().index) == ["a", "b", "c"]
