import collections
import gc
import os
import shutil
import tempfile

import jax
import numpy as np
import pytest
from hypothesis import settings

from jaxcp._base.platforms import only_forms_of
from jaxcp._engine import host, programs

os.environ["MPLBACKEND"] = "Agg"
# The suite is mostly tracing and compiling. These settings make that three times as quick.
UNOPTIMISED = "jax_disable_most_optimizations"
os.environ[UNOPTIMISED.upper()] = "1"
jax.config.update(UNOPTIMISED, True)
XLA_FLAGS = [
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_disable_hlo_passes=simplify-while-loops,while-loop-invariant-code-motion",
    *["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11)),
]
os.environ.setdefault("XLA_FLAGS", " ".join(XLA_FLAGS))
# Which program answers must not depend on the clock.
host._REPEATED_SECONDS = float("inf")
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000)
# A subprocess shares the stored programs only if its settings are the same.
os.environ["JAX_NUM_CPU_DEVICES"] = "4"
jax.config.update("jax_num_cpu_devices", 4)

# The first example of each property pays for compiling.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """The workers and their subprocesses share a store of their own, which starts empty."""
    if not hasattr(config, "workerinput"):
        os.environ["JAXCP_CACHE_DIR"] = folder = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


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
    monkeypatch.delenv(UNOPTIMISED.upper())
    monkeypatch.delenv("XLA_FLAGS")
    monkeypatch.setattr(programs, "_kept", optimised_programs)
    jax.config.update(UNOPTIMISED, False)
    yield
    jax.config.update(UNOPTIMISED, True)


@pytest.fixture
def cpu_forms():
    """Spare a test of something else the tracing of an accelerator's forms."""
    with only_forms_of("cpu"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2015)
