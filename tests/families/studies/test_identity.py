"""A folder takes more of its own experiment, and none of another."""

import json

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp._families.studies import files
from tests.families.studies.common import assert_same, experiment, run

METHODS = {"mean": lambda x: x.mean(), "last": lambda x: x[-1]}
EDITED = METHODS | {"last": lambda x: x[0]}


def estimate(key, method, n, height):
    return method(height + jax.random.normal(key, (n,)))


@pytest.mark.parametrize(
    "later",
    [
        {"height": 2.0},
        {"n": 4},
        # The cell in common has the method that was left alone.
        [{"method": "mean", "n": 3, "height": 1.0}, {"method": "last", "n": 3, "height": 2.0}],
    ],
)
def test_an_edited_method_is_refused_in_new_cells(tmp_path, later):
    def grid(methods):
        if isinstance(later, dict):
            return first | {"method": methods} | later
        return [cell | {"method": {cell["method"]: methods[cell["method"]]}} for cell in later]

    run(1, estimate, grid=(first := {"method": METHODS, "n": 3, "height": 1.0}), path=tmp_path)
    with pytest.raises(ValueError, match=r"another experiment.*'last'"):
        run(1, estimate, grid=grid(EDITED), path=tmp_path)
    assert run(1, estimate, grid=grid(METHODS), path=tmp_path).done.all()


def test_a_method_that_is_looked_up_by_name_is_checked_if_the_grid_has_it(tmp_path):
    def by_name(methods):
        return lambda key, name, height: estimate(key, methods[name], 3, height)

    run(1, by_name(METHODS), grid={"name": ["last", "mean"], "height": 1.0}, path=tmp_path)
    with pytest.raises(ValueError, match="'last'"):
        run(1, by_name(EDITED), grid={"name": ["mean", "last"], "height": 2.0}, path=tmp_path)
    run(1, by_name(EDITED), grid={"name": "mean", "height": 2.0}, path=tmp_path)


def test_a_name_may_stand_for_another_value_in_each_cell(tmp_path):
    for lengths in ([3], [3, 5]):
        run(1, grid=[{"n": n, "height": {"local": n**-0.5}} for n in lengths], path=tmp_path)
    assert jaxcp.load_study(tmp_path).done.sum() == 2


def test_a_method_that_cannot_be_checked_is_named(tmp_path):
    grid = {"method": {"last": METHODS["last"]}, "n": 3}
    run(1, estimate, grid=grid | {"height": {"low": 1.0}}, path=tmp_path)
    with pytest.warns(UserWarning, match="edit of method='last' since"):
        run(1, estimate, grid=grid | {"height": {"high": 2.0}}, path=tmp_path)


def as_from_the_first_release(path):
    for file in path.glob("*.receipt"):
        file.unlink()
    for file in path.glob("*.json"):
        record = json.loads(file.read_text())
        del record["made_with"], record["checksum"]
        file.unlink()
        files.write_record(file, record)


def rearranged(key, n, height):
    """The same numbers but for rounding, as after a change to one of the library's kernels."""
    return {name: value * 3 / 3 for name, value in experiment(key, n, height).items()}


def test_after_an_upgrade_the_values_tell(tmp_path):
    grid = {"n": 3, "height": [0.0, 0.5]}
    run(20, grid=grid, path=tmp_path)
    with pytest.raises(ValueError, match="another experiment"):
        run(40, rearranged, grid=grid, path=tmp_path)
    as_from_the_first_release(tmp_path)
    names = set(tmp_path.iterdir())
    with pytest.raises(ValueError, match=r"another experiment.*0\.5"):
        run(40, lambda key, n, height: experiment(key, n, 1.01 * height), grid=grid, path=tmp_path)
    with pytest.warns(UserWarning, match="40 of its rows came out the same"):
        run(40, rearranged, grid=grid, path=tmp_path)
    assert_same(jaxcp.load_study(tmp_path), run(grid=grid))
    assert names < set(tmp_path.iterdir())
    # The old part has gained a receipt.
    (part,) = (name for name in names if name.suffix == ".npz")
    part.unlink()
    with pytest.warns(UserWarning, match=f"{part.name} is missing"):
        assert np.all(jaxcp.load_study(tmp_path).done.sum(1) == 20)
