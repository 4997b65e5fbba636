"""Whatever befalls a folder, its finished rows are kept or the lost file is named."""

import contextlib
import errno
import functools
import itertools
import os
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import jax
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxcp
from jaxcp._families.studies import files, folder
from tests.families.studies.common import assert_same, run


def failing(function, error, calls):
    """The function, but for the calls with these numbers."""
    count = itertools.count()

    def call(*arguments, **options):
        if next(count) in calls:
            raise error
        return function(*arguments, **options)

    return call


@pytest.mark.parametrize("name", ["fsync", "replace", "listdir"])
def test_a_passing_error_in_a_run_is_retried(tmp_path, monkeypatch, name):
    flaky = failing(getattr(os, name), PermissionError(), range(0, 999, 2))
    with monkeypatch.context() as patch:
        patch.setattr(os, name, flaky)
        found = run(path=tmp_path)
    assert_same(jaxcp.load_study(tmp_path), found)


def test_a_file_that_cannot_be_read_is_tried_again_and_then_named(tmp_path, monkeypatch):
    found, read, stale = run(path=tmp_path), Path.read_bytes, OSError(errno.ESTALE, "Stale")
    monkeypatch.setattr(Path, "read_bytes", failing(read, stale, [0, 2]))
    assert_same(jaxcp.load_study(tmp_path), found)
    monkeypatch.setattr(Path, "read_bytes", failing(read, stale, range(3)))
    with pytest.warns(UserWarning, match=r"\.npz cannot be read.*Stale"):
        assert not jaxcp.load_study(tmp_path).done.any()
    assert_same(jaxcp.load_study(tmp_path), found)


def test_a_full_disk(tmp_path, monkeypatch):
    def fill_disk(calls):
        full = OSError(errno.ENOSPC, "No space left")
        monkeypatch.setattr(os, "fsync", failing(fsync, full, calls))

    fsync = os.fsync
    monkeypatch.setattr(folder, "_SECONDS_A_SAVE", -1)
    # It gets room again in time.
    fill_disk(range(1, 7))
    assert_same(run(10, path=tmp_path), jaxcp.load_study(tmp_path))
    # The work ends in memory.
    fill_disk(range(10**6))
    with pytest.raises(OSError, match="No space left") as caught:
        run(path=tmp_path)
    assert str(tmp_path) in str(caught.value)
    assert caught.value.errno == errno.ENOSPC
    assert_same(caught.value.study, run())
    # The work stops.
    monkeypatch.setattr(folder, "_SECONDS_UNSAVED", -1)
    with pytest.raises(OSError, match="No space left") as caught:
        run(path=tmp_path)
    assert 40 < caught.value.study.done.sum() < 160
    # New cells cannot even be listed.
    with pytest.raises(OSError, match=r"cells-1\.json") as caught:
        run(grid={"n": [3, 4], "height": 0.5}, path=tmp_path)
    assert caught.value.study.done.sum(1).tolist() == [10, 0]
    assert_same(jaxcp.load_study(tmp_path), run(10))


def draw(key, height):
    return height + jax.random.uniform(key)


@pytest.mark.parametrize("number", [0, 1, 2])
def test_a_missing_list_is_named_until_its_call_is_repeated(tmp_path, computed, number):
    for height in (0.0, 1.0, 2.0):
        run(3, draw, grid={"height": height}, path=tmp_path)
    (missing := tmp_path / f"jaxcp-cells-{number}.json").unlink()
    with pytest.warns(UserWarning, match=missing.name):
        assert jaxcp.load_study(tmp_path).done.sum() == 6
    with pytest.warns(UserWarning, match=f"{missing.name} is missing"):
        run(3, draw, grid={"height": 3.0}, path=tmp_path)
    run(3, draw, grid={"height": float(number)}, path=tmp_path)
    assert jaxcp.load_study(tmp_path).done.sum() == sum(computed) == 12


class Killed(BaseException):
    """From here on the process writes nothing."""


HEIGHTS, MOST = [0.0, 1.0, 2.0], 6
HARMS = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "flip": lambda content: content[:200] + bytes(b ^ 1 for b in content[200:201]) + content[201:],
    "remove": None,
}
# The heights, the replicates, and the writes before the run is killed.
RUNS = st.tuples(
    st.lists(st.sampled_from(HEIGHTS), min_size=1, unique=True),
    st.integers(1, MOST),
    st.just(999) | st.integers(0, 5),
)
# Which file of which kind, and what befalls it.
FILES = st.tuples(st.sampled_from(["*.npz", "*.json", "*.receipt"]), st.integers(0, 9))
ACCIDENTS = st.tuples(FILES, st.sampled_from(list(HARMS)))


def rows_of(study):
    pairs = zip(*study.done.nonzero(), strict=True)
    return {(study.cells[i]["height"], j, study.outputs["value"][i, j]) for i, j in pairs}


@functools.cache
def every_row():
    return rows_of(run(MOST, draw, grid={"height": HEIGHTS}))


def outcome(call):
    """The rows that the call gives, and all that it says."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rows, said = rows_of(call()), ""
        except ValueError as error:
            rows, said = rows_of(error.study), str(error)
        except FileNotFoundError as error:
            rows, said = set(), str(error)
    return rows, said + " ".join(str(warning.message) for warning in caught)


def leaves_a_trace(file):
    """Nothing can tell of a part that is gone along with its receipt."""
    tag = file.stem.rpartition("-")[2]
    return file.suffix == ".json" or len(list(file.parent.glob(f"jaxcp-*{tag}.*"))) == 2


@settings(max_examples=30)
@example(([0.0], 6, 999), [(("*.npz", 1), "remove"), ([1.0], 2, 2), ([0.0], 1, 999)])
@example(([0.0], 2, 999), [([1.0], 2, 999), (("*.json", 1), "remove"), ([2.0], 2, 999)])
@given(RUNS, st.lists(RUNS | ACCIDENTS, min_size=2, max_size=6))
def test_any_runs_kills_and_damage_keep_each_row_or_name_a_file(first, steps):
    def resume(heights, replicates, writes=999):
        killed = failing(files._write, Killed(), range(writes, 9999))
        with mock.patch.object(files, "_write", killed), contextlib.suppress(Killed):
            rows, said = outcome(lambda: run(replicates, draw, grid={"height": heights}, path=path))
            assert rows <= every_row()
            assert len(rows) == len(heights) * replicates or ".json is damaged" in said
            finished.update(rows)

    finished, harmed, tags = set(), set(), itertools.count()
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch.multiple(folder, _SECONDS_A_SAVE=-1, _PART_BYTES=50),
        # Counted names and one thread, so that an example harms the same files each time.
        mock.patch.object(folder, "secrets", mock.Mock(token_hex=lambda _: f"{next(tags):016x}")),
        mock.patch("jaxcp._engine.replicates.feeders", return_value=1),
    ):
        load = functools.partial(jaxcp.load_study, path := Path(name))
        for step in [first, *steps]:
            before = {file: file.read_bytes() for file in sorted(path.iterdir())}
            if len(step) == 3:
                resume(*step)
                assert all(file.read_bytes() == content for file, content in before.items())
            elif targets := sorted(path.glob(step[0][0])):
                file, harm = targets[step[0][1] % len(targets)], HARMS[step[1]]
                harmed.add(file.name)
                if harm:
                    file.write_bytes(harm(before[file]))
                elif leaves_a_trace(file):
                    file.unlink()
            rows, said = outcome(load)
            assert rows <= every_row()
            assert finished <= rows or any(each in said for each in harmed)
            assert harmed or not said or not rows
            finished |= rows
        # The errors' advice gives everything back.
        while damaged := re.match(r"(.*) is damaged .*; restore", outcome(load)[1]):
            os.remove(damaged[1])
        resume(HEIGHTS, MOST)
        assert outcome(load)[0] == every_row()
