"""Saving, resuming, and the stored format."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp._engine import replicates
from jaxcp._engine.replicates import Replicates
from jaxcp._families.studies import files, folder
from tests.families.studies.common import GRID, assert_same, experiment, run

SAMPLE = Path(__file__).parent / "format_1"


def test_format_1_opens():
    """Never remake the sample: every later release must open it."""
    found = jaxcp.load_study(SAMPLE)
    assert found.cells == [{"law": "a/b", "n": n, "df": df} for n in (2, 3) for df in (1.5, np.inf)]
    table = found.to_frame()
    assert table.replicate.tolist() == [0, 1, 0, 1, 0, 1, 2, 0, 1, 2]
    assert table.dtypes[4:].astype(str).to_dict() == {"ratio": "float32", "odd": "bool"}
    np.testing.assert_allclose(table.ratio, table.n / table.df, rtol=1e-6)
    assert table.odd.tolist() == (table.n == 3).tolist()


def test_only_what_is_missing_is_computed(tmp_path, computed):
    # Here height is static, and later it is traced.
    run(10, grid={"height": [0], "n": [3]}, path=tmp_path)
    run(10, grid={"height": [0.0], "n": [3]}, path=tmp_path)
    grown = run(path=tmp_path)
    shorter = run(7, path=tmp_path)
    assert sum(computed) == 160
    assert_same(grown, run())
    assert_same(shorter, run(7))
    assert_same(jaxcp.load_study(tmp_path), grown)


def scaled_by(weights):
    return lambda key, n, height: experiment(key, n, height * jnp.asarray(weights).sum())


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        ("the key", {"key": jax.random.key(8)}),
        ("another experiment", {"function": experiment}),
        ("another experiment", {"function": scaled_by(np.arange(2000.0) ** 0.5)}),
        ("another experiment", {"function": experiment, "grid": {"n": 5, "height": 1.0}}),
        ("another experiment", {"grid": {"n": 3, "height": {0.5: 0.6}}}),
        ("the outputs", {"function": lambda key, n, height: height}),
        ("the factors", {"function": lambda key, n: experiment(key, n, 0), "grid": {"n": 3}}),
    ],
)
def test_another_study_is_refused(tmp_path, words, arguments):
    first = {"function": scaled_by(np.arange(2000.0)), "grid": {"n": 3, "height": 0.5}}
    run(1, path=tmp_path, **first)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(ValueError, match=words):
        run(1, path=tmp_path, **first | arguments)
    assert sorted(tmp_path.iterdir()) == before


def test_an_interrupted_run_keeps_its_work(tmp_path, monkeypatch):
    call = Replicates.__call__
    monkeypatch.setattr(replicates, "BLOCK", 8)

    def interrupted(self, indices, heights):
        if heights.any():
            raise KeyboardInterrupt
        return call(self, indices, heights)

    with monkeypatch.context() as patch:
        patch.setattr(Replicates, "__call__", interrupted)
        with pytest.raises(KeyboardInterrupt) as caught:
            run(path=tmp_path)
    assert_same(caught.value.study, jaxcp.load_study(tmp_path))
    assert 0 < jaxcp.load_study(tmp_path).done.sum() <= 40
    assert_same(run(path=tmp_path), run())


def test_work_is_saved_as_it_goes_in_parts_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_SECONDS_A_SAVE", -1)
    monkeypatch.setattr(folder, "_PART_BYTES", 100)
    monkeypatch.setattr(replicates, "BLOCK", 8)
    found = run(path=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) > 2
    assert_same(jaxcp.load_study(tmp_path), found)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:300] + b"?!" + b[302:]]
)
def test_damage_is_mended_or_named(tmp_path, damage):
    (notes := tmp_path / "jaxcp-part-notes.npz").write_text("mine")
    whole = run(path=tmp_path)
    (part,) = set(tmp_path.glob("*.npz")) - {notes}
    part.write_bytes(damaged := damage(part.read_bytes()))
    with pytest.warns(UserWarning, match=part.name):
        assert jaxcp.load_study(tmp_path).rejections().empty
    assert_same(run(path=tmp_path), whole)
    assert_same(jaxcp.load_study(tmp_path), whole)
    assert part.read_bytes() == damaged
    cells = tmp_path / "jaxcp-cells-0.json"
    cells.write_bytes(damage(cells.read_bytes()))
    with pytest.raises(ValueError, match=f"{cells.name} is damaged"):
        run(path=tmp_path)
    assert notes.read_text() == "mine"


def test_a_part_holds_thousands_of_outputs(tmp_path):
    files.write_part(part := tmp_path / "part", rows := np.ones(2, ",".join(["f4"] * 5000)))
    assert files.read_part(part).tobytes() == rows.tobytes()


def test_what_load_study_refuses(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no study"):
        jaxcp.load_study(tmp_path)
    cells = Path(shutil.copy(SAMPLE / "jaxcp-cells-0.json", tmp_path))
    for change, words in (({"outputs": ["a", "b"]}, "checksum"), ({"format": 2}, "upgrade")):
        cells.write_text(json.dumps(json.loads(cells.read_text()) | change))
        with pytest.raises(ValueError, match=words):
            jaxcp.load_study(tmp_path)


@pytest.mark.parametrize("links", [True, False])
def test_a_run_that_loses_the_race_for_a_list_takes_the_next(tmp_path, monkeypatch, links):
    def no_link(*_):
        raise PermissionError

    def write_second(*arguments, **options):
        monkeypatch.setattr(files, "_write", write)
        run(grid=GRID | {"n": 3}, path=tmp_path)
        write(*arguments, **options)

    write = files._write
    monkeypatch.setattr(os, "link", os.link if links else no_link)
    monkeypatch.setattr(files, "_write", write_second)
    assert_same(run(path=tmp_path), jaxcp.load_study(tmp_path))
    assert len(list(tmp_path.glob("*.json"))) == 2


def test_runs_may_share_a_folder(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: run(grid=GRID | {"n": n}, path=tmp_path), [3, 5, [5, 3]]))
    assert_same(jaxcp.load_study(tmp_path), run())
