"""The package as a whole: its demo, its imports and its benchmarks."""

import re
import subprocess
import sys

import pytest

from tests.cases import POTSDAM, ROOT

WITHOUT_EXTRAS = """
import runpy, sys
sys.modules.update(dict.fromkeys(["pandas", "xarray", "dask", "matplotlib"]))
import jax
before = dict(jax.config.values)
import jaxcp
assert all(jax.config.values[name] == value for name, value in before.items())
runpy.run_module("jaxcp", run_name="__main__")
nile = jaxcp.datasets.nile()
for needs_extra in (jaxcp.hodges_lehmann_test(nile).to_frame, lambda: jaxcp.plot.shift(nile)):
    try:
        needs_extra()
    except ImportError as error:
        print(error)
"""


def run(*arguments):
    return subprocess.check_output([sys.executable, *map(str, arguments)], cwd=ROOT, text=True)


def test_the_demo_runs_without_extras():
    printed = run("-c", WITHOUT_EXTRAS)
    for expected in ("28 (1899)", "4,000 series", "regression", "jaxcp[labelled]", "jaxcp[plot]"):
        assert expected in printed


@pytest.mark.exhaustive
def test_the_quick_replication(tmp_path):
    potsdam = ["--potsdam", POTSDAM] if POTSDAM.exists() else []
    printed = run("-m", "benchmarks.replicate", "--quick", "--figures", tmp_path, *potsdam)
    assert len(re.findall(r"^0 of \d+ cells", printed, re.M)) == 3
    assert len(list(tmp_path.glob("*.png"))) == 3 + bool(potsdam)
