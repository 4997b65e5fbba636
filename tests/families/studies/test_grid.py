"""Cells, outputs and wrong calls."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp._engine import placement, replicates
from jaxcp._families.studies.design import Form
from tests.cases import needs_devices
from tests.families.studies.common import GRID, KEY, assert_same, experiment, run


def test_a_replicate_depends_on_its_cell_and_index_alone():
    found = run()
    assert found.cells == [{"n": n, "height": h} for n in (3, 5) for h in (0, 0.5)]
    assert list(found.to_frame()) == ["n", "height", "replicate", "pvalue", "error"]
    for i, cell in enumerate(found.cells):
        expected = experiment(jax.random.fold_in(KEY, 31), **cell)["pvalue"]
        np.testing.assert_allclose(found.outputs["pvalue"][i, 31], expected, rtol=1e-5)
    assert_same(run(grid=found.cells[::-1]), found)


@needs_devices
def test_a_mesh_and_an_accelerators_schedule_change_nothing(monkeypatch):
    grid = GRID | {"n": 3}
    found = run(41, grid=grid)
    assert_same(run(41, grid=grid, mesh=jax.make_mesh((2, 2), ("a", "b"))), found)
    monkeypatch.setattr(placement, "_SEQUENTIAL_PLATFORMS", ())
    assert_same(run(41, grid=grid), found)


def test_small_cells_share_a_trace_calls_and_one_bar(monkeypatch, capsys):
    traces, calls, call = [], [], replicates.Replicates.__call__
    monkeypatch.setattr(replicates.Replicates, "__call__", lambda *a: calls.append(1) or call(*a))

    def counted(key, n, height):
        traces.append(n)
        return experiment(key, n, height)

    run(5, counted, grid=GRID | {"height": np.linspace(0, 1, 200)}, progress=True)
    assert traces == [3, 5]
    assert len(calls) < 100
    assert capsys.readouterr().err.count(" 0/2000") == 1


def test_what_tables_show_and_what_the_experiment_gets():
    seen = []

    def record(key, f, size, block, lags):
        seen.append((f, isinstance(size, jax.Array), isinstance(block, jax.Array), lags))
        return 1

    grid = {"f": [abs], "size": {"big": 2.0}, "block": ["auto", 0.5], "lags": [(1, 2), None]}
    table = run(1, record, grid=grid).to_frame()
    assert table.iloc[0].tolist() == ["abs", "big", "auto", "(1, 2)", 0, 1]
    assert table.iloc[3].tolist() == ["abs", "big", 0.5, "None", 0, 1]
    assert seen == [(abs, True, b, lags) for b in (False, True) for lags in ((1, 2), None)]


@pytest.mark.parametrize(
    "keyless",
    [
        lambda key: np.random.default_rng(0).normal(),
        lambda key: jax.jit(lambda unused: jax.random.normal(KEY))(jax.random.split(key)),
    ],
)
def test_cells_that_ignore_the_key_are_named(keyless):
    def function(key, n):
        return {"truth": 1.0, "draw": keyless(key) if n == 2 else jax.random.normal(key)}

    with pytest.warns(UserWarning, match="key in 1 of the 2 cells, such as {'n': 2}"):
        run(2, function, grid={"n": [1, 2]})


def test_a_cell_that_does_not_compile_loses_no_other(monkeypatch):
    def program(form, *arguments):
        if form.cell.labels["n"] == 3:
            raise MemoryError
        return compiled(form, *arguments)

    compiled = Form.program
    monkeypatch.setattr(Form, "program", program)
    with pytest.raises(MemoryError, match="'n': 3") as caught:
        run()
    assert caught.value.study.done.sum(1).tolist() == [0, 0, 40, 40]


def fails_in_tracing(key, n, height):
    if n == 5:
        raise ValueError("unlucky")
    return experiment(key, n, height)


def test_a_bad_cell_loses_no_other(tmp_path):
    with pytest.raises(ValueError, match=r"(?s)unlucky.*'n': 5.*2 cells failed") as caught:
        run(function=fails_in_tracing, path=tmp_path)
    assert_same(caught.value.study, run(grid=GRID | {"n": 3}))
    assert_same(jaxcp.load_study(tmp_path), caught.value.study)
    assert_same(run(path=tmp_path), run())


def fails_in_running(key, size):
    def check(size):
        if size == 2:
            raise ValueError("unlucky")
        return size

    return jax.pure_callback(check, jax.ShapeDtypeStruct((), "f4"), size) + jax.random.normal(key)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_bad_cell_loses_none_that_share_its_calls(pooled):
    with ThreadPoolExecutor(1) as pool, pytest.raises(Exception, match=r"'size': 2\.0") as caught:
        run(9, fails_in_running, grid={"size": [1.0, 2.0, 3.0]}, executor=pool if pooled else None)
    assert caught.value.study.done.sum(1).tolist() == [9, 0, 9]


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        ("grid is empty", {"grid": {}}),
        ("grid is empty", {"grid": []}),
        ("grid is empty.*'n': ", {"grid": GRID | {"n": []}}),
        ("grid holds 3", {"grid": [3]}),
        ("same factors", {"grid": [{"n": 3, "height": 0}, {"n": 3}]}),
        ("twice", {"grid": GRID | {"n": [3, 3]}}),
        ("no name", {"grid": GRID | {"n": [functools.partial(experiment)]}}),
        ("'heigth'", {"grid": {"n": [3], "heigth": [0]}}),
        ("'height'", {"grid": {"n": [3]}}),
        (r"'value' is float32\[0\]", {"function": lambda key, n, height: jnp.zeros(0)}),
        ("named 'a", {"function": lambda key, n, height: {"a": jnp.zeros(1), "a[0]": 1.0}}),
        ("'a' is str", {"function": lambda key, n, height: {"a": "text"}}),
        ("'value' is NoneType", {"function": lambda key, n, height: None}),
        ("'value' is key", {"function": lambda key, n, height: key}),
        ("named 'replicate'", {"function": lambda key, n, height: {"replicate": 1}}),
        (r"\['3'\] and \['5'\]", {"function": lambda key, n, height: {str(n): 1}}),
        ("'height'.* traced", {"function": lambda key, n, height: 1 if height else 0}),
        ("replicates=0", {"replicates": 0}),
        ("lower replicates", {"replicates": 10**9}),
        ("key", {"key": 0}),
        (r"jaxcp\[cluster\]", {"executor": "dask"}),
    ],
)
def test_wrong_calls(tmp_path, words, arguments):
    with pytest.raises((TypeError, ValueError), match=words):
        run(**arguments, path=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_pool_that_would_hang_is_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        run(executor=pool)
