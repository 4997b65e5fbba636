import collections
import gc
import os
import re
import shutil
import tempfile

import jax
import numpy as np
import pytest
from hypothesis import settings

from jaxcp._base.platforms import only_forms_of
from jaxcp._engine import host, programs, replicates

os.environ["MPLBACKEND"] = "Agg"
UNOPTIMISED = "jax_disable_most_optimizations"
XLA_FLAGS = [
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_disable_hlo_passes=simplify-while-loops,while-loop-invariant-code-motion",
    *["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11)),
]
LARGE_BUILD = programs._OPTIONS["large"]
# A test that imports one of these skips where it is missing.
MISSING_PACKAGE = re.compile("No module named '(cftime|dask|distributed|netCDF4|polars|pyarrow)'")
# Which program answers must not depend on the tests that came before.
host._REPEATED_VALUES = replicates._LONG_PROGRAM = float("inf")
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000)
# A subprocess shares the stored programs only if its settings are the same.
os.environ["JAX_NUM_CPU_DEVICES"] = "4"
jax.config.update("jax_num_cpu_devices", 4)

# The first example of each property pays for compiling.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the tests that suit a card, on it")


def pytest_configure(config):
    if config.option.gpu:
        config.option.markexpr = "gpu and not exhaustive"
        if config.option.dist != "no":
            config.option.dist = "worksteal"
        # Each worker would claim three quarters of the card.
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        # Or these small jobs would be left to the CPU.
        jax.config.update("jax_default_device", jax.default_backend())
    else:
        # The suite is mostly tracing and compiling. These settings make that three times as quick.
        os.environ[UNOPTIMISED.upper()] = "1"
        jax.config.update(UNOPTIMISED, True)
        programs._OPTIONS["large"] = {}
        os.environ.setdefault("XLA_FLAGS", " ".join(XLA_FLAGS))
    # The workers and their subprocesses share a store of their own, which starts empty.
    if not hasattr(config, "workerinput"):
        os.environ["JAXCP_CACHE_DIR"] = folder = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_report_header(config):
    return [f"JAX device: {jax.devices()[0].device_kind}"] if config.option.gpu else []


def skipped_without_a_package(report):
    if report.failed and (missing := MISSING_PACKAGE.search(report.longreprtext)):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, missing[0])
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_without_a_package((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_without_a_package((yield))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    places = collections.Counter()
    for item in items:
        if but := item.get_closest_marker("exhaustive_but"):
            if places[item.function] not in but.args:
                item.add_marker("exhaustive")
            places[item.function] += 1
    # The slow suites over the whole package go first, so that no worker ends alone.
    items.sort(key=lambda item: item.path.parent.name != "tests")


optimised_programs = collections.OrderedDict()


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Free the memory maps of traced programs, which JAX keeps for ever.

    Otherwise they crowd out the programs for host data, each of which then costs a collection.
    """
    if programs._share_of_maps_in_use() > 0.7 * programs._SHARE_OF_MAPS:
        jax.clear_caches()
        optimised_programs.clear()
        while len(programs._kept) > 20:
            programs._kept.popitem(last=False)
        gc.collect()


@pytest.fixture
def optimised(monkeypatch):
    """For tests that compute more than they compile. Subprocesses get a user's settings."""
    monkeypatch.delenv(UNOPTIMISED.upper(), raising=False)
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    monkeypatch.setattr(programs, "_kept", optimised_programs)
    monkeypatch.setitem(programs._OPTIONS, "large", LARGE_BUILD)
    before = jax.config.values[UNOPTIMISED]
    jax.config.update(UNOPTIMISED, False)
    yield
    jax.config.update(UNOPTIMISED, before)


@pytest.fixture
def cpu_forms():
    """Spare a test of something else the tracing of an accelerator's forms."""
    with only_forms_of("cpu"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2015)
