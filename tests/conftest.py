import os
import shutil
import tempfile

import jax
import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Unoptimised programs compile three times as fast. The demo's test runs the optimised ones.
FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", FLAGS + OLD_EMITTERS)
jax.config.update("jax_num_cpu_devices", 4)

# The first example of each property pays for compiling.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """The suite is mostly compiling, so its workers and their subprocesses share programs."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])


@pytest.fixture
def rng():
    return np.random.default_rng(2015)
