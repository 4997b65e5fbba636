"""What the GPU benchmark rests on. Its compiling needs the CUDA plugin, and is not run here."""

import contextlib
import inspect
import multiprocessing
import os
import re
import sys
import time
import types

import numpy as np

import jaxcp
from benchmarks.gpu import cases, compare, jobs, table
from benchmarks.gpu.counting import Counts, count
from benchmarks.gpu.measure import share_that_differs

PROGRAM = """
%fused (a: f32[10]) -> f32[10] {
  %a = f32[10]{0} parameter(0)
  ROOT %negated = f32[10]{0} negate(%a)
}

%body (b: f32[10]) -> f32[10] {
  %b = f32[10]{0} parameter(0)
  ROOT %step = f32[10]{0} fusion(%b), kind=kLoop, calls=%fused
}

%test (c: f32[10]) -> pred[] {
  %c = f32[10]{0} parameter(0)
  ROOT %goes_on = pred[] fusion(%c), kind=kInput, calls=%fused
}

%nothing (d: f32[10]) -> f32[10] {
  ROOT %d = f32[10]{0} parameter(0)
}

ENTRY %main (x: f32[10], i: s32[]) -> f32[10] {
  %x = f32[10]{0} parameter(0)
  %i = s32[] parameter(1)
  %sorted = (f32[10]{0}, /*index=1*/s64[2,5]{1,0}) sort(%x, %i), dimensions={0}
  %fixed = f32[10]{0} while(%x), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"3"}}
  %open = f32[10]{0} while(%fixed), condition=%test, body=%body
  ROOT %chosen = f32[10]{0} conditional(%i, %open, %open), branch_computations={%nothing, %body}
}
"""  # noqa: E501


def test_counts_of_a_small_program():
    # The sort, 3 fixed turns, 8 assumed turns with their tests, and the longer branch.
    assert count(PROGRAM) == Counts(1 + 3 + 16 + 1, 8 + 1, 164 + 3 * 80 + 8 * (80 + 41) + 80)


def test_every_public_function_has_a_case():
    public = {name for name in jaxcp.__all__ if inspect.isfunction(getattr(jaxcp, name))}
    called = re.findall(r"(?:jaxcp|models)\.(\w+)", inspect.getsource(cases))
    assert (public | set(jaxcp.models.__all__)) - set(called) == set(cases.ON_THE_HOST)


def test_a_wrong_number_is_noticed():
    expected = np.array([1.0, np.nan, np.inf, 0.0]), np.arange(4)
    assert share_that_differs((expected[0] + 1e-9, expected[1]), expected, 1e-6) == 0
    wrong = np.array([1.001, 1.0, np.inf, 0.0]), np.array([0, 1, 2, 4])
    assert share_that_differs(wrong, expected, 1e-6) == 3 / 8
    assert share_that_differs(np.arange(9.0), np.array([0, 1, 5.0]), 1e-6) == 1 / 3


def act(name, parent):
    """In place of a row's measurement."""
    if name == "dies":
        os._exit(3)
    if name == "hangs":
        time.sleep(600)
    parent.send(None)
    parent.recv()
    parent.send({"first_call": (0.0, 2.0)})


def test_rows_outlive_a_dead_process_and_stop_at_the_deadline(monkeypatch):
    monkeypatch.setenv("JAXCP_CACHE_DIR", "")
    clock = types.SimpleNamespace(monotonic=lambda: 10.0)
    monkeypatch.setattr(compare, "time", clock)
    rows = compare.rows(["hangs", "dies", "works"], 100.0, processes=2, target=act)
    assert next(rows) == {"name": "dies", "error": "The process died, with exit code 3."}
    assert next(rows) == {"name": "works", "first_call": 2.0}
    clock.monotonic = lambda: 99.9
    assert list(rows) == []
    assert not multiprocessing.active_children()


def test_a_first_call_is_not_charged_for_its_pauses():
    assert compare._seconds_awake((10, 20), [(1, 2), (9, 11), (15, 17), (30, 31)]) == 7


def test_a_second_run_adds_rows_and_a_stand_in_writes_no_page(tmp_path, monkeypatch, capsys):
    def one_row(names, *limits):
        yield row | {"name": names[0]}

    def run(command, *arguments):
        monkeypatch.setattr(sys, "argv", ["", *map(str, arguments)])
        with contextlib.suppress(SystemExit):
            command.main()

    row = {"count": 8, "length": 9, "dtype": "float32", "device": 0.1, "cpu": 2.5, "differs": 0}
    row |= {"first_call": 3, "agrees": True, "machine": "a card", "stood_in": True}
    monkeypatch.setattr(compare, "rows", one_row)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    out, page = tmp_path / "rows.jsonl", tmp_path / "page.md"
    page.write_text("# Speed")
    run(compare, "--out", out), run(compare, "--out", out), run(table, out, "--page", page)
    assert list(table.read_rows(out)) == list(jobs.JOBS)[:2]
    assert "the CPU stood in" in capsys.readouterr().out
    assert page.read_text() == "# Speed"
    out.write_text(out.read_text().replace('"stood_in": true', '"stood_in": false'))
    run(table, out, "--page", page)
    assert page.read_text("utf-8").count("| 100 ms | 2.5 s | **25×** |") == 2
